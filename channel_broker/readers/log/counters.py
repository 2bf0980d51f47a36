"""Looks at how the counters of a log move from row to row.

A counter may run for the whole file, for each site, or for each site and channel. The log does not
say which, so each of those *groupings* is tried.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence

from channel_broker.readers.cells import whole_number
from channel_broker.readers.log.rows import Cell
from channel_broker.readers.sheet import Row

_LONGEST_GAP = 1000  # a counter that jumps further has been reset, or is no count of packets
_FEWEST_RISES = 3  # fewer are likely to be chance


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


def are_running_totals(rows: list[Row], columns: Sequence[int], cells: Sequence[Cell]) -> bool:
    """Whether none of these counts ever falls, and one rises with every row."""
    for grouping in _groupings(cells):
        steps = [[step for _, step in _steps(rows, column, grouping)] for column in columns]
        if min(map(len, steps)) >= _FEWEST_RISES:
            smallest = sorted(map(min, steps))
            if smallest[0] >= 0 and smallest[-1] > 0:
                return True
    return False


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
