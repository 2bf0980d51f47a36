"""The air between a fixed set of sites under fixed conditions: who collides, who earns what.

Arrays have a row per site. `channels` has a column per slot, or a single column when every site
stays put; results that depend only on `channels` keep its width, which makes long holds cheap.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from airlink.plan import SILENT

MEAN_DECIMALS = 9  # true means are recorded, and compared, to this many
_LONG_ROW = 1000  # from this length on, a call for each row counts faster than one sum for all

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


@dataclass(slots=True)
class Outcome:
    """What happened in a range of slots."""

    collided: Flags  # with another node; one column, or one per slot
    sensed: Flags  # the flag that the radio raised; one column, or one per slot
    rewards: Floats  # in whole millionths; one column per slot
    jammed: Flags | None = None  # lost to an outside interferer; one column, or one per slot
    means: Floats | None = None  # as wide as `collided`; only where neighbours alter a true mean

    def first(self, slots: int) -> "Outcome":
        """The outcome of only the first slots."""
        return Outcome(
            self.collided[:, :slots],
            self.sensed[:, :slots],
            self.rewards[:, :slots],
            None if self.jammed is None else self.jammed[:, :slots],
            None if self.means is None else self.means[:, :slots],
        )


SlotOutcome = tuple[list[bool], list[int]]  # what each radio saw of one slot: flags and rewards


class Air(ABC):
    """Decides what each site senses and earns, given the channels on which all of them send.

    A model must define `resolve`. It may override the one-slot methods, but only for speed.
    """

    means: Floats  # the true mean reward of each site on each channel, with no other node on air
    snr_db: Floats | None = None  # -inf where a link is never heard
    steady: bool = True  # whether the same channels always raise the same flags

    @abstractmethod
    def resolve(self, start: int, slots: int, channels: Ints) -> Outcome:
        """Play `slots` slots from `start`. This must be pure, since the engine may ask twice."""

    def resolve_slot(self, slot: int, channels: list[int]) -> SlotOutcome:
        """Play one slot."""
        outcome = self.resolve(slot, 1, np.array(channels, dtype=np.int64)[:, None])
        return outcome.sensed[:, 0].tolist(), outcome.rewards[:, 0].astype(np.int64).tolist()

    def sense_slot(self, slot: int, channels: list[int]) -> list[bool]:
        """Return only the flags of one slot, for plans that step on a collision."""
        return self.resolve_slot(slot, channels)[0]

    def busy(self, start: int, slots: int, channels: Ints, tuned: Ints) -> Flags:
        """Whether each site would find its channel in `tuned` busy, given who sends where."""
        width = self.means.shape[1] + 1
        columns = np.arange(channels.shape[1]) * width + 1
        senders = np.bincount((channels + columns).ravel(), minlength=len(columns) * width)
        heard: Flags = (senders[tuned + columns] > 0) & (tuned != SILENT)
        return heard


class Layer(Air):
    """An air that wraps another to add one effect, such as interferers or sensing errors."""

    def __init__(self, inner: Air) -> None:
        self.means, self.snr_db, self.steady = inner.means, inner.snr_db, inner.steady
        self._inner = inner

    def busy(self, start: int, slots: int, channels: Ints, tuned: Ints) -> Flags:
        return self._inner.busy(start, slots, channels, tuned)


def overlaps(channels: Ints, channel_count: int) -> Flags:
    """Return who collides under the paper's rule, which is everyone who shares a channel."""
    cells = channels + (np.arange(channels.shape[1]) * (channel_count + 1) + 1)
    shared: Flags = np.bincount(cells.ravel())[cells] > 1
    shared &= channels != SILENT
    return shared


def slot_overlaps(channels: Sequence[int], channel_count: int) -> list[bool]:
    """`overlaps` for one slot."""
    senders = [0] * (channel_count + 1)
    for channel in channels:
        senders[channel] += 1
    senders[SILENT] = 0
    return [senders[channel] > 1 for channel in channels]


def count_rows(flags: Flags, slots: int) -> list[int]:
    """The raised flags in each row. A single column stands for every slot."""
    if flags.shape[1] == 1:
        return [slots * flag for flag in flags[:, 0].tolist()]
    if flags.shape[1] < _LONG_ROW:
        counts: list[int] = flags.sum(axis=1).tolist()
        return counts
    return [int(np.count_nonzero(row)) for row in flags]


def as_levels(decibels: Floats) -> list[Any]:
    """Convert levels to nested lists for JSON, with None for -inf and NaN."""
    levels: list[Any] = np.where(np.isfinite(decibels), decibels, np.array(None)).tolist()
    return levels
