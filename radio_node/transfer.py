"""Sends one plan of a policy in pieces that fit a message, and joins their feedback.

With pieces of one slot this is `--per-slot`. The policy cannot tell the difference.
"""

import numpy as np

from airlink.limits import MAX_SLOT, REWARD_SCALE
from airlink.messages import FeedbackMessage
from airlink.plan import SILENT, Feedback, Plan, SlotDetail, entries_from

MAX_DETAIL_SLOTS = 50_000_000


class BadPlanError(ValueError):
    """The policy yielded something that no radio could play."""


def _checked(plan: object, channel_count: int) -> tuple[list[int], int]:
    """The plan's list and length, in plain integers."""
    if not isinstance(plan, Plan):
        raise BadPlanError(f"a policy yields Plan(...), not {plan!r:.80}")
    (entries, lowest, highest), slots = _whole_numbers(plan.channels), plan.slots
    if lowest < SILENT or highest >= channel_count:
        wrong = lowest if lowest < SILENT else highest
        raise BadPlanError(
            f"channel {wrong} does not exist: use 0 to {channel_count - 1}, or SILENT"
        )
    if not (type(slots) is int or isinstance(slots, np.integer)) or slots < 1:
        raise BadPlanError(f"slots must be a whole number from 1 up, not {slots!r:.80}")
    if plan.step not in ("slot", "collision"):
        raise BadPlanError(f'step must be "slot" or "collision", not {plan.step!r:.80}')
    if plan.feedback != "totals":
        if plan.feedback != "slots":
            raise BadPlanError(f'feedback must be "totals" or "slots", not {plan.feedback!r:.80}')
        if slots > MAX_DETAIL_SLOTS:
            raise BadPlanError(f'feedback="slots" is limited to {MAX_DETAIL_SLOTS:,} slots a plan')
    return entries, int(slots) if slots < MAX_SLOT else MAX_SLOT


def _whole_numbers(channels: object) -> tuple[list[int], int, int]:
    if type(channels) is int or isinstance(channels, np.integer):
        return [int(channels)], int(channels), int(channels)
    try:
        array = np.atleast_1d(np.asarray(channels))
    except ValueError:
        array = np.empty(0)
    if array.ndim != 1 or not array.size or array.dtype.kind not in "iu":
        raise BadPlanError(f"channels must be a whole number or a list of them: {channels!r:.80}")
    return array.tolist(), int(array.min()), int(array.max())


class Transfer:
    def __init__(self, plan: Plan, channel_count: int, *, piece: int) -> None:
        entries, slots = _checked(plan, channel_count)
        self.plan = plan
        self.left = slots
        self._entries = entries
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
        return entries_from(self._entries, self._cursor, min(slots, len(self._entries))), slots

    def absorb(self, message: FeedbackMessage) -> None:
        self._reward += round(message.reward * REWARD_SCALE)
        self._step(message.slots, message.missed, message.collisions)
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
            self._feedback.detail = SlotDetail(
                np.array(self._channels, dtype=np.int64),
                np.array(self._rewards, dtype=np.float64),
                np.array(self._collided, dtype=np.bool_),
            )
        return self._feedback

    def _step(self, slots: int, missed: int, collisions: int) -> None:
        self.left = 0 if collisions and self.plan.stop_on_collision else self.left - slots
        steps = slots if self.plan.step == "slot" else collisions
        self._cursor = (self._cursor + steps) % len(self._entries)
        self._feedback.slots += slots
        self._feedback.missed += missed
        self._feedback.collisions += collisions
