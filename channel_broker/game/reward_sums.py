"""Enters drawn rewards in a block: totals, and what the checks need besides.

Sending every slot's reward would cost more than drawing it. So a block carries running totals at
*cuts*, the slots where a window ends, and the few runs of empty slots that could be the longest.
"""

from dataclasses import dataclass
from operator import add

import numpy as np

from airlink.records import SPAN_SLOTS, Block, SumsToRecord
from channel_broker.channels.air import Floats

_MOST_ENTRIES = 4096  # a block ends once it has this many, so that it fits a message


@dataclass(slots=True)
class WindowBounds:
    """Where the windows of the present period lie. A checkpoint stores it."""

    watch: SumsToRecord
    settled_from: int = 0
    exploited: int = 0  # settled exploitation slots so far

    def open_period(self, slot: int) -> None:
        self.settled_from, self.exploited = slot + self.watch.settle_slots, 0

    def advance(self, start: int, end: int, *, exploiting: bool) -> set[int]:
        """Pass the slots from `start` up to `end`. Returns the cuts that they bring."""
        watch, size = self.watch, self.watch.window_slots
        if end < self.settled_from:
            return set()
        first = max(start, self.settled_from)
        cuts = {first} if first > start else set()
        if watch.windows:
            cuts.update(_multiples(size, first - self.settled_from, first, end))
        if watch.exploited_windows and exploiting:
            cuts.update(_multiples(size, self.exploited, first, end))
            self.exploited += end - first
        return cuts


def _multiples(size: int, count: int, start: int, end: int) -> range:
    """The slots after `start`, up to and with `end`, where a count from `count` fills a `size`."""
    return range(start + size - count % size, end + 1, size)


class RewardSums:
    """Adds up the rewards of the open block."""

    def __init__(self, windows: WindowBounds | None) -> None:
        watch = windows.watch if windows else SumsToRecord()
        self._windows = windows if watch.windows or watch.exploited_windows else None
        self._outages = watch.outages
        self._shortest = min(watch.window_slots, SPAN_SLOTS) if self._windows else SPAN_SLOTS
        self._exploiting = self._bursty = False
        self._entries = 0

    @property
    def full(self) -> bool:
        return self._entries > _MOST_ENTRIES

    def reach(self, nodes: int) -> int:
        """The most slots to add at once."""
        return self._shortest * (_MOST_ENTRIES // nodes)

    def begin(self, block: Block, *, exploiting: bool, bursty: bool) -> None:
        self._exploiting, self._bursty, self._entries = exploiting, bursty, 0
        if self._outages:
            block.outages = [[] for _ in block.rewards]

    def add_slots(self, block: Block, start: int, rewards: Floats) -> list[int]:
        """`rewards` has a row per node and a column per slot. Returns the sum of each row."""
        end = start + rewards.shape[1]
        cuts = self._cuts(start, end)
        firsts = [0, *(cut - start for cut in cuts if cut < end)]
        running = np.add.reduceat(rewards, firsts, axis=1).astype(np.int64).cumsum(axis=1)
        if cuts:
            self._add_cuts(block, cuts, (running.T[: len(cuts)] + block.rewards).ravel().tolist())
        totals: list[int] = running[:, -1].tolist()
        block.rewards = list(map(add, block.rewards, totals))
        if block.outages:
            for row in np.flatnonzero(rewards.min(axis=1) == 0).tolist():
                for first, length in _notable_outages(rewards[row]):
                    self._add_outage(block.outages[row], start + first, length)
        return totals

    def _cuts(self, start: int, end: int) -> list[int]:
        cuts = (
            self._windows.advance(start, end, exploiting=self._exploiting)
            if self._windows
            else set()
        )
        if self._bursty:
            cuts.update(_multiples(SPAN_SLOTS, start, start, end))
        return sorted(cuts)

    def _add_cuts(self, block: Block, cuts: list[int], totals: list[int]) -> None:
        block.cuts += cuts
        block.cut_rewards += totals
        self._entries += len(totals)

    def _add_outage(self, outages: list[tuple[int, int]], first: int, length: int) -> None:
        """Every outage but the last is longer than all before it."""
        if outages and sum(outages[-1]) == first:
            outages[-1] = (outages[-1][0], outages[-1][1] + length)
        elif len(outages) > 1 and outages[-1][1] <= outages[-2][1]:
            outages[-1] = (first, length)
        else:
            outages.append((first, length))
            self._entries += 1


def _notable_outages(rewards: Floats) -> list[tuple[int, int]]:
    """As (offset, length): the last run of zeros, and each that is longer than all before it."""
    edges = np.flatnonzero(np.diff(rewards == 0, prepend=False, append=False))
    firsts, lengths = edges[::2], edges[1::2] - edges[::2]
    notable = np.diff(np.maximum.accumulate(lengths), prepend=0) > 0
    notable[-1] = True
    return list(zip(firsts[notable].tolist(), lengths[notable].tolist(), strict=True))
