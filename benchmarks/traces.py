"""What an assignment learnt from half a trace delivers in the other half (docs/results.md)."""

import argparse
import gzip
import random
import tempfile
import time
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from benchmarks.common import print_table
from channel_broker.channels.air import Floats
from channel_broker.channels.physics.rates import ShannonRate, db_to_ratio
from fairband import inspect
from fairband.readers.k7 import read_k7
from fairband.readers.links import Link, TraceLinks
from monitor.analysis.optimum import fairest

SETS, LINKS = 100, 8
MIDDLING = (0.3, 0.9)  # a link's delivery over all channels, in the first half
NOISE_DBM = -85


def dated(row: str) -> datetime:
    return datetime.fromisoformat(row.partition(",")[0])


def halves(opening: list[str], rows: list[str], folder: Path) -> Iterator[TraceLinks]:
    middle = dated(rows[0]) + (dated(rows[-1]) - dated(rows[0])) / 2
    for late in (False, True):
        kept = [row for row in rows if (dated(row) > middle) == late]
        (folder / "half.k7").write_text("".join(opening + kept))
        trace = read_k7(folder / "half.k7")
        yield TraceLinks(trace, trace.channels)


def draw_links(links: list[Link], offered: list[int], rng: random.Random) -> list[int]:
    picked: list[int] = []
    for row in rng.sample(offered, len(offered)):
        if not any(set(links[row]) & set(links[other]) for other in picked):
            picked.append(row)
    return picked[:LINKS]


def delivered(first: TraceLinks, second: TraceLinks, links: list[Link]) -> Iterator[list[str]]:
    before, after = (half.delivery(links)[0].clip(0) for half in (first, second))
    snr_db = np.nan_to_num(first.levels(links)[0] - NOISE_DBM, nan=-1e3, neginf=-1e3)
    middling = (MIDDLING[0] < before.mean(axis=1)) & (before.mean(axis=1) < MIDDLING[1])
    deaf = {dst for _, dst in links} - {links[row][1] for row in np.flatnonzero(after.any(axis=1))}
    working = middling & [dst not in deaf for _, dst in links]
    print(f"{middling.sum()} middling links; {working.sum()} without the failed radios {deaf}\n")
    pools = [
        [draw_links(links, np.flatnonzero(pool).tolist(), random.Random(n)) for n in range(SETS)]
        for pool in (working, middling)
    ]

    def learnt(means: Floats) -> Callable[[list[int]], float]:
        return lambda rows: after[rows, fairest(means[rows]).channels].min()

    ways = {
        'Learnt with `reward = "delivery"`': learnt(before),
        'Learnt with `reward = "snr"`': learnt(
            ShannonRate(None, 30, None).mean(db_to_ratio(snr_db))
        ),
        "Hopping over all channels": lambda rows: after[rows].mean(axis=1).min(),
        "The best in hindsight": learnt(after),
    }
    return (
        [name, *(f"{np.mean([worst(rows) for rows in sets]):.2f}" for sets in pools)]
        for name, worst in ways.items()
    )


def loading_seconds(opening: list[str], rows: list[str], copies: int, folder: Path) -> float:
    """Each copy follows the one before in time."""
    span = timedelta(days=(dated(rows[-1]) - dated(rows[0])).days + 1)
    with (folder / "long.k7").open("w") as file:
        file.writelines(opening)
        for copy in range(copies):
            file.writelines(f"{dated(r) + copy * span},{r.partition(',')[2]}" for r in rows)
    keys = {"channel": {"model": "trace", "file": str(folder / "long.k7")}}
    seconds = []
    for _ in range(3):
        started = time.process_time()
        inspect("paper-u1", overrides=keys)
        seconds.append(time.process_time() - started)
    return min(seconds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trace", type=Path, help="grenoble.k7.gz")
    path = parser.parse_args().trace
    with gzip.open(path, "rt") as packed, tempfile.TemporaryDirectory() as scratch:
        header, columns, *lines = packed
        top, body, here = [header, columns], sorted(lines, key=dated), Path(scratch)
        whole = read_k7(path)
        pairs = sorted(set(zip(whole.src.tolist(), whole.dst.tolist(), strict=True)))
        results = delivered(*halves(top, body, here), pairs)
        print_table(["Assignment", "Working radios", "All radios"], results)
        once, tenfold = (loading_seconds(top, body, copies, here) for copies in (1, 10))
        print(
            f"\nLoading: {once:.1f} s, and {tenfold / once:.1f} times that for ten times the rows"
        )
