"""A plan that is on air."""

from dataclasses import dataclass

from airlink.limits import REWARD_SCALE
from airlink.plan import SILENT
from airlink.progress import PlanProgress


@dataclass(slots=True)
class Playback(PlanProgress):
    """A plan as its radio plays it, counting flags in a row."""

    strikes: int = 0  # how often an `in_a_row` above 1 has been reached

    @property
    def can_halt(self) -> bool:
        """Whether the plan stops on a flag, or counts flags in a row."""
        return self.plan.stop_on_collision or self.plan.in_a_row > 1

    @property
    def has_halted(self) -> bool:
        """Whether it did so in its last slot, which had a flag."""
        return not self.streak and self.can_halt

    def advance_slot(self, channel: int, reward: int, collided: bool) -> None:
        """Add one slot."""
        self.advance(1, reward, collided, channel, collided)
        self.sent += channel != SILENT and not self.plan.listen
        if self.plan.feedback == "slots":
            log = self.slot_log()
            log.channels.append(channel)
            log.rewards.append(reward / REWARD_SCALE)
            log.collided.append(collided)

    def advance(
        self, slots: int, reward: int, collisions: int, channel: int, last_flags: int
    ) -> None:
        """Add several slots, which must not go on past one that reaches an `in_a_row` above 1.

        `last_flags` counts the flags in a row at their end. Without an `in_a_row`, 0 or 1 will do.
        """
        strikes = collisions
        if (in_a_row := self.plan.in_a_row) > 1:
            self.streak = last_flags + (self.streak if last_flags == slots else 0)
            if strikes := int(self.streak >= in_a_row):
                self.streak, self.strikes = 0, self.strikes + 1
        self.count(slots, reward, collisions, strikes, channel, bool(last_flags))

    def slots_to_halt(self, flags: bytes, end: int) -> int:
        """After how many of these slots the plan has its flags in a row, or else `end`."""
        wanted = self.plan.in_a_row
        if (short := wanted - self.streak) <= end and flags.find(0, 0, short) < 0:
            return short
        first = flags.find(b"\1" * wanted, 0, end) if wanted <= end else -1
        return first + wanted if first >= 0 else end
