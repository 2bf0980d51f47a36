"""Radios that sometimes misjudge whether they collided."""

from dataclasses import replace

import numpy as np

from airlink.plan import SILENT
from channel_broker.channels.air import Air, Ints, Outcome, SlotOutcome
from channel_broker.channels.draws import SiteDraws


class MisheardAir(Air):
    """Changes only the sensed flag: a false alarm keeps its reward, and a miss still earns 0."""

    steady = False

    def __init__(self, truth: Air, false_alarm: float, miss: float, draws: SiteDraws) -> None:
        self.means = truth.means
        self.snr_db = truth.snr_db
        self._truth = truth
        self._false_alarm = false_alarm
        self._miss = miss
        self._draws = draws
        self._ahead = draws.by_slot()

    def resolve(self, start: int, slots: int, channels: Ints) -> Outcome:
        outcome = self._truth.resolve(start, slots, channels)
        numbers = self._draws.block(start, slots)
        alarmed = (numbers < self._false_alarm) & (channels != SILENT)
        return replace(outcome, sensed=np.where(outcome.sensed, numbers >= self._miss, alarmed))

    def resolve_slot(self, slot: int, channels: list[int]) -> SlotOutcome:
        flags, rewards = self._truth.resolve_slot(slot, channels)
        return self._mishear(slot, channels, flags), rewards

    def sense_slot(self, slot: int, channels: list[int]) -> list[bool]:
        return self._mishear(slot, channels, self._truth.sense_slot(slot, channels))

    def _mishear(self, slot: int, channels: list[int], flags: list[bool]) -> list[bool]:
        false_alarm, miss = self._false_alarm, self._miss
        return [
            number >= miss if flag else number < false_alarm and channel != SILENT
            for number, flag, channel in zip(self._ahead.at(slot), flags, channels, strict=True)
        ]
