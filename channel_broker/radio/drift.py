"""Clocks that run a little fast or slow.

A clock that drifts *slips* by a whole slot now and then, which its node cannot see. A slow one
stays on its channel for one more slot of the network. A fast one fits in a slot of its own, which
meets the others as in the slot before, and is in no record.
"""

import math
from functools import lru_cache

from airlink.limits import MAX_SLOT
from channel_broker.draws import Stream, generator


class DriftingClock:
    """A site's clock, which slips a whole slot each time that its error has grown by one."""

    def __init__(self, seed: int, site: int, drift_ppm: float) -> None:
        share, self._phase = generator(seed, Stream.CLOCK, site).random(2).tolist()
        self.fast = share > 0.5
        self._rate = abs(2 * share - 1) * drift_ppm * 1e-6

    def slip_after(self, slot: int) -> int:
        if self._rate * MAX_SLOT < 1:
            return MAX_SLOT
        number = math.floor(slot * self._rate - self._phase)
        while (slip := math.ceil((number + self._phase) / self._rate)) <= slot:
            number += 1
        return min(slip, MAX_SLOT)


clock_of = lru_cache(maxsize=4096)(DriftingClock)
