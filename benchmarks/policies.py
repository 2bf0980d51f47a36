"""Plays every bundled policy on the same games without help, for the table of docs/results.md.

It takes hours. Each run's score is stored, so the same command goes on where it was stopped, and
plays again what a change to a policy or a game outdates. After changing the emulator or the trace,
delete the store.
"""

import argparse
import hashlib
import json
import statistics
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import print_table
from benchmarks.games import Game, demands_met, games
from fairband import RunError
from fairband.runs.launch.direct import DirectRun
from fairband.scenario.loading import BUNDLED
from fairband.sweeps.inference import interval, wilson
from radio_node import registry

OURS = "give-way"
POLICIES = Path(registry.__file__).with_name("policies")


class Job(NamedTuple):
    game: str
    seed: int
    policies: list[str]
    trace: Path | None
    store: Path


def place(store: Path, policy: str, game: str, seed: int) -> Path:
    module = POLICIES / registry.BUNDLED[policy].partition(":")[0]
    files = sorted(module.glob("*.py")) or [module.with_suffix(".py")]
    files += [Path(games.__code__.co_filename), *sorted(BUNDLED.glob("*.toml"))]
    code = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]
    return store / f"{policy}-{code}" / f"{game}-{seed}"


def play(job: Job) -> None:
    game = games(job.trace)[job.game]
    files = {policy: place(job.store, policy, job.game, job.seed) for policy in job.policies}
    loaded = None
    for policy, file in files.items():
        if not file.exists():
            loaded = loaded or game.make(job.seed)
            summary = DirectRun(loaded.changed({"policy.name": policy})).play().summary()
            if summary["failures"]:
                raise RunError(str(summary["failures"][0]["error"]))
            result = {"score": float(game.score(summary, loaded)), "digest": summary["digest"]}
            file.parent.mkdir(parents=True, exist_ok=True)
            file.with_suffix(".part").write_text(json.dumps(result))
            file.with_suffix(".part").replace(file)


def cell(game: Game, scores: list[float]) -> str:
    if game.score is demands_met:
        low, high = wilson(met := int(sum(scores)), len(scores))
        return f"{met} of {len(scores)}<br>{low:.2f}–{high:.2f}"
    low, high = interval(scores, 0) or [0, 0]
    return f"{statistics.fmean(scores):z.3f}<br>±{high - statistics.fmean(scores):.3f}"


def rows(chosen: dict[str, Game], seeds: dict[str, range], store: Path) -> Iterator[list[str]]:
    for name, game in chosen.items():
        row = [name, f"{game.target:.2f}"]
        for policy, own in seeds.items():
            files = (place(store, policy, name, seed) for seed in own)
            row.append(cell(game, [json.loads(file.read_text())["score"] for file in files]))
        yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, help=f"default: 30 for {OURS}, and 20 for the others")
    parser.add_argument("--first-seed", type=int, default=1, help="tune on seeds from 1001 up")
    parser.add_argument("--trace", type=Path, help="grenoble.k7.gz; without it, no such row")
    parser.add_argument("--game", action="append", help="a row's name; default: all")
    parser.add_argument("--policy", action="append", choices=registry.BUNDLED, help="default: all")
    parser.add_argument("--store", type=Path, default=Path("build/comparison"))
    parser.add_argument("--jobs", type=int, help="default: one for each core")
    options = parser.parse_args()
    if options.seeds is not None and options.seeds < 2:
        parser.error("an interval needs --seeds 2 or more")
    if options.trace and not options.trace.is_file():
        parser.error(f"the trace {options.trace} does not exist")
    known = games(options.trace)
    if unknown := set(options.game or ()) - set(known):
        parser.error(f"no game {min(unknown)!r}; choose from {', '.join(known)}")
    chosen = {name: known[name] for name in options.game or known}
    first, policies = (
        options.first_seed,
        options.policy or sorted(registry.BUNDLED, key=OURS.__ne__),
    )
    seeds = {
        p: range(first, first + (options.seeds or (30 if p == OURS else 20))) for p in policies
    }
    jobs = [
        Job(name, seed, [p for p in policies if seed in seeds[p]], options.trace, options.store)
        for seed in max(seeds.values(), key=len)
        for name in chosen
    ]
    with ProcessPoolExecutor(options.jobs) as pool:
        list(pool.map(play, jobs))
    print_table(
        ["Game", "Target", *(f"`{p}`" for p in policies)], rows(chosen, seeds, options.store)
    )


if __name__ == "__main__":
    main()
