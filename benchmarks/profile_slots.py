"""Where the time goes for a policy that decides every slot, by sampling (docs/speed.md)."""

import signal
from collections import Counter
from pathlib import Path
from types import FrameType

from benchmarks.common import print_table
from fairband.launch.direct import DirectRun
from fairband.loading import load

PARTS = {
    "every_slot.py": "The policy, building its plan",
    "radio_node/": "The node: feedback in, the plan checked and numbered",
    "channel_broker/core.py": "The broker: judging the plan",
    "channel_broker/network.py": "The broker: clock, membership and building the feedback",
    "channel_broker/engine.py": "The engine: collisions, rewards and the record",
    "monitor/": "The monitor",
    "inprocess.py": "Passing messages",
}

samples: Counter[str] = Counter()


def sample(_: int, frame: FrameType | None) -> None:
    while frame:
        if part := next((PARTS[key] for key in PARTS if key in frame.f_code.co_filename), None):
            samples[part] += 1
            return
        frame = frame.f_back


if __name__ == "__main__":
    policy = f"{Path(__file__).parent}/every_slot.py:EverySlot"
    run = DirectRun(load("paper-u2", slots=200_000, policy=policy))
    signal.signal(signal.SIGPROF, sample)
    signal.setitimer(signal.ITIMER_PROF, 0.001, 0.001)
    run.play()
    signal.setitimer(signal.ITIMER_PROF, 0)
    shares = ([part, f"{count / samples.total():.0%}"] for part, count in samples.most_common())
    print_table(["Part", "Share of the time"], shares)
