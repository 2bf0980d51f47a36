"""How far a plan has been played, and what has come of it.

The channel broker keeps this for the plan on air, and a node for a long plan that it sends in
pieces. Both step through the plan by the one rule in `PlanProgress.count`.
"""

from array import array
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import Field

from airlink.limits import REWARD_SCALE
from airlink.packed import BITS, INDEXES, REALS, Bits, Indexes, Reals
from airlink.plan import FULL_QUEUE, SILENT, CheckedPlan, Feedback, entries_from, slot_detail

_SILENT_BYTES = array(INDEXES.code, [SILENT]).tobytes()


@dataclass(slots=True)
class SlotLog:
    """Slot-by-slot feedback, kept only for plans that ask for it."""

    channels: Indexes = field(default_factory=INDEXES.empty)
    rewards: Reals = field(default_factory=REALS.empty)
    collided: Bits = field(default_factory=BITS.empty)

    def add_bytes(self, channels: Any, rewards: Any, collided: bytes) -> None:
        """Add many slots, each list given as the bytes of its array type."""
        log: Any = self
        log.channels.frombytes(channels)
        log.rewards.frombytes(rewards)
        log.collided.frombytes(collided)


@dataclass(slots=True)
class PlanProgress:
    """A plan, the cursor into its list of channels, and the sums for its feedback."""

    plan: CheckedPlan
    left: int  # slots to go; 0 once the plan has ended, early or not
    log: Annotated[SlotLog | None, Field(alias="trace")] = None
    cursor: int = 0
    done: int = 0
    missed: int = 0
    reward: int = 0  # in millionths, so that the sum does not depend on how slots are grouped
    collisions: int = 0
    channel: int = SILENT  # in the last slot
    collided: bool = False  # in the last slot
    streak: int = 0  # flags in a row so far, if the plan has an `in_a_row` above 1
    sent: int = 0
    waiting: int = FULL_QUEUE

    def count(
        self, slots: int, reward: int, collisions: int, strikes: int, channel: int, collided: bool
    ) -> None:
        """Add some slots, and step or stop the plan.

        A *strike* is a flag, or with an `in_a_row` above 1 that many flags in a row.
        """
        plan = self.plan
        self.done += slots
        self.reward += reward
        self.collisions += collisions
        self.channel, self.collided = channel, collided
        self.left = 0 if strikes and plan.stop_on_collision else self.left - slots
        if self.left:
            steps = slots if plan.step == "slot" else strikes
            self.cursor = (self.cursor + steps) % len(plan.channels)

    def skip(self, slots: int) -> None:
        """Add slots in which the radio did nothing."""
        self.count(slots, 0, 0, 0, SILENT, False)
        if self.plan.feedback == "slots":
            self.slot_log().add_bytes(_SILENT_BYTES * slots, bytes(8 * slots), bytes(slots))

    def miss(self, most: int) -> int:
        """Skip real-time slots that passed before the plan was on air, and return how many."""
        slots = min(most, self.left)
        self.missed += slots
        self.skip(slots)
        return slots

    def coming(self, count: int) -> Indexes:
        """The next entries of the plan's list, beginning with the present one."""
        return entries_from(self.plan.channels, self.cursor, count)

    def slot_log(self) -> SlotLog:
        self.log = log = self.log or SlotLog()
        return log

    def feedback(self) -> Feedback:
        reward, log = self.reward / REWARD_SCALE, self.log
        detail = slot_detail(log.channels, log.rewards, log.collided) if log else None
        totals = self.done, reward, self.collisions, self.channel, self.collided, self.missed
        return Feedback(*totals, detail, self.sent, self.waiting)
