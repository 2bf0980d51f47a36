"""Plays a recorded block against the air again.

Records hold every slot's channels, but only the totals of the rewards. Draws are a function of
seed, site and slot, so the reward of each slot can be drawn again.
"""

from collections.abc import Iterator

import numpy as np

from airlink.limits import MAX_BLOCK_CELLS
from airlink.records import Block
from channel_broker.channels.air import Air, Ints, Outcome
from channel_broker.radio.acknowledgements import unanswered


def redraw(air: Air, block: Block, first: int, end: int) -> Iterator[tuple[Ints, Ints, Outcome]]:
    """Yield the block's slots from `first` up to `end`, in pieces.

    A piece is its slots' numbers, the stretch of the block that each lies in, and their outcome.
    """
    channels = np.reshape(block.channels, (-1, len(block.rewards))).astype(np.int64)
    ends, step = block.start + np.cumsum(block.lengths), MAX_BLOCK_CELLS // channels.shape[1]
    unheard = np.zeros(channels.shape, np.bool_)
    unheard.flat[block.unheard] = True
    for start in range(first, end, step):
        slots = np.arange(start, min(start + step, end))
        stretches = np.searchsorted(ends, slots, side="right")
        held = stretches[:1] if stretches[0] == stretches[-1] else stretches
        outcome = air.resolve(start, len(slots), channels[held].T.copy())
        yield slots, stretches, unanswered(air, outcome, unheard[held].T)
