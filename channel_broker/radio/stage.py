"""The radio stage, which plays the radios' plans against the air.

The engine calls `begin`, and then plays the coming slots in one of two ways, with the same result:

- `play_slots` plays slot by slot, in plain Python.
- `send_block` plays many with numpy, as if no plan would halt in them, and cuts them where the
  first does. After the engine has recorded them, `hear_block` tells the plans.

A plan *halts* when it stops on a flag, or reaches several flags in a row. Radios that do not send
in every slot are played with the help of `gating.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from airlink.limits import MAX_SLOT, REWARD_SCALE
from airlink.packed import INDEXES
from airlink.plan import SILENT
from channel_broker.channels.air import Air, Flags, Floats, Ints, Outcome, count_rows
from channel_broker.channels.medium import Medium
from channel_broker.radio import scheduler
from channel_broker.radio.acknowledgements import unanswered
from channel_broker.radio.drift import Drift
from channel_broker.radio.gating import Gating, Steady
from channel_broker.radio.listening import ListeningAir, sent_by
from channel_broker.radio.log import RadioLog
from channel_broker.radio.playback import Playback
from channel_broker.radio.queue import TrafficSettings
from channel_broker.radio.radio import Radio
from channel_broker.radio.tuning import lay_out


@dataclass(slots=True)
class SentBlock:
    """Some slots as they went on air, and as the radios saw them."""

    slots: int
    halted: bool  # whether a plan's halt or a gate has cut them short
    sent: Ints  # what the records hold: a listener is silent here
    outcome: Outcome  # of `sent`
    tuned: Ints  # the channel that each plan was on
    sensed: Flags  # the flags that the plans saw
    flags: list[bytes]  # the same with a byte for each slot, or empty if no plan needs them
    unheard: Flags | None = None  # the probes that had no receiver


class RadioStage:
    """The radios of all nodes on air, in the order of their sites."""

    def __init__(
        self,
        medium: Medium,
        traffic: TrafficSettings | None,
        radios: Sequence[Radio],
        log: RadioLog,
    ) -> None:
        """`radios` is the game's own list, which changes as nodes come and go."""
        self._medium, self._radios, self._log = medium, radios, log
        self._gating = Gating(medium, traffic, radios, log)
        self._drift = Drift(medium.seed, medium.radio.drift_ppm, radios, self._gating)
        self._plain_air: Air | None = None
        # What `begin` has found for the coming slots:
        self._air: Air
        self._playbacks: list[Playback | None] = []
        self._tuned: list[int] = []
        self._listening = False
        self._steady: Steady | None = None

    @property
    def plain_until(self) -> int:
        """Up to this slot, a radio that is given a channel simply sends on it."""
        return 0 if self._gating.gates else self._drift.next_slip

    def switch_on(self, radio: Radio, policy: str, slot: int, powers: Floats | None) -> None:
        """Start the radio of a node that has joined. `powers` is as for `scheduler.free_offset`."""
        if policy == scheduler.SCHEDULED_POLICY:  # the scheduler also keeps its clock right
            offsets, channels = [one.offset for one in self._radios], self._medium.channel_numbers
            row = self._radios.index(radio)
            radio.offset = scheduler.free_offset(offsets, row, len(channels), powers)
        else:
            radio.behind = 0 if self._medium.radio.beacon else slot
            self._drift.start(radio, slot)

    def schedule_of(self, radio: Radio) -> list[int] | None:
        """The hopping sequence that a radio's policy is handed, if it is scheduled."""
        numbers = self._medium.channel_numbers
        return None if radio.offset is None else scheduler.hopping(numbers, radio.offset)

    def use(self, air: Air | None, slot: int) -> None:
        """Take the air of new conditions, once every new radio is switched on."""
        self._plain_air = air
        self._drift.find_next_slip()
        self._gating.arrange(slot)

    def begin(self, start: int, limit: int) -> tuple[int, int]:
        """Get ready for the slots from `start`.

        Returns how many may be played before a node must hear back, and after how many a plan could
        halt at the soonest. The first is 0 if a clock has gained a slot, which may end a plan.
        """
        assert self._plain_air
        air, slots, soonest = self._plain_air, min(limit, self._drift.next_slip - start), MAX_SLOT
        if slots:
            playbacks = [radio.playback for radio in self._radios]
        elif self._drift.gain_slots(air, start):
            return 0, 0
        else:
            playbacks, slots = self._drift.lose_slots(start), 1
        tuned, listening = [], False
        for playback in playbacks:
            if playback is None:
                tuned.append(SILENT)
                continue
            plan = playback.plan
            tuned.append(plan.channels[playback.cursor])
            listening |= plan.listen
            if playback.left < slots:
                slots = playback.left
            if plan.stop_on_collision or plan.in_a_row > 1:
                soonest = min(soonest, plan.in_a_row - playback.streak)
        if listening:
            air = ListeningAir(air, [bool(one and one.plan.listen) for one in playbacks])
        self._air, self._playbacks, self._tuned, self._listening = air, playbacks, tuned, listening
        return slots, soonest

    def block_slots(self, start: int, slots: int) -> int:
        """How many of these slots could be sent as one block."""
        if not self._gating.gates:
            self._steady = None
            return slots
        self._steady = self._gating.steady(self._playbacks, start, slots)
        return self._steady.slots if self._steady else 0

    def play_slots(self, start: int, most: int) -> tuple[int, list[int], bool]:
        """Play at least one slot.

        Returns how many, every radio's channel on air in each of them, and whether a plan halted.
        """
        playbacks = self._playbacks
        if self._gating.gates:
            played = self._gating.walk(self._air, playbacks, start, most)
        else:
            played = 1, *self._play_slot(start)
        self._drift.note_last_slot(playbacks)
        return played

    def send_block(self, start: int, slots: int, most_columns: int) -> SentBlock:
        """Send up to `slots` slots, or up to `most_columns` if channels change in them."""
        air, steady, unheard = self._air, self._steady, None
        playbacks, current = self._playbacks.copy(), self._tuned
        for row in steady.waiting if steady else ():
            playbacks[row], current[row] = None, SILENT
        tuned, slots = lay_out(air, playbacks, current, start, slots, most_columns)
        outcome = air.resolve(start, slots, tuned)
        if steady:
            unheard = self._gating.unheard(steady, start, outcome.rewards, current)
            outcome = outcome if unheard is None else unanswered(air, outcome, unheard)
        flags = _as_bytes(outcome.sensed, slots) if any(map(_needs_each_flag, playbacks)) else []
        kept = slots
        for playback, own in zip(playbacks, flags, strict=False):
            if playback and playback.can_halt:
                kept = playback.slots_to_halt(own, kept)
        if steady:
            kept = self._gating.cut(steady, start, outcome.rewards[:, :kept], current)
        if halted := kept < slots:
            slots, tuned, outcome = kept, tuned[:, :kept], outcome.first(kept)
            unheard = None if unheard is None else unheard[:, :kept]
        sent = tuned, outcome
        if isinstance(air, ListeningAir):
            sent = air.as_sent(tuned, outcome)
            self._log.listened += enumerate(count_rows(tuned != sent[0], slots))
        return SentBlock(slots, halted, *sent, tuned, outcome.sensed, flags, unheard)

    def hear_block(self, block: SentBlock, rewards: list[int], flag_counts: list[int]) -> None:
        """Tell each plan of a block, given the sums that were recorded for its radio."""
        slots, flags, waiting = (
            block.slots,
            block.flags,
            self._steady.waiting if self._steady else (),
        )
        last_channels, last_flags = block.tuned[:, -1].tolist(), block.sensed[:, -1].tolist()
        sent = count_rows(block.sent != SILENT, slots)
        detail: tuple[Any, Any] | None = None
        for row, playback in enumerate(self._playbacks):
            if playback is None:
                continue
            if row in waiting:
                playback.skip(slots)
                continue
            plan, count, streak = playback.plan, flag_counts[row], int(last_flags[row])
            if plan.listen:
                count = flags[row].count(1, 0, slots)
            if streak and plan.in_a_row > 1:
                streak = slots - 1 - flags[row].rfind(0, 0, slots)
            playback.advance(slots, rewards[row], count, last_channels[row], streak)
            playback.sent += sent[row]
            if plan.feedback == "slots":
                detail = detail or _as_log_bytes(block.tuned, block.outcome.rewards)
                playback.slot_log().add_bytes(detail[0][row], detail[1][row], flags[row][:slots])
        self._drift.note_last_slot(self._playbacks)

    def _play_slot(self, slot: int) -> tuple[list[int], bool]:
        playbacks, tuned, halted = self._playbacks, self._tuned, False
        flags, rewards = self._air.resolve_slot(slot, tuned)
        for playback, channel, reward, flag in zip(playbacks, tuned, rewards, flags, strict=True):
            if playback:
                playback.advance_slot(channel, reward, flag)
                halted |= flag and playback.has_halted
        if not self._listening:
            return tuned, halted
        sent = list(map(sent_by, playbacks, tuned))
        self._log.listened += [(row, 1) for row, one in enumerate(sent) if one != tuned[row]]
        return sent, halted


def _needs_each_flag(playback: Playback | None) -> bool:
    """Whether this plan needs the flag of each slot, and not only their count."""
    if playback is None:
        return False
    return playback.can_halt or playback.plan.listen or playback.plan.feedback == "slots"


def _as_bytes(flags: Flags, slots: int) -> list[bytes]:
    """A byte for each slot, since searching bytes costs far less than a call of numpy."""
    whole, width = flags.tobytes(), flags.shape[1]
    return [whole[at : at + width] * (slots // width) for at in range(0, len(whole), width)]


def _as_log_bytes(channels: Ints, rewards: Floats) -> tuple[Any, Any]:
    """Each radio's channels and rewards, as the bytes of a `SlotLog`."""
    indexes = np.empty(rewards.shape, INDEXES.code)
    indexes[:] = channels
    return indexes.view("B"), np.divide(rewards, REWARD_SCALE, order="C").view("B")
