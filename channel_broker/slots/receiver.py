"""A receiver with one radio, which has to find its sender.

It stays for `linger_slots` on the channel where it last heard its sender. Otherwise it visits every
channel once in each round, in an order that is drawn afresh. The sender knows where it is, so a
packet waits until the receiver is on the channel that the plan has chosen.
"""

from channel_broker.slots.draws import seed_page, shuffle_round
from channel_broker.slots.state import State

ROUNDS_A_PAGE = 256  # from one seed; changing this changes every digest


def is_there(state: State, row: int, slot: int, channel: int) -> bool:
    """Whether a link's receiver hears this channel."""
    receiver = state.receivers[row]
    if not receiver.hops:
        return True
    return channel == (receiver.channel if slot < receiver.until else _visited(state, row, slot))


def next_visit(state: State, row: int, slot: int, channel: int) -> int:
    """The first slot from this one in which it does, if it hears nothing before."""
    if not is_there(state, row, slot, channel):
        slot = max(slot, state.receivers[row].until)
        while _visited(state, row, slot) != channel:
            slot += 1
    return slot


def linger(state: State, row: int, slot: int) -> None:
    """Keep the receiver where a packet has just arrived."""
    receiver = state.receivers[row]
    receiver.channel, receiver.until = state.radios[row].channel, slot + 1 + state.rules.linger


def _visited(state: State, row: int, slot: int) -> int:
    receiver, slots = state.receivers[row], ROUNDS_A_PAGE * state.rules.channels
    if not 0 <= slot - receiver.page * slots < slots:
        receiver.page, receiver.drawn = slot // slots, 0
        seed_page(state.draws[row], receiver.page)
    place = slot - receiver.page * slots
    while receiver.drawn <= place:
        shuffle_round(state, row, receiver.drawn)
        receiver.drawn += state.rules.channels
    return state.visits[row, place]
