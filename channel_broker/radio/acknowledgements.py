"""Radios that learn only whether an acknowledgement came."""

import numpy as np

from airlink.limits import REWARD_SCALE
from airlink.plan import SILENT
from channel_broker.channels.air import Air, Flags, Ints, Layer, Outcome, SlotOutcome
from channel_broker.channels.draws import SiteDraws, in_groups


def unanswered(air: Air, outcome: Outcome, unheard: Flags) -> Outcome:
    """The outcome, given the probes that had no receiver. Those earn nothing."""
    outcome.rewards *= ~unheard
    if isinstance(air, AcknowledgedAir):
        outcome.sensed = outcome.sensed | unheard
    return outcome


class AcknowledgedAir(Layer):
    """An air in which a reward is 1 or 0, and the flag marks each 0.

    A slot's exact reward becomes the chance of a 1, so every mean stays as it is.
    """

    def __init__(self, truth: Air, draws: SiteDraws) -> None:
        super().__init__(truth)
        self.steady = False
        self._draws = draws
        self._ahead = draws.by_slot()

    def resolve(self, start: int, slots: int, channels: Ints) -> Outcome:
        outcome = self._inner.resolve(start, slots, channels)
        lost = np.empty(outcome.rewards.shape, np.bool_)
        for rows in in_groups(len(lost), slots):
            drawn, rewards = self._draws.block(start, slots, rows), outcome.rewards[rows]
            drawn *= REWARD_SCALE
            np.multiply(
                ~np.greater_equal(drawn, rewards, out=lost[rows]), REWARD_SCALE, out=rewards
            )
        lost &= channels != SILENT
        outcome.sensed = lost
        return outcome

    def resolve_slot(self, slot: int, channels: list[int]) -> SlotOutcome:
        chances = self._inner.resolve_slot(slot, channels)[1]
        rewards = [
            REWARD_SCALE if drawn * REWARD_SCALE < chance else 0
            for drawn, chance in zip(self._ahead.at(slot), chances, strict=True)
        ]
        pairs = zip(rewards, channels, strict=True)
        return [not reward and channel != SILENT for reward, channel in pairs], rewards
