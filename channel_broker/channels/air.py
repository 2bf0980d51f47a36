"""The air between a fixed set of sites under fixed conditions.

An `Air` only describes: it has each link's level, what a level earns, and the true means that
follow. The slot loop draws the slots. Arrays have a row for each site.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from channel_broker.channels.interferers import InterferenceSource

MEAN_DECIMALS = 9  # true means are recorded, and compared, to this many

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Index = Ints | slice


def ack_length(packet_bytes: int) -> float:
    """An acknowledgement's length on air over a packet's. It has 5 bytes, and both have 6 more."""
    return (5 + 6) / (packet_bytes + 6)


USUAL_ACK_LENGTH = ack_length(50)


class WayBack(NamedTuple):
    """What the acknowledgements of some sites meet on each channel."""

    length: float  # as `ack_length` gives it
    chances: Floats  # that one returns; NaN where its level and the packet's fade decide
    signal: Floats  # that level, as an SNR


class RewardModel(Protocol):
    """What a link earns at an SINR. `physics/rewards.py` has the kinds."""

    def mean(self, rows: Index, channels: Index, sinr: Floats) -> Floats:
        """The expected rewards, from 0 to 1. The SINR is a ratio before fading, and 0 if lost."""


class Air:
    """An air under the collision rule: a slot is lost if anybody else is on its channel."""

    def __init__(
        self,
        reward_model: RewardModel,
        signal: Floats,
        snr_db: Floats | None,
        interferers: Sequence[InterferenceSource],
    ) -> None:
        """`signal` is the SNR as a ratio. It is 1 in a model without levels, which has no dB."""
        self.reward_model, self.signal, self.interferers = reward_model, signal, interferers
        self.snr_db = snr_db  # -inf where a link is never heard
        self._rows = np.arange(len(signal))[:, None]
        self._everywhere = np.tile(np.arange(signal.shape[1]), (len(signal), 1))
        self.means = self._means_alone()  # on each channel, with no other node on air

    @cached_property
    def free(self) -> Floats:
        """By channel: the share of slots in which no interferer sends."""
        free = np.ones(self.signal.shape[1])
        for interferer in self.interferers:
            free[interferer.channels] *= 1 - interferer.settings.duty
        return free

    def _means_alone(self) -> Floats:
        return self.reward_model.mean(self._rows, self._everywhere, self.signal) * self.free


def as_levels(decibels: Floats) -> list[Any]:
    """Convert levels to nested lists for JSON, with None for -inf and NaN."""
    levels: list[Any] = np.where(np.isfinite(decibels), decibels, np.array(None)).tolist()
    return levels
