"""Measured delivery: in each slot a packet arrives, for a reward of 1, or it does not."""

from collections.abc import Sequence

import numpy as np

from airlink.limits import REWARD_SCALE
from channel_broker.channels.air import (
    Air,
    Flags,
    Floats,
    Ints,
    Outcome,
    SlotOutcome,
    overlaps,
    slot_overlaps,
)
from channel_broker.channels.draws import SiteDraws, Stream


class Packets:
    """A packet that survives its neighbours, which an SINR above 0 shows, arrives as measured."""

    def __init__(self, delivery: Floats, seed: int, sites: Sequence[int]) -> None:
        self.delivery = delivery
        self.draws = SiteDraws(seed, Stream.REWARD, sites)
        self.ahead = self.draws.by_slot()
        self._chances = np.pad(delivery, ((0, 0), (0, 1)))  # SILENT indexes this last column

    def mean(self, channels: Ints, sinr: Floats) -> Floats:
        means: Floats = np.take_along_axis(self._chances, channels, axis=1) * (sinr > 0)
        return means

    def block(self, start: int, slots: int, channels: Ints, sinr: Floats) -> Floats:
        return _rewards(self.draws.block(start, slots) < self.mean(channels, sinr))

    def one(self, slot: int, column: Ints, sinr: Floats) -> Floats:
        return _rewards(np.array(self.ahead.at(slot))[:, None] < self.mean(column, sinr))


def _rewards(arrived: Flags) -> Floats:
    return np.where(arrived, float(REWARD_SCALE), 0.0)


class DeliveryAir(Air):
    """Under the collision rule."""

    def __init__(self, packets: Packets) -> None:
        self.means = packets.delivery
        self._packets = packets
        self._channel_count = self.means.shape[1]
        self._rows = [[*row, 0.0] for row in self.means.tolist()]

    def resolve(self, start: int, slots: int, channels: Ints) -> Outcome:
        collided = overlaps(channels, self._channel_count)
        return Outcome(
            collided,
            collided,
            self._packets.block(start, slots, channels, np.where(collided, 0.0, 1.0)),
        )

    def resolve_slot(self, slot: int, channels: list[int]) -> SlotOutcome:
        collided = slot_overlaps(channels, self._channel_count)
        rewards = [
            REWARD_SCALE if drawn < row[channel] and not lost else 0
            for row, drawn, channel, lost in zip(
                self._rows, self._packets.ahead.at(slot), channels, collided, strict=True
            )
        ]
        return collided, rewards

    def sense_slot(self, slot: int, channels: list[int]) -> list[bool]:
        return slot_overlaps(channels, self._channel_count)
