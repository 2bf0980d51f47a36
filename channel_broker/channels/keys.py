"""Kinds of value that several channel models take, with their limits."""

import math
from collections.abc import Sequence
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from airlink.errors import InputError
from airlink.limits import MAX_CHANNELS, MAX_SITES
from airlink.section import Name, refuse_repeats
from airlink.wording import listed

MOST_METRES = 1e6
MOST_DECIBELS = 200


def _nan_as_none(level: object) -> object:
    """TOML has no null, so nan stands for a link that is never heard."""
    return None if isinstance(level, float) and math.isnan(level) else level


def channel_indices(wanted: Sequence[int], offered: Sequence[int], place: str) -> list[int]:
    """Return the index in `offered` of each wanted channel number. `place` is for the error."""
    for number in wanted:
        if number not in offered:
            choices = listed(offered, 20)
            raise InputError(f"{place}: there is no channel {number}; the channels are {choices}")
    return [offered.index(number) for number in wanted]


Decibels = Annotated[float, Field(ge=-MOST_DECIBELS, le=MOST_DECIBELS)]
Loss = Annotated[float, Field(ge=0, le=MOST_DECIBELS)]
Metres = Annotated[float, Field(ge=-MOST_METRES, le=MOST_METRES)]
Point = tuple[Metres, Metres]
Megahertz = Annotated[float, Field(ge=1e-6, le=1e6)]
ChannelNumbers = Annotated[
    list[Annotated[int, Field(ge=0, lt=2**31)]],
    Field(min_length=1, max_length=MAX_CHANNELS),
    AfterValidator(refuse_repeats),
]
SiteNames = Annotated[
    list[Name], Field(min_length=1, max_length=MAX_SITES), AfterValidator(refuse_repeats)
]
Level = Annotated[Decibels | None, BeforeValidator(_nan_as_none)]
Levels = Annotated[list[Level], Field(min_length=1, max_length=MAX_CHANNELS)]
