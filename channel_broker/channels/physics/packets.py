"""The chance that an 802.15.4 packet arrives, from its SINR and its length.

The bit error rate is that of O-QPSK at 2.4 GHz, as in ns-3's `lr-wpan-error-model.cc`.
"""

import math
from functools import cache

import numpy as np

from channel_broker.channels.air import Floats
from channel_broker.channels.physics.fading import Fading
from channel_broker.channels.physics.rates import Rate

BITS_PER_SECOND = 250_000

_HEADER_BYTES = 6  # preamble, start of frame and length
ERROR_FREE_SNR = 4  # from here up, under one packet in 10¹³ is lost
STEPS_PER_SNR = 4096  # entries of the lookup table for each unit of SNR


def bit_error_rate(snr: Floats) -> Floats:
    terms = ((-1) ** k * math.comb(16, k) * np.exp(20 * snr * (1 / k - 1)) for k in range(2, 17))
    return sum(terms, np.zeros_like(snr)) / 30


def airtime_ms(packet_bytes: int) -> float:
    return 8000 * (packet_bytes + _HEADER_BYTES) / BITS_PER_SECOND


@cache
def _chances(packet_bytes: int) -> Floats:
    """A table, since the formula in each slot would take most of a run's time."""
    errors = bit_error_rate(np.arange(ERROR_FREE_SNR * STEPS_PER_SNR + 1) / STEPS_PER_SNR)
    chances: Floats = ((1 - errors) ** (8 * (packet_bytes + _HEADER_BYTES))).round(12)
    return chances


class PacketRate(Rate):
    """The chance that a packet arrives at each SNR. An arrival is a reward of 1."""

    def __init__(self, fading: Fading | None, packet_bytes: int, packet_ms: float) -> None:
        super().__init__(fading)
        self.full_rate_bps = 8000 * packet_bytes / packet_ms
        self.chances = _chances(packet_bytes)
        self._rises = np.diff(self.chances, append=1)
        self.full_snr_db = 10 * math.log10(np.argmax(self.chances > 0.995) / STEPS_PER_SNR)

    def reward(self, snr: Floats) -> Floats:
        steps = np.minimum(snr, ERROR_FREE_SNR)
        steps *= STEPS_PER_SNR
        below = steps.astype(np.intp)
        steps -= below
        steps *= self._rises.take(below)
        steps += self.chances.take(below)
        return steps
