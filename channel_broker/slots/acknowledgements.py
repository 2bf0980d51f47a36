"""What a sender learns of its transmission.

An acknowledgement may be lost. The packet has then arrived, but to its sender the try has failed.
"""

from airlink.limits import REWARD_SCALE
from airlink.plan import SILENT
from airlink.records import Cause
from channel_broker.draws import split_mix
from channel_broker.slots.causes import (
    TRIES,
    blame_held_slots,
    blame_of_try,
    count,
    loudest_interferer,
)
from channel_broker.slots.draws import uniform
from channel_broker.slots.queue import could_have_sent, settle_try
from channel_broker.slots.receiver import linger
from channel_broker.slots.rewards import chance_of_packet, rate_at
from channel_broker.slots.script import list_send
from channel_broker.slots.state import NO_BLAME, PACKETS, State


def acknowledge(state: State, row: int, slot: int, slots: int) -> None:
    """Find whether a transmission arrived and whether its sender hears so, and act on both."""
    rules, radio = state.rules, state.radios[row]
    if radio.channel == SILENT:
        if radio.held_back and radio.jammed:
            could_have_sent(state, row, 1, loudest_interferer(state, row, slot))
        return
    latest = -1
    for place in range(slots * (rules.gated or rules.loses_acks)):
        latest = place if _arrives(state, row, slot + place, place) else latest
    acknowledged = latest >= 0
    if acknowledged:
        if rules.loses_acks and not _returns(state, row, slot):
            acknowledged = False
            if rules.acknowledged:
                state.rewards[0], state.flags[0], radio.reward, radio.flagged = 0, True, 0, 1
        linger(state, row, slot + latest, acknowledged)
    if slots > 1:
        blame_held_slots(state, row, slot, slots)
    elif rules.traffic:
        _settle(state, row, slot, latest >= 0, acknowledged)
    elif (
        rules.scripted or not radio.reward
    ):  # the try of a busy link has failed if it earned nothing
        _settle(state, row, slot, radio.reward > 0, radio.reward > 0)


def _settle(state: State, row: int, slot: int, arrived: bool, acknowledged: bool) -> None:
    """Find the blame of a lone slot's transmission, and tell its queue."""
    blame, rules = NO_BLAME, state.rules
    # If it is not aimed, it is a probe, which carries no packet.
    is_try = state.radios[row].aimed and (state.queues[row].waiting > 0 or not rules.traffic)
    if is_try and not acknowledged:
        blame = Cause.LOST_ACK.value if arrived else blame_of_try(state, row, slot)
        count(state, row, blame, TRIES, 1)
    if rules.scripted:
        list_send(state, row, slot, blame, arrived)
    if is_try and rules.traffic:
        settle_try(state, row, slot, arrived, blame)


def _arrives(state: State, row: int, slot: int, place: int) -> bool:
    """A reward is the chance of that."""
    reward = state.rewards[place]
    if state.rules.acknowledged or reward in (0, REWARD_SCALE):
        return reward > 0
    return uniform(state.draws[row].acknowledgement, slot) * REWARD_SCALE < reward


def _returns(state: State, row: int, slot: int) -> bool:
    """On the path, an acknowledgement meets its packet's fade, but has fewer bits to lose."""
    link = state.links[row, state.radios[row].channel]
    chance = link.ack_chance
    if chance < 0:
        snr = state.gains[0] * link.ack_signal
        packets = state.rules.reward == PACKETS
        chance = chance_of_packet(state, snr) if packets else rate_at(state, snr)
        chance **= state.rules.ack_length
    return split_mix(state.draws[row].way_back, slot) < chance
