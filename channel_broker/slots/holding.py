"""Slots that are sure to repeat, whose steps are then taken once for all of them.

Each of them still draws its own reward. This is why idle slots cost nothing, and a network that
has settled little more than its random numbers.
"""

from airlink.plan import SILENT
from channel_broker.slots.state import State


def slots_held(state: State, slot: int) -> int:
    """For how many slots from this one every radio does what it does now, whatever comes of it."""
    clock, rules, log = state.clock, state.rules, state.log
    until = min(clock.end, clock.next_due, state.cuts[log.cuts])
    if clock.awake and (rules.varies or rules.gated or log.watches_outages):
        return 1
    for row in state.awake[: clock.awake]:
        radio, piece = state.radios[row], state.pieces[row]
        reacts = piece.entries > 1 or piece.in_a_row or piece.detailed
        if reacts or radio.slip or radio.channel == SILENT:
            return 1
        until = min(until, slot + piece.left)
    return until - slot
