"""Where the time of a run in process goes, by sampling."""

import signal
from collections import Counter
from types import FrameType

from benchmarks.common import print_table
from benchmarks.speed import DECISIONS, EVERY_SLOT, MILLION, random_game
from fairband.runs.launch.direct import DirectRun
from fairband.scenario.loading import load

RUNS = {
    "Every slot": {"slots": DECISIONS, "policy": EVERY_SLOT},
    "`random`": {"slots": 3 * MILLION, "policy": "random"},
    "`signalling`": {"slots": MILLION, "policy": "signalling", "overrides": random_game(64, 64)},
}
PARTS = {
    "The policy itself": ("every_slot.py", "radio_node/policies/"),
    "Checking its plans": ("radio_node/runner.py",),
    "The driver and feedback": ("fairband/runs/launch/",),
    "The air": ("channel_broker/channels/",),
    "The engine and the records": ("channel_broker/",),
    "The digest": ("monitor/analysis/digest.py",),
    "The rest of the monitor": ("monitor/",),
}


def profile(run: DirectRun) -> Counter[str]:
    samples: Counter[str] = Counter()

    def sample(_: int, frame: FrameType | None) -> None:
        while frame:
            for part, places in PARTS.items():
                if any(place in frame.f_code.co_filename for place in places):
                    samples[part] += 1
                    return
            frame = frame.f_back

    signal.signal(signal.SIGPROF, sample)
    signal.setitimer(signal.ITIMER_PROF, 0.001, 0.001)
    run.play()
    signal.setitimer(signal.ITIMER_PROF, 0)
    return samples


if __name__ == "__main__":
    profiles = [profile(DirectRun(load("paper-u2", **options))) for options in RUNS.values()]
    rows = ([part, *(f"{one[part] / one.total():.0%}" for one in profiles)] for part in PARTS)
    print_table(["Share of the time", *RUNS], rows)
