"""How fast `give-way` plays, and why it misses its target on Reuse."""

import argparse
import statistics
import time
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from benchmarks.common import hardware, on_all_cores, print_table
from benchmarks.games import SLOTS, reuse, share_of_gamma_star, unaided
from fairband.runs.launch.direct import DirectRun
from fairband.sweeps.inference import interval

OURS = {"policy": {"name": "give-way"}}


def slots_a_second(policy: str, slots: int, seed: int) -> float:
    loaded = unaided("paper-u2", seed).changed({"policy.name": policy, "slots": slots})
    started = time.perf_counter()
    DirectRun(loaded).play().summary()
    return slots / (time.perf_counter() - started)


def speeds() -> Iterator[list[str]]:
    pairs = [
        (slots_a_second("give-way", SLOTS, seed), slots_a_second("selfish-ucb", SLOTS // 20, seed))
        for seed in range(1, 8)
    ]
    ours = statistics.median(ours for ours, _ in pairs)
    ratio = statistics.median(ours / every_slot for ours, every_slot in pairs)
    yield ["U2 without help", f"{ours:,.0f} slots/s, {ratio:.1f}× `selfish-ucb`", "300,000"]


def at_the_end(side_m: int, seed: int) -> tuple[float, float, float, float]:
    """The run's share; then, in its last settled slot, what the worst link could know and do."""
    run = DirectRun(reuse(seed, side_m).changed(OURS))
    summary, medium = run.play().summary(), run.game.medium
    air, last = medium.shared_air(0, run.game.script.starters), summary["exploited"]
    channels = np.array([medium.channel_numbers.index(number) for number in last["channels"]])
    worst, count = int(np.argmin(last["means"])), len(medium.channel_numbers)
    moves = np.repeat(channels[:, None], count + 1, axis=1)
    moves[worst] = [*range(count), -1]  # each channel, and silence
    means = air.means_of(moves)
    loudest = int(air.loudest(channels[:, None])[worst, 0])
    felt = 1 - last["means"][loudest] / means[loudest, -1]
    suffered = 1 - last["means"][worst] / air.means[worst, channels[worst]]
    alone = min(1, means[worst].max() / summary["gamma_star"])
    return share_of_gamma_star(summary, None), alone, suffered, felt


def with_interval(shares: Sequence[float]) -> str:
    share = statistics.fmean(shares)
    return f"{share:.3f} ±{interval(shares)[1] - share:.3f}"


def crowding(seeds: int) -> Iterator[list[str]]:
    for side_m in (200, 400):
        runs = on_all_cores(partial(at_the_end, side_m), range(1, seeds + 1))
        shares, *others = zip(*runs, strict=True)
        rest = (f"{statistics.fmean(column):.2f}" for column in others)
        yield [f"{side_m} m", with_interval(shares), *rest]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=("speed", "crowding"))
    parser.add_argument("--seeds", type=int, default=30, help="not for speed")
    options = parser.parse_args()
    if options.table == "speed":
        print(hardware())
        print_table(["Work", "Measured", "Target"], speeds())
    else:
        headings = ["Side", "Share", "Its best move", "It loses", "Its neighbour loses"]
        print_table(headings, crowding(options.seeds))
