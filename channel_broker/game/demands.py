"""The values of `[demands]`: a mean reward, or a bit rate as people write it."""

import re
from typing import Annotated

from pydantic import BeforeValidator

from airlink.errors import InputError
from airlink.quantities import Unit

_RATE = re.compile(
    r"(\d+\.?\d*(?:[eE][+-]?\d+)?|\.\d+)\s*([kKMG]?)(?:[bB]its?/s(?:ec)?|b/s|bps|[bB]its?)"
)
_PREFIXES = {"": 1, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_FORMS = (
    'give a mean reward above 0 and up to 1, such as 0.9 or "90%", or a rate in quotes, such as '
    '"120 kbit/s"'
)
_LEAST_REWARD = 1e-6  # rewards are counted in millionths
_MOST_BPS = 1e15


def _bits_per_second(text: str) -> float:
    match = _RATE.fullmatch(text.strip())
    if not match or not 0 < (rate := float(match[1]) * _PREFIXES[match[2]]) <= _MOST_BPS:
        raise ValueError(f"{_FORMS}; the units are bit/s, kbit/s, Mbit/s and Gbit/s")
    return rate


def _checked(value: object) -> object:
    if isinstance(value, str):
        _bits_per_second(value)
    elif isinstance(value, bool) or not (isinstance(value, int | float) and 0 < value <= 1):
        raise ValueError(_FORMS)
    return value


Demand = Annotated[float | str, BeforeValidator(_checked), Unit.SHARE]


def as_reward(demand: float | str, full_rate_bps: float | None, place: str) -> float:
    """May exceed 1, for a rate beyond the radio's."""
    if isinstance(demand, str):
        if not full_rate_bps:
            raise InputError(
                f"{place}: this channel model has no bit rate, so give a mean reward from 0 to 1. "
                "A survey has a rate once channel.bandwidth_mhz or channel.rates is set."
            )
        demand = _bits_per_second(demand) / full_rate_bps
    return max(demand, _LEAST_REWARD)
