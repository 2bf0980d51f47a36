"""How often a sender hears that its packet has arrived."""

from collections.abc import Sequence

import numpy as np

from channel_broker.channels.air import Air, Floats
from channel_broker.channels.medium import Medium
from channel_broker.channels.physics.rates import db_to_ratio
from channel_broker.channels.physics.rewards import FadedRate

_FADES_DB = np.arange(-60, 15.1, 0.5)  # the edges of the steps in which fades are summed


def acknowledged(medium: Medium, slot: int, sites: Sequence[int], air: Air) -> Floats:
    """By site and channel: the chance that a lone try arrives, and its acknowledgement too."""
    if not isinstance(loss := medium.radio.ack_loss, str):
        return air.means * (1 - loss)
    way = medium.way_back(slot, sites, air)
    if not isinstance(air.reward_model, FadedRate):
        return air.means * way.chances
    rate, gains, weights = air.reward_model.rate, np.ones(1), np.ones(1)
    if rate.fading:  # both ways meet the same fade
        edges = db_to_ratio(_FADES_DB)
        gains, weights = np.sqrt(edges[1:] * edges[:-1]), -np.diff(rate.fading.exceeds(edges))
    there, both = np.zeros((2, *air.signal.shape))
    for gain, weight in zip(gains, weights, strict=True):
        arrives = weight * rate.reward(gain * air.signal)
        there += arrives
        both += arrives * rate.reward(gain * way.signal) ** way.length
    returns = np.divide(both, there, out=np.zeros_like(both), where=there > 0)
    chances: Floats = air.means * np.where(np.isnan(way.chances), returns, way.chances)
    return chances
