"""What a transmission earns at an SINR, in whole millionths. `channels/physics` has the means."""

import math

import numpy as np

from airlink.limits import REWARD_SCALE
from channel_broker.channels.physics.packets import ERROR_FREE_SNR, STEPS_PER_SNR
from channel_broker.slots.draws import draw_luck
from channel_broker.slots.state import MEASURED, PACKETS, SHANNON, UNIFORM, Link, State


def earn(state: State, row: int, link: Link, first: int, slots: int, sinr: float) -> None:
    """Draw the rewards of some slots, at an SINR before fading."""
    kind, draws = state.rules.reward, state.draws[row]
    if kind == UNIFORM:
        draw_luck(state, draws.reward, first, slots)
        low, span = link.low, link.span
        for place in range(slots):
            state.rewards[place] = np.int32(state.luck[place] * span + low)
    elif kind == MEASURED:
        draw_luck(state, draws.reward, first, slots)
        for place in range(slots):
            state.rewards[place] = REWARD_SCALE * (sinr > 0 and state.luck[place] < link.low)
    elif kind == PACKETS:
        draw_luck(state, draws.packet, first, slots)
        for place in range(slots):
            chance = chance_of_packet(state, state.gains[place] * sinr)
            state.rewards[place] = REWARD_SCALE * (state.luck[place] < chance)
    else:
        for place in range(slots):
            state.rewards[place] = round(rate_at(state, state.gains[place] * sinr) * REWARD_SCALE)


def chance_of_packet(state: State, sinr: float) -> float:
    """The chance that a packet arrives at an SINR after fading."""
    steps = min(sinr, ERROR_FREE_SNR) * STEPS_PER_SNR
    below = int(steps)
    chance = state.chances[below]
    return (steps - below) * (state.chances[below + 1] - chance) + chance


def rate_at(state: State, sinr: float) -> float:
    """The reward of a Shannon rate or a table of rates, at an SINR after fading."""
    if state.rules.reward == SHANNON:
        return min(math.log(sinr + 1) / state.rules.full_nats, 1.0)
    rate = 0.0
    for step in range(len(state.rates)):
        rate = state.rates[step, 1] if sinr >= state.rates[step, 0] else rate
    return rate
