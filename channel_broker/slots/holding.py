"""Slots in which every radio is sure to do the same. They are *held*, and decided only once.

Each of them still draws its own outcome. This is why idle slots cost nothing, and a network that
has settled little more than its random numbers.
"""

from airlink.plan import SILENT
from channel_broker.slots.fading import end_of_page
from channel_broker.slots.interference import same_bursts_until
from channel_broker.slots.state import MOST_HELD, SLOW, State


def slots_held(state: State, slot: int) -> int:
    """For how many slots from this one every radio does what it does now, whatever comes of it."""
    clock, rules = state.clock, state.rules
    until = min(clock.end, clock.next_due, state.cuts[state.log.cuts])
    if not clock.awake:
        return until - slot
    if rules.traffic or rules.contends or rules.loses_acks or rules.moves or rules.scripted:
        return 1
    until = min(until, slot + MOST_HELD)
    for row in state.awake[: clock.awake]:
        until = min(until, _sends_on_until(state, row, slot))
        if until <= slot + 1:
            return 1
    if rules.fading == SLOW:
        until = min(until, end_of_page(state, slot))
    if rules.bursty:
        for row in state.awake[: clock.awake]:
            until = same_bursts_until(state, state.radios[row].channel, slot, until)
    return until - slot


def _sends_on_until(state: State, row: int, slot: int) -> int:
    """Up to which slot a radio is sure to send as it does now, to the same receiver."""
    radio, piece, receiver = state.radios[row], state.pieces[row], state.receivers[row]
    hops = piece.steps_each_slot and piece.entries > 1
    if hops or radio.slip or radio.channel == SILENT:
        return slot
    # No strike can come before the last of these slots.
    until = slot + (
        min(piece.left, piece.in_a_row - piece.streak) if piece.in_a_row else piece.left
    )
    if receiver.hops:
        return min(until, receiver.until) if receiver.channel == radio.channel else slot
    return until
