"""Channel plans: where channels lie, how wide they are, and how much they leak into each other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_TOLERANCE = 1e-6  # frequencies such as 868.1 and 868.3 are not exactly 0.2 apart
_WIFI_14_MHZ = 2484

Floats = NDArray[np.float64]


class ChannelPlan(NamedTuple):
    """The numbers, centre frequencies and width of a band's channels."""

    numbers: list[int]
    centres_mhz: list[float]
    bandwidth_mhz: float
    spacing_mhz: float  # between the centres of adjacent channels

    def overlap(self) -> Floats:
        """The share of each channel's band that lies in each other channel's."""
        share = 1 - self._distances_mhz() / self.bandwidth_mhz
        return np.where(share > _TOLERANCE, share, 0)

    def leakage(self, leakage_db: Sequence[float]) -> Floats:
        """The share of power sent on each channel that a receiver on each other one takes in."""
        distances = self._distances_mhz()
        steps = (distances / max(self.bandwidth_mhz, self.spacing_mhz) + _TOLERANCE).astype(np.intp)
        skirts = np.append(np.power(10.0, np.divide(leakage_db, -10)), 0)
        leaked: Floats = skirts[np.clip(steps - 1, 0, len(leakage_db))]
        return np.maximum(self.overlap(), leaked)

    def shares_of_wifi(self, number: int) -> list[float]:
        """The share of a Wi-Fi channel's power that falls into each channel."""
        wifi = PLANS["wifi-2.4"]
        centre = dict(zip(wifi.numbers, wifi.centres_mhz, strict=True)).get(number, _WIFI_14_MHZ)
        widths = self.bandwidth_mhz, wifi.bandwidth_mhz
        common = (sum(widths) / 2 - abs(own - centre) for own in self.centres_mhz)
        return [max(min(mhz, *widths), 0) / wifi.bandwidth_mhz for mhz in common]

    def _distances_mhz(self) -> Floats:
        return np.abs(np.subtract.outer(self.centres_mhz, self.centres_mhz))


def smallest_gap_mhz(centres_mhz: Sequence[float]) -> float:
    return float(min(np.diff(np.sort(centres_mhz)), default=0))


def likely_spacing_mhz(centres_mhz: Sequence[float], bandwidth_mhz: float) -> float:
    """Guess the channel spacing of a custom plan from its smallest gap.

    A gap wider than 802.15.4 leaves between its channels is unused spectrum, not a spacing.
    """
    widest = PLANS["802.15.4"]
    guarded = bandwidth_mhz * widest.spacing_mhz / widest.bandwidth_mhz
    return min(smallest_gap_mhz(centres_mhz), guarded, widest.spacing_mhz)


PLANS = {
    "802.15.4": ChannelPlan(list(range(11, 27)), [2405 + 5.0 * k for k in range(16)], 2, 5),
    "wifi-2.4": ChannelPlan(list(range(1, 14)), [2412 + 5.0 * k for k in range(13)], 20, 5),
}
