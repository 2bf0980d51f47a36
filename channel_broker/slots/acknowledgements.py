"""What a sender learns of its transmission.

An acknowledgement may be lost. The packet has then arrived, but to its sender the try has failed.
"""

from airlink.limits import REWARD_SCALE
from airlink.plan import SILENT
from channel_broker.channels.draws import split_mix
from channel_broker.slots.draws import uniform
from channel_broker.slots.queue import settle_try
from channel_broker.slots.receiver import linger
from channel_broker.slots.rewards import chance_of_packet, rate_at
from channel_broker.slots.state import PACKETS, State


def acknowledge(state: State, row: int, slot: int, slots: int) -> None:
    """Find whether a transmission arrived and whether its sender hears so, and act on both."""
    rules, radio = state.rules, state.radios[row]
    if not (rules.gated or rules.loses_acks) or radio.channel == SILENT:
        return
    latest = -1
    for place in range(slots):
        latest = place if _arrives(state, row, slot + place, place) else latest
    arrived = acknowledged = latest >= 0
    if arrived:
        if rules.loses_acks and not _returns(state, row, slot):
            acknowledged = False
            if rules.acknowledged:
                state.rewards[0], state.flags[0], radio.reward, radio.flagged = 0, True, 0, 1
        linger(state, row, slot + latest, acknowledged)
    if radio.aimed:  # or else it was a probe, which carries no packet
        settle_try(state, row, slot, arrived, acknowledged)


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
