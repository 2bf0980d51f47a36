"""The collision rule for links with a level: any overlap loses the slot."""

import numpy as np

from channel_broker.channels.air import (
    Air,
    Floats,
    Ints,
    Outcome,
    SlotOutcome,
    overlaps,
    slot_overlaps,
)
from channel_broker.channels.physics.rates import db_to_ratio
from channel_broker.channels.physics.rewards import RewardModel


class CollisionAir(Air):
    """An air in which a site that is alone on its channel earns what its SNR gives."""

    def __init__(self, snr_db: Floats, reward_model: RewardModel) -> None:
        site_count, self._channel_count = snr_db.shape
        self.snr_db: Floats | None = snr_db
        everywhere = np.tile(np.arange(self._channel_count), (site_count, 1))
        self.means = reward_model.mean(everywhere, db_to_ratio(snr_db))
        self._reward_model = reward_model
        self._snr = np.pad(db_to_ratio(snr_db), ((0, 0), (0, 1)))  # SILENT indexes this last column
        self._snr_rows = self._snr.tolist()

    def resolve(self, start: int, slots: int, channels: Ints) -> Outcome:
        collided = overlaps(channels, self._channel_count)
        snr = np.take_along_axis(self._snr, channels, axis=1) * ~collided
        return Outcome(collided, collided, self._reward_model.block(start, slots, channels, snr))

    def resolve_slot(self, slot: int, channels: list[int]) -> SlotOutcome:
        collided = slot_overlaps(channels, self._channel_count)
        snr = [
            0.0 if lost else row[channel]
            for row, channel, lost in zip(self._snr_rows, channels, collided, strict=True)
        ]
        return collided, self._reward_model.one(slot, channels, snr)

    def sense_slot(self, slot: int, channels: list[int]) -> list[bool]:
        return slot_overlaps(channels, self._channel_count)
