"""From SNR to reward, and a reward's mean under fading. SNRs are ratios unless named `_db`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from channel_broker.channels.air import Floats
from channel_broker.channels.physics.fading import Fading

# Means under fading are integrated once on this grid of mean SNRs, and interpolated.
_STEP_DB = 0.01
_LOWEST_DB, _HIGHEST_DB = -100, 200
_DEEPEST_FADE_DB, _HIGHEST_PEAK_DB = -90, 20  # a gain lies outside with probability under 1e-9
_TOLERANCE_DB = 1e-9  # an SNR exactly on a threshold reaches it, despite rounding


def db_to_ratio(decibels: Floats | float) -> Floats:
    """Convert decibels to a power ratio."""
    return np.power(10.0, np.divide(decibels, 10))


def _grid(lowest_db: float, highest_db: float) -> Floats:
    first, last = round(lowest_db / _STEP_DB), round(highest_db / _STEP_DB)
    return np.arange(first, last + 1, dtype=np.float64) * _STEP_DB


class Rate(ABC):
    """A mapping from SNR to a reward in [0, 1], with its mean under fading."""

    full_snr_db: float  # from here up, the reward is 1
    full_rate_bps: float | None

    def __init__(self, fading: Fading | None) -> None:
        self.fading = fading

    @abstractmethod
    def reward(self, snr: Floats) -> Floats:
        """The reward of a slot with this SNR."""

    def mean(self, snr: Floats) -> Floats:
        """The expected reward at this mean SNR."""
        if self.fading is None:
            return self.reward(snr)
        steps = (10 * np.log10(np.maximum(snr, 1e-30)) - _LOWEST_DB) / _STEP_DB
        means = self._faded_means
        steps = np.minimum(np.maximum(steps, 0), len(means) - 2)
        below = steps.astype(np.intp)
        low = means.take(below)
        between: Floats = low + (means[1:].take(below) - low) * (steps - below)
        return between

    @cached_property
    def _faded_means(self) -> Floats:
        assert self.fading is not None
        # Rounding removes the integration's noise, so that a dead link has a mean of exactly 0.
        return np.clip(self._integrate(self.fading).round(9), 0, 1)

    def snr_for(self, means: Floats) -> Floats:
        """The lowest mean SNR that gives each of these means."""
        snr, reached = self._reached
        return snr[np.minimum(np.searchsorted(reached, means), len(snr) - 1)]

    @cached_property
    def _reached(self) -> tuple[Floats, Floats]:
        snr = db_to_ratio(_grid(_LOWEST_DB, _HIGHEST_DB))
        return snr, np.maximum.accumulate(self.mean(snr))

    def _integrate(self, fading: Fading) -> Floats:
        """The expected reward at each mean SNR of the grid."""
        # In dB a gain adds to the SNR, so the mean is the reward convolved with the gain's density.
        edges_db = _grid(_DEEPEST_FADE_DB, _HIGHEST_PEAK_DB + _STEP_DB) - _STEP_DB / 2
        weights = -np.diff(fading.exceeds(db_to_ratio(edges_db)))
        weights /= weights.sum()
        snr_db = _grid(_LOWEST_DB + _DEEPEST_FADE_DB, _HIGHEST_DB + _HIGHEST_PEAK_DB)
        size = 1 << len(snr_db).bit_length()
        spectrum = np.fft.rfft(self.reward(db_to_ratio(snr_db)), size) * np.fft.rfft(
            weights[::-1], size
        )
        return np.fft.irfft(spectrum, size)[len(weights) - 1 : len(snr_db)]


class ShannonRate(Rate):
    """log2(1 + SNR), as a share of its value at `full_snr_db`."""

    def __init__(
        self, fading: Fading | None, full_snr_db: float, bandwidth_mhz: float | None
    ) -> None:
        super().__init__(fading)
        self.full_snr_db = full_snr_db
        self.full_nats = float(np.log(1 + db_to_ratio(full_snr_db)))
        self.full_rate_bps = bandwidth_mhz and bandwidth_mhz * 1e6 * self.full_nats / math.log(2)

    def reward(self, snr: Floats) -> Floats:
        rewards = snr + 1
        np.log(rewards, out=rewards)
        rewards /= self.full_nats
        return np.minimum(rewards, 1, out=rewards)


class TableRate(Rate):
    """The highest rate whose SNR threshold is reached, as a share of the highest of all."""

    def __init__(self, fading: Fading | None, steps: Sequence[tuple[float, float]]) -> None:
        super().__init__(fading)
        thresholds_db, rates_bps = np.array(sorted(steps)).T
        self.full_snr_db, self.full_rate_bps = max(steps)
        self._thresholds_db: Floats = thresholds_db
        self.thresholds = db_to_ratio(thresholds_db - _TOLERANCE_DB)
        self.rewards = np.append(0, rates_bps / self.full_rate_bps)

    def reward(self, snr: Floats) -> Floats:
        return self.rewards[np.searchsorted(self.thresholds, snr, side="right")]

    def _integrate(self, fading: Fading) -> Floats:
        gains_db = _grid(_DEEPEST_FADE_DB - 10, _HIGHEST_PEAK_DB)
        exceeds = fading.exceeds(db_to_ratio(gains_db))
        snr_db = _grid(_LOWEST_DB, _HIGHEST_DB)
        means = np.zeros(len(snr_db))
        for threshold_db, rise in zip(self._thresholds_db, np.diff(self.rewards), strict=True):
            means += rise * np.interp(threshold_db - snr_db, gains_db, exceeds)
        return means
