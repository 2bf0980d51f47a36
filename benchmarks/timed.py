"""Times one call of `fairband.run`, for whichever release is on the path. JSON in, JSON out."""

import json
import re
import sys
import time
from pathlib import Path

import fairband

if __name__ == "__main__":
    options = json.load(sys.stdin)
    if options.get("transport") == "inprocess":
        fairband.run(**options | {"slots": 10})  # imports
    started = time.perf_counter()
    summary = fairband.run(**options).summary
    call = time.perf_counter() - started
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    figures = {"call": call, "play": summary["seconds"], "megabytes": peak * 1024 / 1e6}
    print(json.dumps(figures | {"digest": summary["digest"]}))
