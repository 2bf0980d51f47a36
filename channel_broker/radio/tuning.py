"""Lays out the channel that each plan will be on in the coming slots.

- If nobody changes channel, the result is one column, which stands for every slot.
- Lists that step in every slot are known in advance.
- Lists that step on each flag depend on the slot before, so they are walked in a plain loop that
  asks the air only for flags. The walk ends as soon as nobody can move again.
- A plan that steps after several flags in a row is laid out as if it stayed. The radio stage cuts
  the slots where it first would have moved.
"""

from collections.abc import Sequence

import numpy as np

from airlink.packed import Indexes
from channel_broker.channels.air import Air, Ints
from channel_broker.radio.playback import Playback


def lay_out(
    air: Air,
    playbacks: Sequence[Playback | None],
    current: list[int],
    start: int,
    slots: int,
    most_columns: int,
) -> tuple[Ints, int]:
    """Return a row of channels for each radio, and how many slots that covers.

    `current` has each radio's channel in the slot `start`.
    """
    moving = {row: p for row, p in enumerate(playbacks) if p and len(p.plan.channels) > 1}
    hoppers = {row: p for row, p in moving.items() if p.plan.step == "slot"}
    steppers = {
        row: p for row, p in moving.items() if p.plan.step != "slot" and p.plan.in_a_row == 1
    }
    if steppers and air.steady and not hoppers:
        flags = air.sense_slot(start, current)
        if not any(flags[row] for row in steppers):
            steppers = {}
    column = np.array(current, dtype=np.int64)[:, None]
    if not hoppers and not steppers:
        return column, slots

    slots = min(slots, most_columns)
    hops = {row: playback.coming(slots) for row, playback in hoppers.items()}
    if steppers:
        steps = {row: playback.coming(slots + 1)[1:] for row, playback in steppers.items()}
        grid = _walk(air, list(current), start, slots, hops, steps)
        return grid, grid.shape[1]
    grid = np.repeat(column, slots, axis=1)
    for row, entries in hops.items():
        grid[row] = entries
    return grid, slots


def _walk(
    air: Air,
    current: list[int],
    start: int,
    slots: int,
    hops: dict[int, Indexes],
    steps: dict[int, Indexes],
) -> Ints:
    """By row, `hops` has the channel of each slot, and `steps` the channel after each flag."""
    walked: list[int] = []
    picks = [(row, iter(entries)) for row, entries in steps.items()]
    sense, can_settle = air.sense_slot, air.steady and not hops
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
    return np.ascontiguousarray(np.array(walked, dtype=np.int64).reshape(-1, len(current)).T)
