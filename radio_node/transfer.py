"""Sends one plan of a policy in pieces that fit a message, and joins their feedback.

With pieces of one slot this is `--per-slot`. The policy cannot tell the difference.
"""

from airlink.limits import MAX_SLOT, REWARD_SCALE
from airlink.messages import FeedbackMessage
from airlink.plan import SILENT, CheckedPlan, Feedback, entries_from, slot_detail


class Transfer:
    def __init__(self, plan: CheckedPlan, *, piece: int) -> None:
        self.plan = plan
        self.left = plan.slots
        self._entries = entries = plan.channels
        self.streak = 0  # flags in a row, which the next piece goes on counting
        self._cursor = 0
        self._reward = 0  # in millionths, so that the sum does not depend on the pieces
        self._feedback = Feedback(0, 0.0, 0, SILENT, False)
        self._detailed = plan.feedback == "slots"
        self._channels: list[int] = []
        self._rewards: list[float] = []
        self._collided: list[bool] = []
        bounded = self._detailed or len(entries) > piece or piece == 1
        self._longest = piece if bounded else MAX_SLOT

    def piece(self) -> tuple[list[int], int]:
        """The list and length of the next message."""
        slots = min(self.left, self._longest)
        return list(
            entries_from(self._entries, self._cursor, min(slots, len(self._entries)))
        ), slots

    def absorb(self, message: FeedbackMessage) -> None:
        self._reward += round(message.reward * REWARD_SCALE)
        self._feedback.collisions += message.collisions
        self.streak = message.streak
        strikes = message.collisions if self.plan.in_a_row == 1 else message.strikes
        self._step(message.slots, message.missed, strikes)
        self._feedback.channel, self._feedback.collided = message.channel, message.collided
        if self._detailed:
            self._channels += message.slot_channels or ()
            self._rewards += message.slot_rewards or ()
            self._collided += message.slot_collided or ()

    def miss(self, most: int) -> int:
        """Give up slots that are already past, without asking the broker. Returns how many."""
        slots = min(most, self.left)
        self._step(slots, slots, 0)
        self._feedback.channel, self._feedback.collided = SILENT, False
        if self._detailed:
            self._channels += [SILENT] * slots
            self._rewards += [0.0] * slots
            self._collided += [False] * slots
        return slots

    def feedback(self) -> Feedback:
        self._feedback.reward = self._reward / REWARD_SCALE
        if self._detailed:
            self._feedback.detail = slot_detail(self._channels, self._rewards, self._collided)
        return self._feedback

    def _step(self, slots: int, missed: int, strikes: int) -> None:
        self.left = 0 if strikes and self.plan.stop_on_collision else self.left - slots
        steps = slots if self.plan.step == "slot" else strikes
        self._cursor = (self._cursor + steps) % len(self._entries)
        self._feedback.slots += slots
        self._feedback.missed += missed
