"""Radios that sometimes misjudge whether they collided."""

from dataclasses import replace

import numpy as np

from airlink.plan import SILENT
from channel_broker.channels.air import Air, Flags, Ints, Layer, Outcome, SlotOutcome
from channel_broker.channels.draws import SiteDraws


class SensingErrorAir(Layer):
    """Adds false alarms and missed detections to the collision flag.

    Only the flag changes: a false alarm keeps its reward, and a missed collision still earns 0.
    """

    def __init__(self, truth: Air, false_alarm: float, miss: float, draws: SiteDraws) -> None:
        super().__init__(truth)
        self.steady = False
        self._false_alarm = false_alarm
        self._miss = miss
        self._draws = draws
        self._ahead = draws.by_slot()

    def resolve(self, start: int, slots: int, channels: Ints) -> Outcome:
        outcome = self._inner.resolve(start, slots, channels)
        return replace(outcome, sensed=self._with_errors(start, slots, channels, outcome.sensed))

    def busy(self, start: int, slots: int, channels: Ints, tuned: Ints) -> Flags:
        return self._with_errors(start, slots, tuned, super().busy(start, slots, channels, tuned))

    def _with_errors(self, start: int, slots: int, channels: Ints, flags: Flags) -> Flags:
        numbers = self._draws.block(start, slots)
        alarmed = (numbers < self._false_alarm) & (channels != SILENT)
        return np.where(flags, numbers >= self._miss, alarmed)

    def resolve_slot(self, slot: int, channels: list[int]) -> SlotOutcome:
        flags, rewards = self._inner.resolve_slot(slot, channels)
        return self._slot_with_errors(slot, channels, flags), rewards

    def sense_slot(self, slot: int, channels: list[int]) -> list[bool]:
        return self._slot_with_errors(slot, channels, self._inner.sense_slot(slot, channels))

    def _slot_with_errors(self, slot: int, channels: list[int], flags: list[bool]) -> list[bool]:
        false_alarm, miss = self._false_alarm, self._miss
        return [
            number >= miss if flag else number < false_alarm and channel != SILENT
            for number, flag, channel in zip(self._ahead.at(slot), flags, channels, strict=True)
        ]
