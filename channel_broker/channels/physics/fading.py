"""The power gain of a link from slot to slot. Its mean is 1."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from channel_broker.channels.air import Floats, Ints
from channel_broker.channels.draws import LookAhead, SiteDraws, Stream


@dataclass(frozen=True)
class Fading:
    """A Rician distribution: a steady path plus Gaussian scatter. With K = 0 it is Rayleigh."""

    k_factor: float  # power in the steady path over power in the scatter

    def exceeds(self, gain: Floats) -> Floats:
        """The probability of a gain above this."""
        if not self.k_factor:
            return np.exp(-gain)
        from scipy.special import chndtr  # slow to import, and only Rician fading needs it

        scaled = 2 * (self.k_factor + 1) * np.minimum(gain, 1e3)
        return 1 - chndtr(scaled, 2, 2 * self.k_factor)


class Gains(Protocol):
    """The fading of several sites, each independent of the others."""

    def block(self, start: int, slots: int, channels: Ints) -> Floats:
        """Return the power gains in a new array, with a row per site and a column per slot."""

    def one(self, slot: int, channels: Sequence[int]) -> Floats:
        """`block` for one slot."""


class FastGains:
    """Fading that is drawn anew for each slot, so that a site's channel does not matter."""

    def __init__(self, fading: Fading | None, seed: int, sites: Sequence[int]) -> None:
        self._fading = fading
        self._site_count = len(sites)
        self._scatter = SiteDraws(seed, Stream.REWARD, sites if fading else ())
        rician = fading is not None and fading.k_factor > 0
        self._phase = SiteDraws(seed, Stream.FADING_PHASE, sites if rician else ())
        self._ahead = LookAhead[Floats](lambda start, slots: list(self.block(start, slots).T))

    def one(self, slot: int, channels: Sequence[int]) -> Floats:
        return self._ahead.at(slot)

    def block(self, start: int, slots: int, channels: Ints | None = None) -> Floats:
        if self._fading is None:
            return np.ones((self._site_count, slots))
        scatter = self._scatter.block(start, slots)
        np.negative(np.log(np.subtract(1, scatter, out=scatter), out=scatter), out=scatter)
        if k_factor := self._fading.k_factor:
            # |a + b·exp(iθ)|², where a² = K and b² is the scatter's power, over their mean sum
            cosine = np.cos(math.pi * self._phase.block(start, slots))
            scatter += 2 * np.sqrt(k_factor * scatter) * cosine + k_factor
            np.maximum(scatter / (k_factor + 1), 0, out=scatter)
        return scatter
