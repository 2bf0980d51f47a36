"""What reaches a radio from the other nodes and from interferers.

Under the collision rule any of them on its channel is too much. Under the SINR rule their powers
add up, in the order of the rows.
"""

import math

from airlink.native.structs import Table
from airlink.plan import SILENT
from channel_broker.slots.draws import uniform
from channel_broker.slots.state import Bursts, State


def move_sender(state: State, before: int, channel: int) -> None:
    """Note that a radio has left one channel for another. Either may be SILENT."""
    state.senders[before + 1] -= 1
    state.senders[channel + 1] += 1
    if state.rules.sinr and channel != before:
        for other in range(state.rules.channels):
            if state.leakage[other, before + 1] or state.leakage[other, channel + 1]:
                state.disturbed[other] = state.clock.slot


def interfere(state: State, row: int, slot: int) -> None:
    """Find what a sender's receiver takes in besides its signal."""
    radio, channel = state.radios[row], state.radios[row].channel
    if channel == SILENT:
        radio.inside, radio.collided = 0.0, False
        return
    bursts = bursts_on(state, channel, slot) if state.rules.bursty else 0
    if state.rules.sinr:
        if state.disturbed[channel] == state.clock.slot:
            radio.inside, radio.loudest = _from_nodes(state, row, channel), 0
        radio.outside = state.from_interferers[bursts, row, channel]
        radio.collided = radio.inside > state.links[row, channel].bearable
    else:
        radio.collided = state.senders[channel + 1] > 1
        radio.hit = bursts != 0 or state.blockers[channel] >= 0


def is_busy(state: State, row: int, slot: int, channel: int, rows: Table[int], count: int) -> bool:
    """Whether a radio that listens on a channel notices an interferer, or one of the first rows."""
    bursts = bursts_on(state, channel, slot)
    if not state.rules.sinr:
        for other in rows[:count]:
            if state.radios[other].channel == channel:
                return True
        return bursts != 0 or state.blockers[channel] >= 0
    inside, outside = 0.0, state.heard_from_interferers[bursts, row, channel]
    for other in rows[:count]:
        leaked = state.leakage[channel, state.radios[other].channel + 1]
        inside += state.heard_from_nodes[row, channel, other] * leaked
        if inside >= state.rules.busy:
            break
    return inside + outside >= state.rules.busy


def loudest_sender(state: State, row: int) -> int:
    """The row that a sender's receiver hears best. Under the collision rule, the next in turn."""
    radio, channel, most = state.radios[row], state.radios[row].channel, 0.0
    if not state.rules.sinr:
        for other in state.awake[: state.clock.awake]:
            if other != row and state.radios[other].channel == channel:
                if other > row:
                    return other
                radio.loudest, most = radio.loudest if most else other + 1, 1.0
    elif not radio.loudest:
        for other in state.awake[: state.clock.awake]:
            leaked = state.leakage[channel, state.radios[other].channel + 1]
            if state.from_nodes[row, channel, other] * leaked > most:
                radio.loudest, most = other + 1, state.from_nodes[row, channel, other] * leaked
    return max(radio.loudest - 1, 0)


def same_bursts_until(state: State, channel: int, slot: int, until: int) -> int:
    """The next slot in which a burst on a channel begins or ends, if that is before `until`."""
    place = 0
    while state.covering[channel, place] >= 0:
        bursts = state.bursts[state.covering[channel, place]]
        on = _sends(bursts, slot)
        while bursts.slot + 1 < until:
            drawn = uniform(bursts.draws, bursts.slot + 1)
            if drawn < bursts.renewal and (drawn < bursts.renewal_on) != on:
                until = bursts.slot + 1
            else:
                bursts.slot += 1
        place += 1
        until = min(until, bursts.slot + 1)
    return until


def _from_nodes(state: State, row: int, channel: int) -> float:
    total = 0.0
    for other in state.awake[: state.clock.awake]:
        leaked = state.leakage[channel, state.radios[other].channel + 1]
        total += state.from_nodes[row, channel, other] * leaked
    return total


def bursts_on(state: State, channel: int, slot: int) -> int:
    """A bit for each bursty interferer that covers the channel, set if it sends in this slot."""
    bits = place = 0
    while state.covering[channel, place] >= 0:
        bits |= int(_sends(state.bursts[state.covering[channel, place]], slot)) << place
        place += 1
    return bits


def _sends(bursts: Bursts, slot: int) -> bool:
    """Read an on/off Markov chain at any slot.

    Each slot either repeats the one before, or renews: it is then on with the chance of the duty.
    So the latest renewal decides, which may lie before slot 0.
    """
    if bursts.since <= slot <= bursts.slot:
        return bursts.on
    end, found = slot + 1, False
    while not found:
        first = end - math.ceil(1 / bursts.renewal)
        if first <= bursts.slot + 1 <= end:
            first, found = bursts.slot + 1, True
        for earlier in range(first, end):
            drawn = uniform(bursts.draws, earlier)
            if drawn < bursts.renewal:
                bursts.on, found = drawn < bursts.renewal_on, True
        end = first
    bursts.since = bursts.slot = slot
    return bursts.on
