"""Sites that move. Their entries in the loop's tables are worked out when a slot needs them.

Only the radios that send or listen in a slot matter to each other, and only on the channels that
they are on. So a moving site costs nothing while it is silent.
"""

import math

from airlink.native.structs import Grid
from airlink.plan import SILENT
from channel_broker.channels.building.rays import (
    GATEWAY,
    INTERFERER,
    OWN_RECEIVER,
    TRANSMITTER,
    end_of,
    shadowing_db,
    wall_loss_db,
)
from channel_broker.slots.interference import bursts_on
from channel_broker.slots.state import NEVER, NO_GATEWAY, Spot, State

LOWEST_DB, STEPS_A_DB = -60, 20  # of the signals in `State.bearable_shares`


def hand_over(state: State, row: int, slot: int) -> None:
    """Give a site the gateway that it has in this slot, and its berth there."""
    mover, receiver, queue = state.movers[row], state.receivers[row], state.queues[row]
    if slot < mover.next_handover:
        return
    laps = max(slot // mover.lap - 1, 0) * mover.lap if mover.lap else 0  # that repeat the second
    place = _latest(state.handovers, mover.first_handover, mover.end_of_handovers, slot - laps)
    mover.next_handover = laps + 2 * mover.lap if mover.lap else NEVER
    if place + 1 < mover.end_of_handovers:
        mover.next_handover = laps + int(state.handovers[place + 1, 0])
    receiver.gateway = int(state.handovers[place, 1])
    berth = state.berths[row, receiver.gateway]
    receiver.follows, queue.turn = berth.follows, berth.turn
    queue.sharers, queue.cycle = berth.sharers, berth.cycle


def follow(state: State, slot: int) -> None:
    """Bring up to date all that depends on where the moving radios of this slot are."""
    for row in state.awake[: state.clock.awake]:
        if state.movers[row].moves and _channel_of(state, row) != SILENT:
            _locate(state, row, slot)
            _reach_receiver(state, row)
    for row in state.awake[: state.clock.awake * state.rules.sinr]:
        if state.movers[row].moves and _channel_of(state, row) != SILENT:
            _meet_interferers(state, row)
            for other in state.awake[: state.clock.awake]:
                if other != row and _channel_of(state, other) != SILENT:
                    _reach_other(state, row, other)
                    if not state.movers[other].moves:
                        _meet_still_sender(state, row, other)


def receiver_of(state: State, row: int) -> int:
    """Its place among the receivers, of which the gateways come last."""
    gateway = state.receivers[row].gateway
    return row if gateway == NO_GATEWAY or not state.rules.moves else len(state.due) + gateway


def _channel_of(state: State, row: int) -> int:
    return max(state.radios[row].channel, state.radios[row].listens_to)


def _latest(table: Grid[float], first: int, end: int, slot: int) -> int:
    """The last of some rows whose first column is no later than the slot, or else the first."""
    while end - first > 1:
        middle = (first + end) // 2
        if table[middle, 0] <= slot:
            first = middle
        else:
            end = middle
    return first


def _locate(state: State, row: int, slot: int) -> None:
    mover, spot, waypoints = state.movers[row], state.spots[row], state.waypoints
    moment = slot % mover.lap if mover.lap else slot
    last = _latest(waypoints, mover.first_waypoint, mover.end_of_waypoints, moment)
    spot.x, spot.y = waypoints[last, 1], waypoints[last, 2]
    if last + 1 < mover.end_of_waypoints and moment > waypoints[last, 0]:
        share = (moment - waypoints[last, 0]) / (waypoints[last + 1, 0] - waypoints[last, 0])
        spot.x += share * (waypoints[last + 1, 1] - spot.x)
        spot.y += share * (waypoints[last + 1, 2] - spot.y)


def _power(state: State, moving: Spot, far: Spot, end: int, channel: int, dbm: float) -> float:
    """What arrives over the path between a moving site and a far end, in either direction."""
    metres = max(math.sqrt((moving.x - far.x) ** 2 + (moving.y - far.y) ** 2), 1.0)
    level = dbm - state.rules.db_a_decade * math.log10(metres) + state.snr_at_a_metre_db[channel]
    level -= wall_loss_db(state.walls, state.walls_met, moving.x, moving.y, far.x, far.y)
    level += shadowing_db(state.shadowing, end, state.plan_channels[channel], moving.x, moving.y)
    return math.pow(10.0, level / 10)


def _at_receiver(state: State, sender: int, row: int, channel: int) -> float:
    """The power from a moving sender at the receiver of a row."""
    spot, gateway = state.spots[sender], state.receivers[row].gateway
    own = gateway == NO_GATEWAY
    end = end_of(OWN_RECEIVER, state.spots[row].number) if own else end_of(GATEWAY, gateway)
    far = state.receiver_spots[receiver_of(state, row)]
    return _power(state, spot, far, end, channel, spot.power_dbm)


def _reach_receiver(state: State, row: int) -> None:
    channel = _channel_of(state, row)
    link = state.links[row, channel]
    link.signal = link.ack_signal = _at_receiver(state, row, row, channel)
    if state.rules.sinr:
        step = (10 * math.log10(link.signal + 1e-300) - LOWEST_DB) * STEPS_A_DB
        step = min(max(step + 0.5, 0.0), len(state.bearable_shares) - 1.0)
        link.bearable = link.signal * state.bearable_shares[int(step)]


def _meet_interferers(state: State, row: int) -> None:
    """What they send to a moving site's receiver, and to the site, in each state of the bursts."""
    channel, states = _channel_of(state, row), len(state.from_interferers)
    for bursts in range(states):
        outside = state.interferers_at_receivers[bursts, receiver_of(state, row), channel]
        state.from_interferers[bursts, row, channel] = outside
        state.heard_from_interferers[bursts, row, channel] = 0.0
    listens, bit = state.radios[row].senses or state.radios[row].listens_to != SILENT, 1
    now, most = bursts_on(state, channel, state.clock.slot), 0.0
    for number in range(len(state.interferer_spots) * listens):
        far, share = state.interferer_spots[number], state.interferer_shares[number, channel]
        if share:
            end, needed = end_of(INTERFERER, far.number), bit * far.bursty
            power = share * _power(state, state.spots[row], far, end, channel, far.power_dbm)
            for bursts in range(states):
                if bursts & needed == needed:
                    state.heard_from_interferers[bursts, row, channel] += power
            if now & needed == needed and power > most:
                state.loudest_heard[now, row, channel], most = far.number, power
            bit += needed


def _reach_other(state: State, row: int, other: int) -> None:
    """What a moving sender sends to another radio, and to that one's receiver."""
    channel, spot = _channel_of(state, other), state.spots[row]
    if state.leakage[channel, state.radios[row].channel + 1]:
        end = end_of(TRANSMITTER, state.spots[other].number)
        heard = _power(state, spot, state.spots[other], end, channel, spot.power_dbm)
        state.heard_from_nodes[other, channel, row] = heard
        state.from_nodes[other, channel, row] = _at_receiver(state, row, other, channel)
        state.disturbed[channel] = state.clock.slot


def _meet_still_sender(state: State, row: int, other: int) -> None:
    """The same from a sender that stands still to a moving site, and to its present gateway."""
    channel, far = _channel_of(state, row), state.spots[other]
    if state.leakage[channel, state.radios[other].channel + 1]:
        end = end_of(TRANSMITTER, far.number)
        heard = _power(state, state.spots[row], far, end, channel, far.power_dbm)
        state.heard_from_nodes[row, channel, other] = heard
        gateway = state.receivers[row].gateway
        if gateway != NO_GATEWAY:
            state.from_nodes[row, channel, other] = state.nodes_at_gateways[other, gateway, channel]
            state.disturbed[channel] = state.clock.slot
