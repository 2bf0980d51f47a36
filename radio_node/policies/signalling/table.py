"""What a node has measured itself, and the table of everybody's means that all nodes share.

The table holds only integers, and changes only by messages, so it is the same on every node.
"""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from radio_node.policies.signalling.transceiver import Flags, Floats, Ints, SlotTotals

FULL = 2**16  # a reward of 1
_MARGIN_BITS = 5
_MARGINS = [math.isqrt(2 << code) for code in range(2**_MARGIN_BITS)]  # half octaves up to FULL


class Samples:
    """This node's own measurements of each channel.

    A slot lost to an interferer counts as 0, as it does in the true mean.
    """

    def __init__(self, channels: int) -> None:
        self._totals = np.zeros((3, channels))

    def add(self, pattern: Ints, heard: SlotTotals) -> None:
        for total, row in zip(
            self._totals, (heard.slots, heard.reward, heard.squares), strict=True
        ):
            total += np.bincount(pattern, row, len(total))

    def estimates(self, confidence: float) -> tuple[Floats, Floats]:
        """Each channel's mean, and its margin of error."""
        slots, rewards, squares = self._totals
        slots = np.maximum(slots, 1)
        means = rewards / slots
        variances = np.maximum(squares / slots - means**2, 0)
        # The second term allows for one outlier that has not shown up yet.
        return means, confidence * np.sqrt(variances / slots) + 1 / slots


class SharedTable:
    """Every node's estimated means, a row for each rank. Each is taken to lie from `low` to `high`.

    A message cuts each interval that it is asked about into equal cells, and names the cell of the
    new estimate. One margin, the widest, then goes on both sides of all those cells.
    """

    def __init__(self, nodes: int, channels: int, bits: int) -> None:
        self.low = np.zeros((nodes, channels), dtype=np.int64)
        self.high = np.full((nodes, channels), FULL, dtype=np.int64)
        self.mean = self.high // 2
        self._bits = bits

    def lengths(self, asked: Flags) -> list[int]:
        """The length of each node's message, in bits."""
        counts = asked.sum(axis=1).tolist()
        return [count and count * self._bits + _MARGIN_BITS for count in counts]

    def encode(self, rank: int, asked: Flags, means: Floats, margins: Floats) -> Flags:
        """Return this node's message: the code of its margin, then a cell for each entry asked."""
        which = asked[rank]
        if not which.any():
            return np.zeros(0, dtype=np.bool_)
        low, high, values = self.low[rank, which], self.high[rank, which], means[which] * FULL
        inside = np.clip(values, low, high)
        cells = np.minimum((inside - low) * 2**self._bits // (high - low), 2**self._bits - 1)
        margin = min(FULL, (margins[which] * FULL + abs(values - inside)).max())
        code = np.searchsorted(_MARGINS, margin)
        return np.concatenate([_to_bits([code], _MARGIN_BITS), _to_bits(cells, self._bits)])

    def update(self, asked: Flags, messages: Sequence[Flags]) -> None:
        """Narrow the asked entries by every node's message."""
        counts = asked.sum(axis=1)
        if not (sent := list(compress(messages, counts))):
            return
        codes = _from_bits(np.concatenate([bits[:_MARGIN_BITS] for bits in sent]), _MARGIN_BITS)
        margin = np.repeat(np.take(_MARGINS, codes), counts[counts > 0])
        cells = _from_bits(np.concatenate([bits[_MARGIN_BITS:] for bits in sent]), self._bits)
        low, span = self.low[asked], self.high[asked] - self.low[asked]
        bottom, top = (low + (span * edge >> self._bits) for edge in (cells, cells + 1))
        self.low[asked] = np.maximum(bottom - margin, 0)
        self.high[asked] = np.minimum(top + margin, FULL)
        self.mean[asked] = (bottom + top) // 2


def _to_bits(numbers: ArrayLike, size: int) -> Flags:
    shifted = np.asarray(numbers, dtype=np.int64)[:, None] >> np.arange(size)
    return (shifted & 1).astype(np.bool_).ravel()


def _from_bits(bits: Flags, size: int) -> Ints:
    numbers: Ints = bits.reshape(-1, size) @ (1 << np.arange(size))
    return numbers
