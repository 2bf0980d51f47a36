"""Cuts a period's settled slots into equal windows, and sums what each node had in each."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from monitor.analysis.stretches import Ints


class WindowSums(NamedTuple):
    """A row per window."""

    starts: Ints
    sums: Ints
    slots: int  # in each


class Windows:
    """Slots that are never added are skipped: a window then reaches over them."""

    def __init__(self, settled_from: int, size: int) -> None:
        self._settled_from = settled_from
        self._size = size
        self._slots = 0
        self._open_start = 0
        self._open_sums: Ints | int = 0
        self._last: WindowSums | None = None  # the latest full window

    @property
    def judged_slots(self) -> int:
        return self._slots if self._last else 0

    def add(self, start: int, end: int, sums_before: Callable[[Ints], Ints]) -> WindowSums | None:
        """The windows that these slots complete. `sums_before` gives running sums at slots."""
        first = max(start, self._settled_from)
        if first >= end:
            return None
        filled = self._slots % self._size
        starts = np.append(first, np.arange(first + self._size - filled, end + 1, self._size))
        sums: Ints = np.diff(sums_before(np.append(starts, end)), axis=0)
        sums[0] += self._open_sums
        if filled:
            starts[0] = self._open_start
        self._slots += end - first
        self._open_start, self._open_sums = int(starts[-1]), sums[-1].copy()
        if len(starts) == 1:
            return None
        self._last = WindowSums(starts[-2:-1].copy(), sums[-2:-1].copy(), self._size)
        return WindowSums(starts[:-1], sums[:-1], self._size)

    def remainder(self) -> WindowSums | None:
        """The slots after the last full window, joined to it, so that none goes unjudged."""
        left = self._slots % self._size
        if not (self._last and left):
            return None
        return WindowSums(self._last.starts, self._last.sums + self._open_sums, self._size + left)
