"""What a transmission earns at an SINR, in whole millionths. `channels/physics` has the means."""

import math

from airlink.limits import REWARD_SCALE
from channel_broker.channels.physics.packets import ERROR_FREE_SNR, STEPS_PER_SNR
from channel_broker.slots.draws import uniform
from channel_broker.slots.fading import fade
from channel_broker.slots.state import MEASURED, PACKETS, SHANNON, UNIFORM, Link, State


def earn(state: State, row: int, link: Link, first: int, slots: int, sinr: float) -> int:
    """The sum over some slots, at an SINR before fading."""
    total, stream = 0, state.draws[row].reward
    if state.rules.reward == UNIFORM:
        for slot in range(first, first + slots):
            total += int(uniform(stream, slot) * link.span + link.low)
    else:
        for slot in range(first, first + slots):
            if slot > first:
                fade(state, row, slot)
            total += _earn_by_level(state, row, link, slot, sinr)
    return total


def chance_of_packet(state: State, sinr: float) -> float:
    """The chance that a packet arrives at an SINR after fading."""
    steps = min(sinr, ERROR_FREE_SNR) * STEPS_PER_SNR
    below = int(steps)
    chance = state.chances[below]
    return (steps - below) * (state.chances[below + 1] - chance) + chance


def _earn_by_level(state: State, row: int, link: Link, slot: int, sinr: float) -> int:
    kind, draws, rates = state.rules.reward, state.draws[row], state.rates
    if kind == MEASURED:
        return REWARD_SCALE * (sinr > 0 and uniform(draws.reward, slot) < link.low)
    faded = state.radios[row].gain * sinr
    if kind == PACKETS:
        return REWARD_SCALE * (uniform(draws.packet, slot) < chance_of_packet(state, faded))
    rate = 0.0
    if kind == SHANNON:
        rate = min(math.log(faded + 1) / state.rules.full_nats, 1.0)
    else:
        for step in range(len(rates)):
            rate = rates[step, 1] if faded >= rates[step, 0] else rate
    return round(rate * REWARD_SCALE)
