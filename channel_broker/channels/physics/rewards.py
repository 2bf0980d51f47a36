"""What a slot earns at an SINR: a rate, or a packet that arrives by a formula or as measured."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from airlink.limits import REWARD_SCALE
from channel_broker.channels.air import Flags, Floats, Ints
from channel_broker.channels.draws import SiteDraws, Stream, in_groups
from channel_broker.channels.physics.fading import Gains
from channel_broker.channels.physics.rates import Rate


class RewardModel(Protocol):
    """Turns each site's SINR into its reward.

    The SINR is a ratio before fading, and 0 if the slot is lost. Drawn rewards are in millionths.
    """

    def mean(self, channels: Ints, sinr: Floats) -> Floats:
        """The expected rewards, from 0 to 1, in the shape of `sinr`."""

    def block(self, start: int, slots: int, channels: Ints, sinr: Floats) -> Floats:
        """Draw the rewards of a range of slots, with a row per site and a column per slot."""

    def one(self, slot: int, channels: list[int], sinr: Sequence[float]) -> list[int]:
        """Draw each site's reward in one slot."""


class FadedRate(NamedTuple):
    """A reward that is the data rate at the slot's faded SINR."""

    rate: Rate
    gains: Gains

    def mean(self, channels: Ints, sinr: Floats) -> Floats:
        return self.rate.mean(sinr)

    def block(self, start: int, slots: int, channels: Ints, sinr: Floats) -> Floats:
        faded = self.gains.block(start, slots, channels)
        faded *= sinr
        return self.rate.millionths(faded)

    def one(self, slot: int, channels: list[int], sinr: Sequence[float]) -> list[int]:
        # numpy's logarithm, as in `block`: Python's may differ in the last bit.
        rewards = self.rate.millionths(self.gains.one(slot, channels) * sinr)
        return list(map(int, rewards.tolist()))


class FadedPackets:
    """A reward of 1 or 0, for a packet whose chance to arrive `rate` gives at the faded SINR."""

    def __init__(self, rate: Rate, gains: Gains, seed: int, sites: Sequence[int]) -> None:
        self._rate, self._gains = rate, gains
        self._draws = SiteDraws(seed, Stream.PACKET, sites)
        self._ahead = self._draws.by_slot()

    def mean(self, channels: Ints, sinr: Floats) -> Floats:
        return self._rate.mean(sinr)

    def block(self, start: int, slots: int, channels: Ints, sinr: Floats) -> Floats:
        faded = self._gains.block(start, slots, channels) if self._rate.fading else None
        rewards = np.empty((len(sinr), slots))
        for rows in in_groups(len(sinr), slots):
            chance = self._rate.reward(sinr[rows] if faded is None else faded[rows] * sinr[rows])
            arrived = self._draws.block(start, slots, rows) < chance
            np.multiply(arrived, REWARD_SCALE, out=rewards[rows])
        return rewards

    def one(self, slot: int, channels: list[int], sinr: Sequence[float]) -> list[int]:
        chances = self._rate.reward(self._gains.one(slot, channels) * sinr).tolist()
        pairs = zip(self._ahead.at(slot), chances, strict=True)
        return [REWARD_SCALE if drawn < chance else 0 for drawn, chance in pairs]


class MeasuredPackets:
    """A reward of 1 or 0, for a packet that arrives as often as a trace measured.

    The SINR only says whether the packet survived the other senders, which it did if that is above
    0.
    """

    def __init__(self, delivery: Floats, seed: int, sites: Sequence[int]) -> None:
        self.delivery = delivery
        self._draws = SiteDraws(seed, Stream.REWARD, sites)
        self._ahead = self._draws.by_slot()
        self._chances = np.pad(delivery, ((0, 0), (0, 1)))  # SILENT indexes this last column
        self._rows = self._chances.tolist()

    def mean(self, channels: Ints, sinr: Floats) -> Floats:
        means: Floats = np.take_along_axis(self._chances, channels, axis=1) * (sinr > 0)
        return means

    def block(self, start: int, slots: int, channels: Ints, sinr: Floats) -> Floats:
        arrived: Flags = self._draws.block(start, slots) < self.mean(channels, sinr)
        return np.where(arrived, float(REWARD_SCALE), 0.0)

    def one(self, slot: int, channels: list[int], sinr: Sequence[float]) -> list[int]:
        return [
            REWARD_SCALE if level and drawn < row[channel] else 0
            for row, drawn, channel, level in zip(
                self._rows, self._ahead.at(slot), channels, sinr, strict=True
            )
        ]
