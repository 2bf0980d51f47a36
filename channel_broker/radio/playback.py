"""How far one node's plan has been played, and what its radio has seen so far."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from airlink.limits import REWARD_SCALE
from airlink.packed import BITS, INDEXES, REALS, Bits, Indexes, Reals
from airlink.plan import SILENT, CheckedPlan, Feedback, slot_detail


@dataclass(slots=True)
class SlotLog:
    """Slot-by-slot feedback, kept only for plans that ask for it."""

    channels: Indexes = field(default_factory=INDEXES.empty)
    rewards: Reals = field(default_factory=REALS.empty)
    collided: Bits = field(default_factory=BITS.empty)


@dataclass(slots=True)
class Playback:
    plan: CheckedPlan
    left: int  # slots to go; 0 once the plan has ended, early or not
    trace: SlotLog | None = None
    cursor: int = 0
    done: int = 0
    missed: int = 0
    reward: int = 0  # in millionths
    collisions: int = 0
    channel: int = SILENT
    collided: bool = False
    streak: int = 0  # this and the next: only with an `in_a_row` above 1
    strikes: int = 0

    def advance_slot(self, channel: int, reward: int, collided: bool) -> None:
        self.advance(1, reward, collided, channel, collided)
        if self.plan.feedback == "slots":
            self._note_slot(channel, reward, collided)

    def _note_slot(self, channel: int, reward: int, collided: bool) -> None:
        """Add to the slot-by-slot feedback of a plan that asks for it."""
        self.trace = trace = self.trace or SlotLog()
        trace.channels.append(channel)
        trace.rewards.append(reward / REWARD_SCALE)
        trace.collided.append(collided)

    def note_slots(self, channels: Any, rewards: Any, collided: bytes) -> None:
        """Each as bytes, of the types that a trace holds."""
        trace: Any = self.trace or SlotLog()
        trace.channels.frombytes(channels)
        trace.rewards.frombytes(rewards)
        trace.collided.frombytes(collided)
        self.trace = trace

    def miss(self, slots: int) -> None:
        """Skip what passed before the plan arrived, so that the rest stays aligned."""
        slots = min(slots, self.left)
        self.left -= slots
        self.done += slots
        self.missed += slots
        if self.plan.step == "slot":
            self.cursor = (self.cursor + slots) % len(self.plan.channels)
        if self.plan.feedback == "slots":
            silence = np.full(slots, SILENT, INDEXES.code)
            self.note_slots(silence.tobytes(), np.zeros(slots).tobytes(), bytes(slots))

    def advance(
        self, slots: int, reward: int, collisions: int, channel: int, last_flags: int
    ) -> None:
        """`last_flags` counts those in a row at the end; with no `in_a_row`, 0 or 1 will do.

        The slots must not go on past the one that reaches an `in_a_row` above 1.
        """
        plan, strikes = self.plan, collisions
        if plan.in_a_row > 1:
            self.streak = last_flags + (self.streak if last_flags == slots else 0)
            if strikes := int(self.streak >= plan.in_a_row):
                self.streak, self.strikes = 0, self.strikes + 1
        self.done += slots
        self.left = 0 if strikes and plan.stop_on_collision else self.left - slots
        self.reward += reward
        self.collisions += collisions
        self.channel = channel
        self.collided = bool(last_flags)
        if self.left:
            steps = slots if plan.step == "slot" else strikes
            self.cursor = (self.cursor + steps) % len(plan.channels)

    def feedback(self) -> Feedback:
        reward, trace = self.reward / REWARD_SCALE, self.trace
        detail = slot_detail(trace.channels, trace.rewards, trace.collided) if trace else None
        return Feedback(
            self.done, reward, self.collisions, self.channel, self.collided, self.missed, detail
        )
