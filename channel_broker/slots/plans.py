"""Steps a plan through its list, and sums up its feedback.

A *strike* is a flag, or with an `in_a_row` above 1 that many flags in a row. A strike steps or
stops the plan.
"""

from airlink.limits import REWARD_SCALE
from airlink.plan import SILENT
from channel_broker.slots.state import LOSES, Piece, State


def catch_up(state: State, row: int, slot: int) -> None:
    """Count the slots for which a radio has slept. Its plan never ends in one of those."""
    piece = state.pieces[row]
    slept = slot - piece.played_to
    if slept and piece.left:
        if piece.detailed:
            for place in range(piece.done, piece.done + slept):
                state.slot_channels[row, place], state.slot_rewards[row, place] = SILENT, 0.0
                state.slot_flags[row, place], state.slot_causes[row, place] = False, 0
        if piece.steps_each_slot and piece.entries > 1:
            piece.cursor = (piece.cursor + slept) % piece.entries
            piece.entry = state.lists[row, piece.cursor]
        piece.done += slept
        piece.left -= slept
        piece.played_to = slot


def advance_plan(state: State, row: int, slot: int, slots: int) -> None:
    """Tell a plan what its radio saw."""
    radio, piece = state.radios[row], state.pieces[row]
    repeated, radio.slip, piece.played_to = radio.slip == LOSES, 0, slot + slots
    if repeated or not piece.left:
        return
    channel = max(radio.channel, radio.listens_to)
    if piece.detailed:
        _detail(state, row, slots, channel)
    piece.done += slots
    piece.left -= slots
    piece.reward += radio.reward
    piece.collisions += radio.flagged
    piece.sent += slots * (radio.channel != SILENT or radio.held_back)
    piece.channel, piece.collided = channel, state.flags[slots - 1]
    steps = piece.steps_each_slot
    if piece.in_a_row:
        steps |= _strikes(state, piece, slots, channel == SILENT and state.rules.gated)
    if piece.entries > 1:
        piece.cursor = piece.cursor + steps if piece.cursor + steps < piece.entries else 0
        piece.entry = state.lists[row, piece.cursor]
    if not piece.left:
        state.ended[state.clock.ended] = row
        state.clock.ended += 1


def _strikes(state: State, piece: Piece, slots: int, waits: bool) -> bool:
    """Count flags in a row. A slot in which the radio waits to send breaks no run of them."""
    streak = piece.streak
    for place in range(slots):
        flag = state.flags[place]
        streak = (streak + flag) * (flag | waits)
    struck = streak >= piece.in_a_row
    piece.strikes += struck
    piece.streak = streak * (not struck)
    piece.left *= not (struck & piece.stops)
    return struck


def _detail(state: State, row: int, slots: int, channel: int) -> None:
    done, collided = state.pieces[row].done, state.radios[row].collided
    for place in range(slots):
        at = row, done + place
        state.slot_channels[at], state.slot_rewards[at] = (
            channel,
            state.rewards[place] / REWARD_SCALE,
        )
        state.slot_flags[at], state.slot_causes[at] = (
            state.flags[place],
            collided + 2 * state.jammed[place],
        )
