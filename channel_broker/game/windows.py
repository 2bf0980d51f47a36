"""Where a block gives running totals of the rewards.

Sending every slot's reward would cost more than drawing it. So a block carries totals only at
*cuts*, the slots where a window of the checks ends.
"""

from dataclasses import dataclass

import numpy as np

from airlink.records import SPAN_SLOTS, SumsToRecord
from channel_broker.channels.air import Ints


@dataclass(slots=True)
class WindowBounds:
    """Where the windows of the present period lie. A checkpoint stores it."""

    watch: SumsToRecord
    settled_from: int = 0
    exploited: int = 0  # settled exploitation slots so far

    def open_period(self, slot: int) -> None:
        self.settled_from, self.exploited = slot + self.watch.settle_slots, 0

    def cuts(self, start: int, most: int, *, exploiting: bool, bursty: bool) -> list[Ints]:
        """For each reason to cut, the first cuts of a block that begins at `start`."""
        watch, size, first = self.watch, self.watch.window_slots, max(start, self.settled_from)
        series = [_multiples(SPAN_SLOTS, start, start, most)] if bursty else []
        if (watch.windows or watch.exploited_windows) and first > start:
            series.append(np.array([first]))
        if watch.windows:
            series.append(_multiples(size, first - self.settled_from, first, most))
        if watch.exploited_windows and exploiting:
            series.append(_multiples(size, self.exploited, first, most))
        return series

    def exploit(self, start: int, end: int) -> None:
        """Count these slots of exploitation."""
        self.exploited += max(end - max(start, self.settled_from), 0)


def _multiples(size: int, count: int, start: int, most: int) -> Ints:
    """The slots after `start` at which a count that stands at `count` fills a `size`."""
    return start - count % size + size * np.arange(1, min(most, 2**53 // size + 1) + 1)
