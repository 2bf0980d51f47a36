"""Warns of channels that overlap in frequency, in a model that treats them as separate."""

from collections.abc import Sequence

import numpy as np

from channel_broker.channels.spectrum import PLANS, ChannelPlan

_WIFI = PLANS["wifi-2.4"]
_LOWEST_MHZ = 300  # Wi-Fi numbers its channels up to 233
_LOWEST_KHZ = 100_000


def first_overlap(plan: ChannelPlan, used: Sequence[int]) -> str | None:
    """Name two of the plan's channels that overlap. `used` are indexes into the plan."""
    pairs = np.argwhere(np.triu(plan.overlap()[np.ix_(used, used)], 1))
    if not len(pairs):
        return None
    one, other = (plan.numbers[used[index]] for index in pairs[0])
    return f"channels such as {one} and {other} overlap in frequency"


def measured_overlap(
    channels: list[int], headings: list[int], bandwidth_mhz: float | None
) -> list[str]:
    """The warning for measured channels, if their `headings` show that they overlap.

    Headings are frequencies in MHz or kHz, or channel numbers, which tell nothing unless the
    bandwidth is that of Wi-Fi. Without a bandwidth, only Wi-Fi's frequencies tell it.
    """
    wifi_centres = dict(zip(_WIFI.numbers, _WIFI.centres_mhz, strict=True))
    if min(headings) >= _LOWEST_MHZ:
        centres = [h / 1000 if h >= _LOWEST_KHZ else h for h in headings]
    elif (bandwidth_mhz or 0) >= _WIFI.bandwidth_mhz and set(headings) <= wifi_centres.keys():
        centres = [wifi_centres[heading] for heading in headings]
    else:
        return []
    if not bandwidth_mhz and not set(centres) <= {*_WIFI.centres_mhz, 2484}:
        return []
    width = bandwidth_mhz or _WIFI.bandwidth_mhz
    found = first_overlap(ChannelPlan(channels, centres, width, width), range(len(channels)))
    assumed = "" if bandwidth_mhz else f" if they are Wi-Fi's, {width:g} MHz wide"
    advice = "which the collision rule ignores; choose channel.channels that do not"
    return [f"{found}{assumed}, {advice}"] if found else []
