"""The slot engine: plays every node's plan against the air, many slots at a time.

One call plays as far as it can without any node needing to hear back, in bounded memory:

- If nobody changes channel, the channels are one column and only the rewards are per slot.
- Lists stepped every slot are known in advance, and are laid out as a grid.
- Lists stepped on a collision depend on the slot before, so they are walked in a plain loop that
  looks only at flags. The walk ends as soon as nobody can move again.
- A plan that stops, or steps after several flags in a row, is played on as if it did neither, and
  the slots are then cut where it first would have.
- A few slots are cheaper in plain Python than in numpy.

The air's randomness is addressed by slot, so the outcome never depends on which route was taken.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from airlink.limits import REWARD_SCALE
from airlink.packed import INDEXES, Indexes
from airlink.plan import SILENT, CheckedPlan, entries_from
from channel_broker.channels.air import Air, Flags, Floats, Ints, Outcome
from channel_broker.game.recorder import Recorder
from channel_broker.radio.listening import ListeningAir
from channel_broker.radio.playback import Playback

_FEW_SLOTS = 4
_HOLD_SLOTS = 32_768  # a row of rewards that still fits the processor's cache
_SLOTS_FOR_A_BLOCK = 12  # so many single slots cost about as much as one short block
_REACH = 8  # times the calm

Playbacks = Sequence[Playback | None]  # None is a node with no plan, which is silent


class Engine:
    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._since_halt, self._between_halts = _HOLD_SLOTS, 0

    def play(self, air: Air, playbacks: Playbacks, start: int, limit: int) -> int:
        """Play between 1 and `limit` slots from `start`, and say how many."""
        current, listening, slots, soonest = [], False, min(limit, _HOLD_SLOTS), _HOLD_SLOTS
        for playback in playbacks:
            if playback is None:
                current.append(SILENT)
                continue
            plan = playback.plan
            current.append(plan.channels[playback.cursor])
            listening |= plan.listen
            if playback.left < slots:
                slots = playback.left
            if plan.stop_on_collision or plan.in_a_row > 1:
                soonest = min(soonest, plan.in_a_row - playback.streak)
        # After a halt another is likely as soon as the last, and slots played past one are wasted.
        calm = max(self._since_halt, self._between_halts, soonest)
        slots = min(slots, 1 if calm < _SLOTS_FOR_A_BLOCK else _REACH * calm)
        if listening:
            air = ListeningAir(air, [bool(p and p.plan.listen) for p in playbacks])
        if slots <= _FEW_SLOTS:
            slots = 1
            stopped = self._play_slot(air, playbacks, start, current)
        else:
            slots = min(slots, self._recorder.reward_sums.reach(len(current)))
            slots, stopped = self._play_block(air, playbacks, start, slots, current)
        self._since_halt += slots
        if stopped:
            self._since_halt, self._between_halts = 0, self._since_halt
        return slots

    def _play_slot(self, air: Air, playbacks: Playbacks, slot: int, channels: list[int]) -> bool:
        flags, rewards = air.resolve_slot(slot, channels)
        listening = isinstance(air, ListeningAir)
        sent = list(map(sent_by, playbacks, channels)) if listening else channels
        self._recorder.note_slot(slot, sent)
        stopped = False
        for playback, channel, reward, flag in zip(
            playbacks, channels, rewards, flags, strict=True
        ):
            if playback:
                playback.advance_slot(channel, reward, flag)
                stopped |= flag and not playback.streak and _halts(playback.plan)
        return stopped

    def _play_block(
        self, air: Air, playbacks: Playbacks, start: int, slots: int, current: list[int]
    ) -> tuple[int, bool]:
        reach = self._recorder.reach(len(current))
        channels, slots = _lay_out(air, playbacks, start, slots, current, reach)
        outcome = air.resolve(start, slots, channels)
        flags = _as_bytes(outcome.sensed, slots) if any(map(_counts_flags, playbacks)) else []
        halt = _first_halt(playbacks, flags) if flags else 0
        if halt:
            slots, channels, outcome = halt, channels[:, :halt], _first_slots(outcome, halt)

        sent = (
            air.as_sent(channels, outcome) if isinstance(air, ListeningAir) else (channels, outcome)
        )
        rewards, counts = self._recorder.add_slots(start, *sent)
        last_channels, last_flags = channels[:, -1].tolist(), outcome.sensed[:, -1].tolist()
        detail: tuple[Any, Any] | None = None
        for row, playback in enumerate(playbacks):
            if playback is None:
                continue
            plan, count, last = playback.plan, counts[row], last_flags[row]
            if plan.listen:
                count = flags[row].count(1, 0, slots)
            if last and plan.in_a_row > 1:
                last = slots - 1 - flags[row].rfind(0, 0, slots)
            playback.advance(slots, rewards[row], count, last_channels[row], last)
            if plan.feedback == "slots":
                detail = detail or _detail(channels, outcome.rewards)
                playback.note_slots(detail[0][row], detail[1][row], flags[row][:slots])
        return slots, bool(halt)


def sent_by(playback: Playback | None, channel: int) -> int:
    """What the others hear of a plan that is on this channel."""
    return SILENT if playback is None or playback.plan.listen else channel


def _halts(plan: CheckedPlan) -> bool:
    """Whether the engine must look up from its slots once the plan has its flags in a row."""
    return plan.stop_on_collision or plan.in_a_row > 1


def _counts_flags(playback: Playback | None) -> bool:
    """Whether its totals are not enough."""
    if playback is None:
        return False
    return _halts(plan := playback.plan) or plan.listen or plan.feedback == "slots"


def _as_bytes(flags: Flags, slots: int) -> list[bytes]:
    """A byte for each slot, since searching bytes costs far less than a call of numpy."""
    whole, width = flags.tobytes(), flags.shape[1]
    return [whole[at : at + width] * (slots // width) for at in range(0, len(whole), width)]


def _detail(channels: Ints, rewards: Floats) -> tuple[Any, Any]:
    """In the types of a trace."""
    indexes = np.empty(rewards.shape, INDEXES.code)
    indexes[:] = channels
    return indexes.view("B"), np.divide(rewards, REWARD_SCALE, order="C").view("B")


def _first_halt(playbacks: Playbacks, flags: list[bytes]) -> int:
    """After how many slots a plan first has its flags in a row, or 0."""
    halt = 0
    for playback, own in zip(playbacks, flags, strict=True):
        if playback and _halts(playback.plan):
            wanted, end = playback.plan.in_a_row, halt or len(own)
            if (short := wanted - playback.streak) <= end and own.find(0, 0, short) < 0:
                halt = short
            elif wanted <= end and (first := own.find(b"\1" * wanted, 0, end)) >= 0:
                halt = first + wanted
    return halt


def _lay_out(
    air: Air, playbacks: Playbacks, start: int, slots: int, current: list[int], reach: int
) -> tuple[Ints, int]:
    """Every node's channel in the coming slots, and how many slots that covers."""
    moving = {row: p for row, p in enumerate(playbacks) if p and len(p.plan.channels) > 1}
    hoppers = {row: p for row, p in moving.items() if p.plan.step == "slot"}
    steppers = {
        row: p for row, p in moving.items() if p.plan.step != "slot" and p.plan.in_a_row == 1
    }
    can_settle = air.steady and not hoppers
    if steppers and can_settle:
        flags = air.sense_slot(start, current)
        if not any(flags[row] for row in steppers):
            steppers = {}
    column = np.array(current, dtype=np.int64)[:, None]
    if not hoppers and not steppers:
        return column, slots

    slots = min(slots, reach)
    hops = {row: _coming(playback, slots) for row, playback in hoppers.items()}
    if not steppers:
        grid = np.repeat(column, slots, axis=1)
        for row, entries in hops.items():
            grid[row] = entries
        return grid, slots

    walked: list[int] = []
    picks = [(row, iter(_coming(p, slots + 1)[1:])) for row, p in steppers.items()]
    sense = air.sense_slot
    for offset in range(slots):
        for row, entries in hops.items():
            current[row] = entries[offset]
        walked += current
        flags = sense(start + offset, current)
        settled = can_settle
        for row, pick in picks:
            if flags[row]:
                current[row] = next(pick)
                settled = False
        if settled:
            break
    grid = np.ascontiguousarray(np.array(walked, dtype=np.int64).reshape(-1, len(current)).T)
    return grid, grid.shape[1]


def _coming(playback: Playback, count: int) -> Indexes:
    return entries_from(playback.plan.channels, playback.cursor, count)


def _first_slots(outcome: Outcome, slots: int) -> Outcome:
    return Outcome(
        outcome.collided[:, :slots],
        outcome.sensed[:, :slots],
        outcome.rewards[:, :slots],
        None if outcome.jammed is None else outcome.jammed[:, :slots],
        None if outcome.means is None else outcome.means[:, :slots],
    )
