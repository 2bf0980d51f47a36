"""Where the time of a run in process goes, by sampling."""

import signal
import time
from collections import Counter
from types import FrameType

from benchmarks.common import print_table
from benchmarks.links import MANY, WORK
from benchmarks.speed import DECISIONS, EVERY_SLOT, MILLION, random_game
from fairband.runs.launch.direct import DirectRun
from fairband.scenario.loading import load

RUNS = {
    "Every slot": {"slots": DECISIONS, "policy": EVERY_SLOT},
    "`random`": {"slots": 3 * MILLION, "policy": "random"},
    "`signalling`": {"slots": MILLION, "policy": "signalling", "overrides": random_game(64, 64)},
}
for title, (scenario, slots, keys) in (WORK | {"120 quiet links": MANY}).items():
    RUNS[title] = {"source": scenario, "slots": slots, "policy": "give-way", "overrides": keys}
PARTS = {
    "The policy itself": ("every_slot.py", "radio_node/policies/"),
    "Checking its plans": ("radio_node/runner.py",),
    "The driver and feedback": ("fairband/runs/launch/",),
    "The air and γ*": ("channel_broker/channels/", "channel_broker/reuse/"),
    "The slot loop and the engine": ("channel_broker/game/engine.py",),
    "The game and the records": ("channel_broker/",),
    "The digest": ("monitor/analysis/digest.py",),
    "The rest of the monitor": ("monitor/",),
}


def profile(run: DirectRun) -> Counter[str]:
    samples: Counter[str] = Counter()
    last = time.process_time_ns()

    def sample(_: int, frame: FrameType | None) -> None:
        nonlocal last  # signals that come during a call of the loop arrive as one
        before, last = last, time.process_time_ns()
        while frame:
            for part, places in PARTS.items():
                if any(place in frame.f_code.co_filename for place in places):
                    samples[part] += last - before
                    return
            frame = frame.f_back

    signal.signal(signal.SIGPROF, sample)
    signal.setitimer(signal.ITIMER_PROF, 0.001, 0.001)
    run.play()
    signal.setitimer(signal.ITIMER_PROF, 0)
    return samples


if __name__ == "__main__":
    scenarios = [load(options.pop("source", "paper-u2"), **options) for options in RUNS.values()]
    profiles = [profile(DirectRun(scenario)) for scenario in scenarios]
    rows = ([part, *(f"{one[part] / one.total():.0%}" for one in profiles)] for part in PARTS)
    print_table(["Share of the time", *RUNS], rows)
