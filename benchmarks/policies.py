"""Plays the bundled policies on the same games without help, for the tables of docs/results.md.

It takes hours. Each run's figures are stored, so the same command goes on where it was stopped, and
plays again what a change to a policy or a game outdates. After changing the emulator or the trace,
delete the store.
"""

import argparse
import hashlib
import json
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import games, real_links, stars
from benchmarks.common import GIVE_WAY_IN_C, print_table
from benchmarks.games import Game, demands_met
from fairband import RunError
from fairband.runs.launch.direct import DirectRun
from fairband.scenario.loading import BUNDLED
from fairband.sweeps.inference import interval, wilson
from monitor.link_figures import worst_figures
from radio_node import registry

OURS, IN_C = "give-way", GIVE_WAY_IN_C.name
POLICIES = Path(registry.__file__).with_name("policies")
# The seeds of each policy. On real links a run of a baseline may take minutes, so those have few,
# except where a target is set by `tsch`. The twin in C only has to show the same digests.
SEEDS = {OURS: 30} | {name: 20 for name in registry.BUNDLED if name != OURS}
SEEDS_ON_REAL_LINKS = {OURS: 20, IN_C: 2, "tsch": 3, "cfl": 3, "selfish-klucb": 3}
SEEDS_IN_STARS = {OURS: 20, IN_C: 2, "tsch": 20, "csma": 20, "selfish-klucb": 5}
SET_BY_TSCH = ("12×16, 0.1/s", "Live, 0.1/s", "12×16, 1/s", "Live, 1/s")
COSTS = {"tries_per_packet": ("Tries", 2), "latency_p99_ms": ("99% latency in ms", 0)}


class Job(NamedTuple):
    game: str
    seed: int
    policy: str
    trace: Path | None
    store: Path

    @property
    def file(self) -> Path:
        """Where its figures are stored."""
        code = code_hash(self.policy, self.game in real_links.games() | stars.games())
        return self.store / f"{self.policy}-{code}" / f"{self.game.replace('/', ' a ')} {self.seed}"


@cache
def code_hash(policy: str, on_real_links: bool) -> str:
    if policy == IN_C:
        files = [GIVE_WAY_IN_C]
    else:
        module = POLICIES / registry.BUNDLED[policy].partition(":")[0]
        files = sorted(module.glob("*.py")) or [module.with_suffix(".py")]
    files += [Path(games.__file__), *sorted(BUNDLED.glob("*.toml"))]
    files += [Path(real_links.__file__), Path(stars.__file__)] * on_real_links
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]


def play(job: Job) -> dict[str, Any]:
    if not job.file.exists():
        game = (games.games(job.trace) | real_links.games() | stars.games())[job.game]
        name = str(GIVE_WAY_IN_C) if job.policy == IN_C else job.policy
        loaded = game.make(job.seed).changed({"policy": {"name": name}})
        started = time.perf_counter()
        summary = DirectRun(loaded).play().summary()
        if summary["failures"]:
            raise RunError(str(summary["failures"][0]["error"]))
        result = {"seconds": time.perf_counter() - started, "digest": summary["digest"]}
        result |= {key: worst["value"] for key, worst in worst_figures(summary).items()}
        result["score"] = float(game.score(summary, loaded))
        job.file.parent.mkdir(parents=True, exist_ok=True)
        (part := Path(f"{job.file}.part")).write_text(json.dumps(result))
        part.replace(job.file)
    return json.loads(job.file.read_text())


def with_interval(values: list[Any], digits: int = 3) -> str:
    if not (span := interval(values, 0)):
        return "–"
    mean = statistics.fmean(values)
    return f"{mean:z,.{digits}f}<br>±{span[1] - mean:,.{digits}f}"


def cell(game: Game, scores: list[float]) -> str:
    if game.score is demands_met:
        low, high = wilson(met := int(sum(scores)), len(scores))
        return f"{met} of {len(scores)}<br>{low:.2f}–{high:.2f}"
    return with_interval(scores, 4 if game.score is real_links.worst_delivery else 3)


