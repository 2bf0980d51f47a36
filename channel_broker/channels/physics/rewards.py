"""What a slot earns: a mean with noise, a packet that arrives as measured, or what a rate gives."""

from typing import NamedTuple

from channel_broker.channels.air import Floats, Index
from channel_broker.channels.physics.rates import Rate
from channel_broker.channels.physics.slow_fading import SlowFading


class NoisyMeans(NamedTuple):
    """A reward that is a mean plus uniform noise of this half-width."""

    means: Floats
    noise: float

    def mean(self, rows: Index, channels: Index, sinr: Floats) -> Floats:
        return self.means[rows, channels]


class MeasuredPackets(NamedTuple):
    """A reward of 1 or 0, for a packet that arrives as often as a trace measured.

    The SINR only says whether the packet survived the other senders, which it did if that is above
    0.
    """

    delivery: Floats

    def mean(self, rows: Index, channels: Index, sinr: Floats) -> Floats:
        means: Floats = self.delivery[rows, channels] * (sinr > 0)
        return means


class FadedRate(NamedTuple):
    """A reward that is the rate at the faded SINR, or a packet that arrives with that chance."""

    rate: Rate
    slow_fading: SlowFading | None  # without it, each slot fades on its own

    def mean(self, rows: Index, channels: Index, sinr: Floats) -> Floats:
        return self.rate.mean(sinr)
