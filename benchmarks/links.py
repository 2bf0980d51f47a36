"""How fast real links play, and how soon `validate` answers, beside release 0.5 (docs/results.md).

Each ratio of runs is the median of pairs that are measured in turn, a seed for each pair. Each
validation is timed once, as the whole command. Each release plays its own `give-way`.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

from benchmarks.common import hardware, print_table
from benchmarks.games import NO_HELP
from benchmarks.speed import earlier_release, random_game, timed
from tests.support.releases import RELEASE_0_5

HOPPING = {"radio": NO_HELP, "radio.receiver": "hopping", **random_game(12, 16)}
QUIET = HOPPING | {"traffic.period_slots": 100}
# All start together, or a search for γ* at each start would take most of the time.
CROWD = {
    "radio": NO_HELP | {"start_spread_slots": 0},
    "nodes": 120,
    "pace": None,
    "channel.rule": "sinr",
    "channel.area_m": [400, 400],
}
# By row: the scenario, its slots and its keys.
WORK: dict[str, tuple[str, int, dict[str, Any]]] = {
    "12 links, hopping receivers, a packet a second": ("paper-u2", 500_000, QUIET),
    "The same with 10 packets a second": (
        "paper-u2",
        500_000,
        QUIET | {"traffic.period_slots": 10},
    ),
    "The same, busy": ("paper-u2", 500_000, HOPPING),
    "120 busy links under the SINR rule": ("live", 100_000, CROWD),
}
MANY = "paper-u2", 500_000, QUIET | random_game(120, 16)
VALIDATIONS = ["paper-u1 --policy my-fair-bandit --policy give-way", "sensors"]


def run(work: tuple[str, int, dict[str, Any]], seed: int) -> float:
    scenario, slots, keys = work
    options = {"scenario": scenario, "policy": "give-way", "seed": seed, "overrides": keys}
    return timed(slots, transport="inprocess", **options)["call"]


def validation(words: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-P", "-m", "fairband", "validate", *words.split()]
        started = time.perf_counter()
        done = subprocess.run([*command, "--out", folder], capture_output=True)
        seconds = time.perf_counter() - started
        if done.returncode > 1:
            raise SystemExit(done.stderr.decode())
        return seconds


def rows(old: Path, repeats: int) -> Iterator[list[str]]:
    def row(work: str, measures: list[Callable[[], float]]) -> list[str]:
        pairs = []
        for measure in measures:
            now = measure()
            with mock.patch.dict(os.environ, PYTHONPATH=str(old)):
                before = measure()
            pairs.append((now, before / now))
        seconds, ratio = map(statistics.median, zip(*pairs, strict=True))
        return [work, f"{seconds:.3g} s", f"{ratio:.1f}× as fast as release 0.5"]

    seeds = range(1, repeats + 1)
    for title, work in WORK.items():
        yield row(title, [partial(run, work, seed) for seed in seeds])
    pairs = [(run(MANY, seed), run(next(iter(WORK.values())), seed)) for seed in seeds]
    seconds, ratio = map(statistics.median, zip(*((a, a / b) for a, b in pairs), strict=True))
    yield ["120 links, a packet a second", f"{seconds:.3g} s", f"{ratio:.1f}× the time of 12"]
    for words in VALIDATIONS:
        yield row(f"`validate {words}`", [partial(validation, words)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print(hardware())
    old = earlier_release(RELEASE_0_5, Path("build"))
    print_table(["Work", "Time", "Ratio"], rows(old, options.repeats))
