"""What a transmission earns at an SINR, in whole millionths. `channels/physics` has the means."""

import math

from airlink.limits import REWARD_SCALE
from channel_broker.channels.physics.packets import ERROR_FREE_SNR, STEPS_PER_SNR
from channel_broker.slots.draws import uniform
from channel_broker.slots.fading import gain
from channel_broker.slots.state import MEASURED, PACKETS, SHANNON, UNIFORM, Link, State


def earn(state: State, row: int, link: Link, slot: int, sinr: float) -> int:
    """The SINR is a ratio before fading. Asking twice about a slot uses the same draws."""
    if state.rules.reward == UNIFORM:
        return int(uniform(state.draws[row].reward, slot) * link.span + link.low)
    return _earn_by_level(state, row, link, slot, sinr) if sinr else 0


def _earn_by_level(state: State, row: int, link: Link, slot: int, sinr: float) -> int:
    kind, draws, curve = state.rules.reward, state.draws[row], state.curve
    if kind == MEASURED:
        return REWARD_SCALE * (uniform(draws.reward, slot) < link.low)
    faded = gain(state, row, slot) * sinr
    if kind == PACKETS:
        steps = min(faded, ERROR_FREE_SNR) * STEPS_PER_SNR
        below = int(steps)
        chance = (steps - below) * curve[below, 1] + curve[below, 0]
        return REWARD_SCALE * (uniform(draws.packet, slot) < chance)
    rate = 0.0
    if kind == SHANNON:
        rate = min(math.log(faded + 1) / state.rules.full_nats, 1.0)
    else:
        for step in range(len(curve)):
            rate = curve[step, 1] if faded >= curve[step, 0] else rate
    return round(rate * REWARD_SCALE)
