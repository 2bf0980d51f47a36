"""Where a receiver listens, and where its sender expects it.

One that hops visits every channel once in each round, in an order that is drawn afresh. A link's
own receiver also *lingers* on the channel where it last heard its sender. A gateway never does.

A sender knows the order, so a packet waits until the receiver is on the channel that the plan has
chosen. Of the lingering it knows only what its acknowledgements have told it.
"""

from channel_broker.slots.draws import seed_page, shuffle_round
from channel_broker.slots.state import NO_GATEWAY, State

ROUNDS_A_PAGE = 256  # from one seed; changing this changes every digest


def is_expected(state: State, row: int, slot: int, channel: int) -> bool:
    """Whether a sender takes its receiver to be on this channel."""
    receiver = state.receivers[row]
    if receiver.gateway != NO_GATEWAY:
        return _gateway_listens(state, receiver.gateway, slot, channel)
    if not receiver.hops:
        return True
    if slot < receiver.known_until:
        return channel == receiver.known_channel
    return channel == _visited(state, row, slot)


def is_there(state: State, row: int, slot: int, channel: int, expected: bool) -> bool:
    """Whether it really is."""
    receiver = state.receivers[row]
    if receiver.gateway != NO_GATEWAY:
        return expected and state.gateways[receiver.gateway].on
    return channel == receiver.channel if receiver.hops and slot < receiver.until else expected


def followed_channel(state: State, row: int, slot: int) -> int:
    """Where the radio is that serves a moving site, at a gateway whose channels are laid down."""
    gateway, radio = state.receivers[row].gateway, state.receivers[row].follows - 1
    return state.orders[gateway, radio, slot % state.order_lengths[gateway, radio]]


def next_visit(state: State, row: int, slot: int, channel: int) -> int:
    """The first slot from this one in which a sender expects its receiver, or an earlier one."""
    # To look into the next page of visits would make a gateway's other senders draw this again.
    slots = ROUNDS_A_PAGE * state.rules.channels
    end = (state.clock.slot // slots + 1) * slots
    while slot < end and not is_expected(state, row, slot, channel):
        slot = max(slot + 1, state.receivers[row].known_until)
    return slot


def linger(state: State, row: int, slot: int, acknowledged: bool) -> None:
    """Keep a link's own receiver where a packet has just arrived."""
    receiver = state.receivers[row]
    if receiver.hops:
        receiver.channel, receiver.until = state.radios[row].channel, slot + 1 + state.rules.linger
        if acknowledged:
            receiver.known_channel, receiver.known_until = receiver.channel, receiver.until


def _gateway_listens(state: State, number: int, slot: int, channel: int) -> bool:
    gateway, channels = state.gateways[number], state.rules.channels
    listens = gateway.wideband
    for radio in range(gateway.orders):
        listens |= state.orders[number, radio, slot % state.order_lengths[number, radio]] == channel
    if not (gateway.wideband or gateway.orders):
        place, row = slot % channels, len(state.due) + number
        for radio in range(gateway.radios):  # which keep evenly apart in the same order
            ahead = (place + radio * channels // gateway.radios) % channels
            listens |= _visited(state, row, slot - place + ahead) == channel
    return listens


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
