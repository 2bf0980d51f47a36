"""The scheduler, which gives each link of `tsch` the network's clock and a channel offset.

Under traffic it also divides time: links that have the same offset take turns, each in a *cell*.
"""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from channel_broker.channels.air import Floats
from channel_broker.radio.gate import Gate

SCHEDULED_POLICY = "tsch"  # the label by which a node asks for it on the wire
# As in Contiki-NG, OpenWSN and the 6TiSCH simulator.
_STANDARD_ORDER = (16, 17, 23, 18, 26, 15, 25, 22, 19, 11, 12, 13, 24, 14, 20, 21)


def hopping(channel_numbers: Sequence[int], offset: int) -> list[int]:
    """A link's channel index in the network's slots 0, 1, …, wrapping round."""
    standard = set(channel_numbers) <= set(_STANDARD_ORDER)
    numbers = sorted(channel_numbers, key=_STANDARD_ORDER.index) if standard else channel_numbers
    order = [channel_numbers.index(number) for number in numbers]
    return order[offset:] + order[:offset]


def free_offset(
    offsets: Sequence[int | None], row: int, channel_count: int, powers: Floats | None
) -> int:
    """The lowest offset that no link has, or else the one whose links disturb this one least.

    `powers` is [sender, receiver, channel], where the rule lets links share a channel.
    """
    load = np.zeros((channel_count, 2))
    for other, offset in enumerate(offsets):
        if offset is not None:
            mutual = 0 if powers is None else (powers[row, other] + powers[other, row]).sum()
            load[offset] += mutual, 1
    return min(range(channel_count), key=lambda offset: tuple(load[offset]))


class Cell(Gate):
    """A gate that is open in one link's turn, among those that share a channel offset."""

    def __init__(self, place: int, sharers: int, channel_count: int) -> None:
        self._place, self._sharers = place, sharers
        # Turns shift by a slot after each cycle, or a link could hop over only some channels.
        self._cycle = math.lcm(sharers, channel_count)

    def opens(self, slot: int, channel: int | None) -> int:
        while (slot + slot // self._cycle) % self._sharers != self._place:
            slot += 1
        return slot


def cells(offsets: Sequence[int | None], channel_count: int) -> list[Cell | None]:
    """A cell for each scheduled link that shares its offset with another."""
    sharers = Counter(offset for offset in offsets if offset is not None)
    return [
        Cell(offsets[:row].count(offset), sharers[offset], channel_count)
        if offset is not None and sharers[offset] > 1
        else None
        for row, offset in enumerate(offsets)
    ]
