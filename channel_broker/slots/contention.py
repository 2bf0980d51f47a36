"""Senders that want the same air, or the same gateway.

Each draws how early in the slot it starts. With carrier sense, it holds back if it hears an
interferer, or a sender that has started at an earlier one of `START_TIMES`. A gateway then tries
the earliest sender on each channel that it listens on, and the others are only interference.
"""

from airlink.plan import SILENT
from channel_broker.draws import split_mix
from channel_broker.slots.access import tune
from channel_broker.slots.feedback import as_sensed
from channel_broker.slots.interference import is_busy
from channel_broker.slots.state import NO_GATEWAY, State

START_TIMES = 8  # as in the first back-off of unslotted CSMA-CA
FAINT = 10 ** (-5 / 10)  # ns-3's receiver does not lock on to a packet below −5 dB


def contend(state: State, slot: int) -> None:
    """Hold back the senders that find their channel busy, and let each gateway choose."""
    times = 0  # a bit for each at which somebody starts
    for row in state.awake[: state.clock.awake]:
        radio = state.radios[row]
        if radio.channel != SILENT:
            radio.start = split_mix(state.draws[row].start, slot)
            times |= 1 << int(radio.start * START_TIMES)
    senders = 0
    for time in range(START_TIMES):
        if times >> time & 1:
            senders = _start(state, slot, time, senders)
    if len(state.gateways):
        _choose(state, senders)


def _start(state: State, slot: int, time: int, earlier: int) -> int:
    """Add those who start at this time to `State.on_air`, and return how many that then lists."""
    senders = earlier
    for row in state.awake[: state.clock.awake]:
        radio, channel = state.radios[row], state.radios[row].channel
        if channel == SILENT or int(radio.start * START_TIMES) != time:
            continue
        if radio.senses and _finds_busy(state, row, slot, earlier):
            radio.held_back, radio.listens_to = True, channel
            tune(state, row, SILENT)
        else:
            state.on_air[senders] = row
            senders += 1
    return senders


def _finds_busy(state: State, row: int, slot: int, earlier: int) -> bool:
    busy = is_busy(state, row, slot, state.radios[row].channel, state.on_air, earlier)
    return as_sensed(state, row, slot, busy)


def _choose(state: State, senders: int) -> None:
    """Leave only those senders heard for which their gateway has a radio."""
    for row in state.on_air[:senders]:
        radio, gateway = state.radios[row], state.receivers[row].gateway
        if gateway != NO_GATEWAY and radio.heard:
            # A sender that is too faint to be noticed keeps no radio from a later one.
            radio.start += state.rules.sinr and state.links[row, radio.channel].signal < FAINT
            rival = state.earliest[gateway, radio.channel]
            if rival < 0 or radio.start < state.radios[rival].start:
                state.earliest[gateway, radio.channel] = row
    for row in state.on_air[:senders]:
        radio, gateway = state.radios[row], state.receivers[row].gateway
        if gateway != NO_GATEWAY and radio.heard:
            first = state.earliest[gateway, radio.channel] == row
            radio.heard = first and _has_radio_left(state, gateway, radio.start)
    for row in state.on_air[:senders]:
        if state.receivers[row].gateway != NO_GATEWAY:
            state.earliest[state.receivers[row].gateway, state.radios[row].channel] = -1


def _has_radio_left(state: State, gateway: int, start: float) -> bool:
    """Only a wideband gateway hears more channels than it has radios."""
    taken = 0
    for channel in range(state.rules.channels * state.gateways[gateway].wideband):
        row = state.earliest[gateway, channel]
        taken += row >= 0 and state.radios[row].start < start
    return taken < state.gateways[gateway].radios
