"""How fast links with traffic and receivers play, beside release 0.3 (docs/results.md).

Each ratio is the median of pairs that are measured in turn. `--profile` shows where the time goes.
"""

import argparse
import cProfile
import os
import pstats
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

from benchmarks.common import hardware, print_table
from benchmarks.games import NO_HELP
from benchmarks.speed import earlier_release, random_game, speed_in_process
from fairband.runs.launch.direct import DirectRun
from fairband.scenario.loading import load
from tests.support.releases import RELEASE_0_3

BUSY = {"radio": NO_HELP, **random_game(12, 16)}
HOPPING = BUSY | {"radio.receiver": "hopping"}
# All start together, or a search for γ* at each start would take most of the time.
CROWD = {
    "radio": NO_HELP | {"start_spread_slots": 0},
    "nodes": 120,
    "pace": None,
    "channel.rule": "sinr",
}
CROWD |= {"channel.area_m": [400, 400]}
# By row: the scenario, its slots, the keys of today and of release 0.3, and the target.
WORK: dict[str, tuple[str, int, dict[str, Any], dict[str, Any], str]] = {
    "12 links, a packet a second, hopping receivers": (
        "paper-u2",
        500_000,
        HOPPING | {"traffic.period_slots": 100},
        BUSY,
        "1×",
    ),
    "12 busy links, hopping receivers": ("paper-u2", 500_000, HOPPING, BUSY, "0.4×"),
    "120 busy links under the SINR rule": ("live", 100_000, CROWD, CROWD, "2.5×"),
}


def speeds(old: Path, repeats: int) -> Iterator[list[str]]:
    for work, (scenario, slots, keys, old_keys, target) in WORK.items():
        pairs = []
        for seed in range(1, repeats + 1):
            options = {"scenario": scenario, "policy": "give-way", "seed": seed}
            now = speed_in_process(slots, overrides=keys, **options)
            with mock.patch.dict(os.environ, PYTHONPATH=str(old)):
                pairs.append((now, now / speed_in_process(slots, overrides=old_keys, **options)))
        now, ratio = map(statistics.median, zip(*pairs, strict=True))
        yield [work, f"{now:,.0f} slots/s", f"{ratio:.2f}×", target]
    now = seconds_to_validate()
    with mock.patch.dict(os.environ, PYTHONPATH=str(old)):
        yield [
            "`validate office --seeds 2`",
            f"{now:.0f} s",
            f"{seconds_to_validate() / now:.2f}×",
            "1×",
        ]


def seconds_to_validate() -> float:
    with tempfile.TemporaryDirectory() as folder:
        words = ["validate", "office", "--policy", "give-way", "--seeds", "2", "--out", folder]
        started = time.perf_counter()
        done = subprocess.run([sys.executable, "-P", "-m", "fairband", *words], capture_output=True)
        if done.returncode > 1:
            raise SystemExit(done.stderr.decode())
    return time.perf_counter() - started


def profiles() -> Iterator[list[str]]:
    """The share of the time that is spent below each of a few functions."""
    parts = (
        "decide",
        "play_slots",
        "send_block",
        "hear_block",
        "add_slots",
        "_add_block",
        "fairest",
    )
    for work, (scenario, slots, keys, _, _) in WORK.items():
        loaded = load(scenario, slots=slots, policy="give-way", overrides=keys)
        with cProfile.Profile() as profile:
            DirectRun(loaded).play()
        times: Any = pstats.Stats(profile)
        below = [max([0, *(t[3] for f, t in times.stats.items() if f[2] == p)]) for p in parts]
        yield [work, *(f"{seconds / times.total_tt:.0%}" for seconds in below)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--profile", action="store_true")
    options = parser.parse_args()
    print(hardware())
    if options.profile:
        headings = ["Policies", "Slot by slot", "Air, in blocks", "Feedback", "Records", "Monitor"]
        print_table(["Work", *headings, "γ*"], profiles())
    else:
        old = earlier_release(RELEASE_0_3, Path("build"))
        print_table(["Work", "Now", "Over release 0.3", "Target"], speeds(old, options.repeats))
