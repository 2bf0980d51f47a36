"""Whether a radio sends what its plan says, and when it next could.

It needs a packet, and must expect its receiver on its channel.
A plan that probes sends without either.
"""

from airlink.plan import SILENT
from channel_broker.slots.interference import move_sender
from channel_broker.slots.plans import catch_up
from channel_broker.slots.queue import next_try
from channel_broker.slots.receiver import followed_channel, is_expected, is_there, next_visit
from channel_broker.slots.script import next_scripted, scripted_channel
from channel_broker.slots.state import LOSES, NEVER, UNHEARD, State


def decide(state: State, row: int, slot: int, has_packet: bool) -> None:
    """Put a radio on air for this slot, let it listen, or leave it silent."""
    radio, piece = state.radios[row], state.pieces[row]
    catch_up(state, row, slot)
    channel = piece.entry if piece.left else SILENT
    radio.listens_to, radio.aimed, radio.heard, radio.held_back = SILENT, True, True, False
    if state.rules.scripted:
        channel = scripted_channel(state, row, slot)
    elif radio.slip == LOSES:
        channel = radio.channel
    elif piece.listen:
        radio.listens_to, channel = channel, SILENT
    elif channel >= UNHEARD:
        radio.heard, channel = False, channel - UNHEARD
    if state.rules.gated and channel != SILENT:
        if state.receivers[row].follows and not state.rules.scripted:
            channel = followed_channel(state, row, slot)
        if has_packet or piece.probe:
            radio.aimed = is_expected(state, row, slot, channel)
            radio.heard = is_there(state, row, slot, channel, radio.aimed)
        if not (piece.probe or (has_packet and radio.aimed)):
            channel = SILENT
    radio.absent = not radio.heard
    tune(state, row, channel)


def tune(state: State, row: int, channel: int) -> None:
    """Set the channel that a radio sends on."""
    radio = state.radios[row]
    move_sender(state, radio.channel, channel)
    radio.channel = channel


def next_due(state: State, row: int, slot: int) -> int:
    """The first slot from this one in which a silent radio may act, get a packet or end its plan.

    Too early a slot only costs time.
    """
    piece, queue = state.pieces[row], state.queues[row]
    due = min(int(queue.next_arrival), queue.next_alarm) if state.rules.traffic else NEVER
    if not piece.left:
        return min(due, next_scripted(state, row, slot)) if state.rules.scripted else due
    channel, hops = piece.entry, piece.steps_each_slot and piece.entries > 1
    if channel == SILENT and not hops:
        chance = NEVER
    elif piece.probe or piece.listen:
        chance = slot
    else:
        chance = next_try(state, row, slot)
        if chance < NEVER and not (hops or state.receivers[row].follows):
            chance = next_visit(state, row, chance, channel)
        if chance < NEVER and state.rules.moves:
            chance = min(chance, state.movers[row].next_handover)
    return min(due, chance, slot + piece.left - 1)
