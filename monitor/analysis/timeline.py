"""The whole run at evenly spaced points, in fixed memory.

The spacing doubles whenever the points run out, so it depends only on the run's length. Values
are running sums: the difference of two points is exact for the slots between them.
"""

from dataclasses import dataclass

import numpy as np

from monitor.analysis.passes import LATEST
from monitor.analysis.played_block import PlayedBlock
from monitor.analysis.stretches import UNIT, Floats, Ints

MAX_POINTS = 2048
ABSENT = -2  # in `channels`: the site had no node

_TOTALS = 2  # regret and γ* come first in a row; then three sums for each site


@dataclass(frozen=True)
class Points:
    """Point p sums the slots before `slots[p]`, and shows the state of the last of them."""

    slots: Ints
    regret: Floats
    gamma_star: Floats
    phases: list[str]
    sites: list[int]  # the site index of each column below
    utility: Floats  # true means
    collisions: Floats
    present: Floats  # slots in which the site had a node
    channels: Ints  # an index, SILENT or ABSENT


def room_to_add(needed: int, there: int) -> int:
    """How many columns a table gains. It doubles, since sites may join one at a time."""
    return max(needed, 2 * there) - there if needed > there else 0


def merge_pairs(sums: Ints | Floats) -> None:
    """Let each row of a table cover twice as much, which empties its second half."""
    half = len(sums) // 2
    sums[:half], sums[half:] = sums[::2] + sums[1::2], 0


class Timeline:
    """Running sums of regret and of each site's figures, kept for the plots."""

    def __init__(self) -> None:
        self._spacing = 1
        self._count = 0
        self._end = 0
        self._columns: dict[int, int] = {}
        self._sites = np.empty(0, np.int64)  # of the latest block
        self._seated: Ints | slice = self._sites  # their columns
        # One row more than there are points: row `_count` is the state at the latest slot.
        self._sums = np.zeros((MAX_POINTS + 1, _TOTALS))
        self._channels = np.zeros((MAX_POINTS + 1, 0), dtype=np.int16)
        self._phases: list[str] = []
        self._phase = ""

    def add(self, played: PlayedBlock, phase: str, regret: Ints) -> None:
        """`regret` is that of a slot in each stretch."""
        if self._sites is not played.solved.sites:
            self._sites = played.solved.sites
            self._seated = self._columns_of(self._sites.tolist())
        columns, cells = self._seated, played.cells
        start, end = self._end, played.end
        before = self._sums[self._count].copy()
        while end // self._spacing > MAX_POINTS:
            self._thin()
        count = end // self._spacing
        marks = np.arange(self._count + 1, count + 2) * self._spacing
        marks[-1] = end
        added, slots = cells.before(marks), marks - start

        sums = self._sums[self._count : count + 1]
        sums[:] = before
        if gamma_star := played.solved.gamma_star:
            sums[:, 0] += played.stretches.sums_before(regret, marks)
            sums[:, 1] += float(gamma_star) * slots
        channels = self._channels[self._count : count + 1]
        channels[:] = ABSENT
        channels[:, columns] = cells.channels[added[:, LATEST]]
        added[:, LATEST] = slots[:, None]
        sums[:, _TOTALS:].reshape(len(sums), -1, 3)[:, columns] += added.transpose(0, 2, 1)
        self._phases += [phase] * (count - self._count)
        self._count, self._end, self._phase = count, end, phase

    def points(self) -> Points:
        slots = np.arange(1, self._count + 1) * self._spacing
        phases = list(self._phases)
        if self._end % self._spacing:
            slots = np.append(slots, self._end)
            phases.append(self._phase)
        sites = sorted(self._columns)
        columns = np.array([self._columns[site] for site in sites], dtype=np.intp)
        sums, first = self._sums[: len(slots)], _TOTALS + 3 * columns
        return Points(
            slots,
            sums[:, 0] / UNIT,
            sums[:, 1] / UNIT,
            phases,
            sites,
            sums[:, first] / UNIT,
            sums[:, first + 1] / UNIT,
            sums[:, first + 2],
            self._channels[: len(slots), columns].astype(np.int64),
        )

    def _columns_of(self, sites: list[int]) -> Ints | slice:
        columns = [self._columns.setdefault(site, len(self._columns)) for site in sites]
        if new := room_to_add(len(self._columns), self._channels.shape[1]):
            self._sums = np.pad(self._sums, ((0, 0), (0, 3 * new)))
            self._channels = np.pad(self._channels, ((0, 0), (0, new)), constant_values=ABSENT)
        in_order = columns == list(range(len(columns)))  # numpy takes a slice far sooner
        return slice(len(columns)) if in_order else np.array(columns, dtype=np.int64)

    def _thin(self) -> None:
        kept = self._count // 2
        self._sums[:kept] = self._sums[1 : 2 * kept : 2]
        self._channels[:kept] = self._channels[1 : 2 * kept : 2]
        self._phases = self._phases[1::2]
        self._count, self._spacing = kept, self._spacing * 2
