"""Looks at how the counters of a log move from row to row.

A counter may run for the whole file, for each site, or for each site and channel. The log does not
say which, so each of those *groupings* is tried.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise

from fairband.readers.cells import whole_number
from fairband.readers.log.rows import Cell
from fairband.readers.sheet import Row

Counts = tuple[float, float]  # the packets that arrived, and those that were sent

_LONGEST_GAP = 1000  # a counter that jumps further has been reset, or is no count of packets
_FEWEST_RISES = 3  # in all, and for each reset; fewer are likely to be chance
_RESET = 0.5  # a total that falls to this share of itself has been reset
_LATE = 0.5  # the share of a row's packets whose outcome may be booked in the next row


def largest_gap(rows: list[Row], column: int, cells: Sequence[Cell]) -> tuple[float, Cell] | None:
    """The largest share of a cell's packet numbers that has no row, under the kindest grouping."""
    found, present = [], Counter(cells)
    for grouping in _groupings(cells):
        steps = dict(_steps(rows, column, grouping))
        newest_first = 2 * sum(step < 0 for step in steps.values()) > len(steps)
        skipped = Counter[Cell]()
        for at, step in steps.items():
            if 1 < (step := -step if newest_first else step) <= _LONGEST_GAP:
                skipped[cells[at]] += step - 1
        if steps:
            found.append(max((skipped[c] / (skipped[c] + n), c) for c, n in present.items()))
    return min(found, default=None)


def are_running_totals(counts: Sequence[Counts | None], cells: Sequence[Cell]) -> bool:
    """Whether the rows' counts keep rising, but for a few resets. The newest may come first."""
    for grouping in _groupings(cells):
        groups = defaultdict(list)
        for group, row in zip(grouping, counts, strict=True):
            if row:
                groups[group].append(row)
        pairs = [pair for rows in groups.values() for pair in pairwise(rows)]
        if _keep_rising(pairs) or _keep_rising([(after, before) for before, after in pairs]):
            return True
    return False


def _keep_rising(pairs: list[tuple[Counts, Counts]]) -> bool:
    rises = resets = 0
    for (arrived, sent), (next_arrived, next_sent) in pairs:
        if (
            next_sent > sent
            and -_LATE <= (next_arrived - arrived) / (next_sent - sent) <= 1 + _LATE
        ):
            rises += 1
        elif next_sent <= _RESET * sent:
            resets += 1
        elif (next_arrived, next_sent) != (arrived, sent):
            return False
    return rises >= _FEWEST_RISES * max(resets, 1)


def _groupings(cells: Sequence[Cell]) -> list[Sequence[Hashable]]:
    return [[None] * len(cells), [site for site, _ in cells], cells]


def _steps(rows: list[Row], column: int, grouping: Sequence[Hashable]) -> Iterator[tuple[int, int]]:
    """Yield each row's index, and how far its counter lies above the last one of its group."""
    last: dict[Hashable, int] = {}
    for at, (row, group) in enumerate(zip(rows, grouping, strict=True)):
        if (count := whole_number(row.cells[column])) is not None:
            if group in last:
                yield at, count - last[group]
            last[group] = count
