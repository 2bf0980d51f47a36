"""Sends one plan of a policy in pieces that fit a message, and joins their feedback.

With pieces of one slot this is `--per-slot`. The policy cannot tell the difference.
"""

from airlink.limits import MAX_SLOT, REWARD_SCALE
from airlink.messages import FeedbackMessage
from airlink.plan import CheckedPlan
from airlink.progress import PlanProgress


class Transfer(PlanProgress):
    """A plan on its way to the channel broker, one piece at a time."""

    def __init__(self, plan: CheckedPlan, *, piece: int) -> None:
        super().__init__(plan, plan.slots)
        bounded = plan.feedback == "slots" or len(plan.channels) > piece or piece == 1
        self._longest = piece if bounded else MAX_SLOT

    def piece(self) -> tuple[list[int], int]:
        """The list of channels and the number of slots for the next message."""
        slots = min(self.left, self._longest)
        return list(self.coming(min(slots, len(self.plan.channels)))), slots

    def absorb(self, message: FeedbackMessage) -> None:
        """Take the feedback of a piece."""
        reward, flags = round(message.reward * REWARD_SCALE), message.collisions
        strikes = flags if self.plan.in_a_row == 1 else message.strikes
        self.count(message.slots, reward, flags, strikes, message.channel, message.collided)
        self.missed += message.missed
        self.sent += message.transmissions
        self.streak, self.waiting = message.streak, message.waiting
        if self.plan.feedback == "slots":
            log = self.slot_log()
            log.channels.extend(message.slot_channels or ())
            log.rewards.extend(message.slot_rewards or ())
            log.collided.extend(message.slot_collided or ())
