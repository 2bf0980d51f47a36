"""Cuts a period's settled slots into equal windows, and averages each node over each."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from monitor.analysis.stretches import UNIT, Ints, Stretches

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Averages:
    """A row per window, a column per node."""

    starts: Ints
    mean: Floats
    share: Floats  # of γ*; infinite where γ* is 0
    collision_rate: Floats


class Windows:
    def __init__(self, settled_from: int, size: int) -> None:
        self.closed = 0
        self._settled_from = settled_from
        self._size = size
        self._open_slots = 0
        self._open_start = 0
        self._open_sums: Ints | int = 0
        self._last: tuple[int, Ints] | None = None  # the start and sums of the last full window

    def add(self, judged: Stretches) -> Averages | None:
        """The windows that these slots complete."""
        if judged.end <= self._settled_from:
            return None
        settled = judged.between(self._settled_from, judged.end)
        slots = settled.slots
        gamma_star = np.full_like(settled.worst, settled.gamma_star)
        values = np.column_stack((settled.utility, settled.collided, gamma_star))
        ends = np.arange(self._size - self._open_slots, slots + 1, self._size)
        marks = np.append(ends, slots).astype(np.int64)
        sums: Ints = np.diff(settled.sums(values.astype(np.int64), marks), axis=0, prepend=0)
        sums[0] += self._open_sums
        rows, after = settled.row_of(np.minimum(np.append(0, ends) + 1, slots))
        starts = settled.starts[rows] + settled.lengths[rows] - 1 - after
        if self._open_slots:
            starts[0] = self._open_start
        self._open_slots = (self._open_slots + slots) % self._size
        self._open_start, self._open_sums = int(starts[-1]), sums[-1].copy()
        self.closed += len(ends)
        if not len(ends):
            return None
        self._last = int(starts[-2]), sums[-2].copy()
        return _averages(starts[:-1], sums[:-1], self._size)

    def remainder(self) -> Averages | None:
        """The slots after the last full window, joined to it, so that none goes unjudged."""
        if not (self._last and self._open_slots):
            return None
        start, sums = self._last
        joined = (sums + self._open_sums)[None, :]
        return _averages(np.array([start]), joined, self._size + self._open_slots)


def _averages(starts: Ints, sums: Ints, slots: int) -> Averages:
    nodes = sums.shape[1] // 2
    utility, collisions, target = sums[:, :nodes], sums[:, nodes:-1], sums[:, -1:]
    share = np.divide(utility, target, out=np.full(utility.shape, np.inf), where=target > 0)
    return Averages(starts, utility / (UNIT * slots), share, collisions / slots)
