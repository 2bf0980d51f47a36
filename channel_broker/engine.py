"""The slot engine: plays every node's plan against the air, many slots at a time.

One call plays as far as it can without any node needing to hear back, in bounded memory:

- If nobody changes channel, the channels are one column and only the rewards are per slot.
- Lists stepped every slot are known in advance, and are laid out as a grid.
- Lists stepped on a collision depend on the slot before, so they are walked in a plain loop that
  looks only at flags. The walk ends as soon as nobody can move again.
- A few slots are cheaper in plain Python than in numpy.

The air's randomness is addressed by slot, so the outcome never depends on which route was taken.
"""

from collections.abc import Sequence

import numpy as np

from airlink.packed import Indexes
from airlink.plan import SILENT, entries_from
from channel_broker.channels.air import Air, Ints, Outcome
from channel_broker.playback import Playback
from channel_broker.recorder import Recorder

_FEW_SLOTS = 4
_HOLD_SLOTS = 32_768  # a row of rewards that still fits the processor's cache
_REACH_GROWTH = 8  # from 1, this comes to exactly _HOLD_SLOTS

Playbacks = Sequence[Playback | None]  # None is a node with no plan, which is silent


class Engine:
    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._reach = _HOLD_SLOTS

    def play(self, air: Air, playbacks: Playbacks, start: int, limit: int) -> int:
        """Play between 1 and `limit` slots from `start`, and say how many."""
        slots = limit if limit < self._reach else self._reach
        current = []
        for playback in playbacks:
            if playback is None:
                current.append(SILENT)
            else:
                current.append(playback.plan.channels[playback.cursor])
                if playback.left < slots:
                    slots = playback.left
        if slots <= _FEW_SLOTS:
            slots = 1
            stopped = self._play_slot(air, playbacks, start, current)
        else:
            slots = min(slots, self._recorder.ledger.reach(len(current)))
            slots, stopped = self._play_block(air, playbacks, start, slots, current)
        # After an early stop another is likely soon, and slots played past one are wasted.
        if stopped:
            self._reach = 1
        elif self._reach < _HOLD_SLOTS:
            self._reach *= _REACH_GROWTH
        return slots

    def _play_slot(self, air: Air, playbacks: Playbacks, slot: int, channels: list[int]) -> bool:
        flags, rewards = air.resolve_slot(slot, channels)
        self._recorder.note_slot(slot, channels)
        stopped = False
        for playback, channel, reward, sensed in zip(
            playbacks, channels, rewards, flags, strict=True
        ):
            if playback is None:
                continue
            playback.advance(1, reward, sensed, channel, sensed)
            if sensed and playback.plan.stop_on_collision:
                stopped = True
            if playback.plan.feedback == "slots":
                playback.note_slot(channel, reward, sensed)
        return stopped

    def _play_block(
        self, air: Air, playbacks: Playbacks, start: int, slots: int, current: list[int]
    ) -> tuple[int, bool]:
        reach = self._recorder.reach(len(current))
        channels, slots = _lay_out(air, playbacks, start, slots, current, reach)
        outcome = air.resolve(start, slots, channels)
        stoppers = [row for row, p in enumerate(playbacks) if p and p.plan.stop_on_collision]
        stopped = bool(stoppers) and bool(outcome.sensed[stoppers].any())
        if stopped:
            slots = int(outcome.sensed[stoppers].any(axis=0).argmax()) + 1
            channels, outcome = channels[:, :slots], _first_slots(outcome, slots)

        rewards, sensed = self._recorder.add_slots(start, channels, outcome)
        channels = np.broadcast_to(channels, outcome.rewards.shape)
        flags = np.broadcast_to(outcome.sensed, outcome.rewards.shape)
        last_channels, last_flags = channels[:, -1].tolist(), flags[:, -1].tolist()
        for row, playback in enumerate(playbacks):
            if playback is None:
                continue
            playback.advance(slots, rewards[row], sensed[row], last_channels[row], last_flags[row])
            if playback.plan.feedback == "slots":
                playback.note_slots(channels[row], outcome.rewards[row], flags[row])
        return slots, stopped


def _lay_out(
    air: Air, playbacks: Playbacks, start: int, slots: int, current: list[int], reach: int
) -> tuple[Ints, int]:
    """Every node's channel in the coming slots, and how many slots that covers."""
    moving = {row: p for row, p in enumerate(playbacks) if p and len(p.plan.channels) > 1}
    hoppers = {row: p for row, p in moving.items() if p.plan.step == "slot"}
    steppers = {row: p for row, p in moving.items() if p.plan.step == "collision"}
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
