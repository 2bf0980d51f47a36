"""The scheduler, which gives each link of `tsch` the network's clock and a channel offset.

Under traffic it also divides time: links that have the same offset take turns.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from channel_broker.channels.air import Floats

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


def turns(offsets: Sequence[int | None]) -> list[tuple[int, int]]:
    """Each link's turn, and how many share its offset. Both are 0 if it need not take turns."""
    sharers, before = Counter(offsets), Counter[int | None]()
    found = []
    for offset in offsets:
        shared = offset is not None and sharers[offset] > 1
        found.append((before[offset], sharers[offset]) if shared else (0, 0))
        before[offset] += 1
    return found