class Table:
    """The figures of every run, by game and policy."""

    def __init__(self, chosen: dict[str, Game], results: dict[Job, dict[str, Any]]) -> None:
        self._games, self._results = chosen, results
        self._policies = list(dict.fromkeys(job.policy for job in results))

    def print(self) -> None:
        names = [f"`{policy}`" for policy in self._policies]
        print_table(["Game", "Target", *names], self._scores())
        with_traffic = [n for n, g in self._games.items() if g.score is real_links.worst_delivery]
        for key, (heading, digits) in COSTS.items() if with_traffic else ():
            rows = (
                [game, *(with_interval(self._of(game, p, key), digits) for p in self._policies)]
                for game in with_traffic
            )
            print()
            print_table([heading, *names], rows)
        if {OURS, IN_C} <= set(self._policies):
            print()
            print_table(["C beside Python", "Equal digests", "Speed"], self._twins())

    def _of(self, game: str, policy: str, key: str) -> list[Any]:
        own = self._results.items()
        return [result.get(key) for job, result in own if (job.game, job.policy) == (game, policy)]

    def _scores(self) -> Iterator[list[str]]:
        for name, game in self._games.items():
            cells = (cell(game, self._of(name, policy, "score")) for policy in self._policies)
            yield [name, f"{game.target:g}" if game.target else "`tsch`", *cells]

    def _twins(self) -> Iterator[list[str]]:
        for game in self._games:
            digests, seconds = (
                list(zip(self._of(game, OURS, key), self._of(game, IN_C, key), strict=False))
                for key in ("digest", "seconds")
            )
            equal = sum(python == c for python, c in digests)
            speed = statistics.median(python / c for python, c in seconds)
            yield [game, f"{equal} of {len(digests)}", f"{speed:.2f}×"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    table = parser.add_mutually_exclusive_group()
    table.add_argument("--real-links", action="store_true", help="traffic, hopping receivers")
    table.add_argument("--stars", action="store_true", help="30 links that share gateways")
    parser.add_argument("--seeds", type=int, help="default: as in docs/results.md")
    parser.add_argument("--first-seed", type=int, default=1, help="tune on seeds from 1001 up")
    parser.add_argument("--trace", type=Path, help="grenoble.k7.gz; without it, no such row")
    parser.add_argument("--game", action="append", help="a row's name; default: all")
    parser.add_argument(
        "--policy", action="append", metavar="NAME[=SEEDS]", help=f"a bundled one, or {IN_C}"
    )
    parser.add_argument("--store", type=Path, default=Path("build/comparison"))
    parser.add_argument("--jobs", type=int, help="default: one for each core")
    options = parser.parse_args()
    if options.trace and not options.trace.is_file():
        parser.error(f"the trace {options.trace} does not exist")
    known, usual = games.games(options.trace), SEEDS
    if options.real_links:
        known, usual = real_links.games(), SEEDS_ON_REAL_LINKS
    if options.stars:
        known, usual = stars.games(), SEEDS_IN_STARS
    if unknown := set(options.game or ()) - set(known):
        parser.error(f"no game {min(unknown)!r}; choose from {'; '.join(known)}")
    seeds = {}
    for choice in options.policy or usual:
        policy, _, own = choice.partition("=")
        if policy not in (*SEEDS, IN_C) or not (own or "0").isdecimal():
            parser.error(f"--policy takes NAME or NAME=SEEDS, with {', '.join(SEEDS)} or {IN_C}")
        seeds[policy] = int(own or options.seeds or usual.get(policy, 20))
    if min(seeds.values()) < 2:
        parser.error("an interval needs 2 seeds or more")
    chosen = {name: known[name] for name in options.game or known}
    jobs = [
        Job(game, options.first_seed + turn, policy, options.trace, options.store)
        for turn in range(max(seeds.values()))
        for game in chosen
        for policy in seeds
        if turn < seeds[policy] or (policy == "tsch" and game in SET_BY_TSCH)
    ]
    with ProcessPoolExecutor(options.jobs) as pool:
        Table(chosen, dict(zip(jobs, pool.map(play, jobs), strict=True))).print()


if __name__ == "__main__":
    main()
