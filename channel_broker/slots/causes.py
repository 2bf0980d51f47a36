"""Why a try failed. Every failed try gets one cause, which is the first of these that holds.

1. Its receiver was elsewhere, or switched off.
2. Interference took it. Under the SINR rule that holds only if it would have had a chance alone,
   and the blame goes to the loudest interferer or site, whichever kind sent more in all.
3. Its gateway was taking another packet.
4. Its signal was too weak.
5. It arrived, but its acknowledgement was lost.

A *blame* is a cause and its culprit in one number.
"""

from airlink.limits import REWARD_SCALE
from airlink.records import Cause
from channel_broker.slots.interference import bursts_on, loudest_sender
from channel_broker.slots.motion import receiver_of
from channel_broker.slots.rewards import chance_of_packet, rate_at
from channel_broker.slots.state import (
    FIRST_INTERFERER,
    FIRST_SITE,
    MEASURED,
    PACKETS,
    UNIFORM,
    State,
)

TRIES, PACKETS_LOST = range(2)  # what `State.blames` counts


def blame_of_try(state: State, row: int, slot: int) -> int:
    """Of a lone slot's transmission that has not arrived."""
    radio = state.radios[row]
    if radio.absent:
        return Cause.RECEIVER_ELSEWHERE.value
    if _interfered(state, row, 0):
        return _interference(state, row, slot)
    link = state.links[row, radio.channel]
    busy = not radio.heard and _arrives_at(state, row, 0, link.signal)
    return Cause.GATEWAY_BUSY.value if busy else Cause.WEAK_SIGNAL.value


def blame_held_slots(state: State, row: int, slot: int, slots: int) -> None:
    """Count the slots in which a busy link has earned nothing. Its receiver is there."""
    radio, failed, interfered = state.radios[row], _unrewarded(state, row, slots), 0
    if not state.rules.sinr:
        interfered = failed * _interfered(state, row, 0)
    elif failed and radio.inside + radio.outside:
        for place in range(slots):
            if not state.rewards[place]:
                interfered += _interfered(state, row, place)
    if interfered:
        count(state, row, _interference(state, row, slot), TRIES, interfered)
    if interfered < failed:
        count(state, row, Cause.WEAK_SIGNAL.value, TRIES, failed - interfered)


def _unrewarded(state: State, row: int, slots: int) -> int:
    """The sum of the rewards mostly tells, which saves a look at each."""
    radio, kind, found = state.radios[row], state.rules.reward, 0
    if state.rules.acknowledged or kind in (MEASURED, PACKETS) or not radio.reward:
        return slots - radio.reward // REWARD_SCALE
    for place in range(slots * (kind != UNIFORM or state.links[row, radio.channel].low < 1)):
        found += not state.rewards[place]
    return found


def count(state: State, row: int, blame: int, kind: int, number: int) -> None:
    """Add to the open block's counts, and list those that are new."""
    if not (state.blames[row, blame, TRIES] | state.blames[row, blame, PACKETS_LOST]):
        state.blamed[state.log.blames] = row * state.blames.shape[1] + blame
        state.log.blames += 1
    state.blames[row, blame, kind] += number


def loudest_interferer(state: State, row: int, slot: int) -> int:
    """The blame of the one that is loudest at a sender's receiver, or at a radio that held back."""
    radio = state.radios[row]
    channel = max(radio.channel, radio.listens_to)
    if state.rules.sinr:
        bursts = bursts_on(state, channel, slot)
        if radio.held_back:
            return FIRST_INTERFERER + state.loudest_heard[bursts, row, channel]
        return (
            FIRST_INTERFERER + state.loudest_interferers[bursts, receiver_of(state, row), channel]
        )
    place = 0
    while state.blockers[channel] < 0 and state.covering[channel, place] >= 0:
        bursty = state.bursts[state.covering[channel, place]]
        if bursts_on(state, channel, slot) >> place & 1:
            return FIRST_INTERFERER + bursty.number
        place += 1
    return FIRST_INTERFERER + state.blockers[channel]


def _interfered(state: State, row: int, place: int) -> bool:
    radio = state.radios[row]
    if not state.rules.sinr:
        return radio.collided or radio.hit
    link, power = state.links[row, radio.channel], radio.inside + radio.outside
    if not _arrives_at(state, row, place, link.signal):
        return False
    captured = power > link.bearable and not state.rules.graded
    return captured or not _arrives_at(state, row, place, link.signal / (1 + power))


def _arrives_at(state: State, row: int, place: int, sinr: float) -> bool:
    """Whether a try would have had a chance at this level, with the same fade and the same draw."""
    if state.rules.graded:
        return state.luck[place] < chance_of_packet(state, state.gains[place] * sinr)
    if state.rules.reward == MEASURED:
        return state.links[row, state.radios[row].channel].low > 0
    return not state.rules.sinr or rate_at(state, state.gains[place] * sinr) > 0


def _interference(state: State, row: int, slot: int) -> int:
    radio = state.radios[row]
    if radio.outside >= radio.inside if state.rules.sinr else radio.hit:
        return loudest_interferer(state, row, slot)
    return FIRST_SITE + state.sites[loudest_sender(state, row)]
