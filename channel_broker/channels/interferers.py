"""Transmitters outside the network: their keys, and how long their bursts last."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from airlink.errors import InputError
from airlink.section import Name, Section, unset
from channel_broker.channels.keys import ChannelNumbers, Decibels, Point, channel_indices
from channel_broker.channels.spectrum import ChannelPlan

MAX_INTERFERERS, MAX_SWITCHED_ON = 256, 32
_LAST_WIFI_CHANNEL = 14
_MOST_BURST_SLOTS = 100_000  # finding the state of a slot looks back about this far


class Interferer(Section):
    """A transmitter that is no node, such as a Wi-Fi access point or a microwave oven."""

    name: Name = Field(description="What events call it.")
    channels: ChannelNumbers = Field(
        [], exclude_if=unset, description="The channel numbers that it covers."
    )
    wifi_channel: int | None = Field(
        None,
        ge=1,
        exclude_if=unset,
        description="Or else its own Wi-Fi channel, up to 14. It covers those of ours that "
        "overlap with that, or with `channels` only those.",
    )
    on: bool = Field(True, description="Whether it is switched on when the run starts.")
    duty: float = Field(
        1, gt=0, le=1, description="The share of slots in which it transmits; 1 is steady."
    )
    burst_slots: float | None = Field(
        None,
        ge=1,
        le=_MOST_BURST_SLOTS,
        description="Mean length of a burst, in slots. Left out, each slot is independent.",
    )
    position: Point | None = Field(None, description="[x, y] in metres, for the SINR rule.")
    power_dbm: Decibels = Field(
        0,
        description="For the SINR rule: the power that it sends into each channel that it covers, "
        "in dBm. With `wifi_channel`, its whole power, which is spread over 20 MHz.",
    )

    @field_validator("wifi_channel")
    @classmethod
    def _in_the_band(cls, number: int | None) -> int | None:
        if number and number > _LAST_WIFI_CHANNEL:
            raise ValueError(
                f"Wi-Fi has the channels 1 to {_LAST_WIFI_CHANNEL} at 2.4 GHz. An access point "
                "at 5 or 6 GHz does not disturb that band, so leave it out"
            )
        return number

    @model_validator(mode="after")
    def _covers_something(self) -> Self:
        if not (self.channels or self.wifi_channel):
            raise ValueError("give the channels that it covers, or its wifi_channel")
        return self

    @model_validator(mode="after")
    def _bursts_fit_duty(self) -> Self:
        if self.burst_slots is None or self.duty == 1:
            return self
        shortest = 1 / (1 - self.duty)
        if self.burst_slots < shortest * (1 - 1e-9):
            least = math.ceil(shortest * 100 - 1e-8) / 100
            raise ValueError(
                f"at duty {self.duty:g} even independent slots make bursts of {shortest:.3g}; set "
                f"burst_slots to {least:g} or more, or leave it out"
            )
        return self

    @property
    def renewal(self) -> float:
        """The chance that a slot is drawn afresh. Otherwise it repeats the one before."""
        if self.burst_slots is None or self.duty == 1:
            return 1.0
        return min(1.0, 1 / (self.burst_slots * (1 - self.duty)))


class InterferenceSource(NamedTuple):
    """An interferer as the air uses it."""

    number: int  # its place in the scenario
    settings: Interferer  # whose `channels` are all that it covers
    channels: list[int]  # indices
    shares: list[float]  # by channel: how much of its `power_dbm` falls into it, if it covers it

    @property
    def bursty(self) -> bool:
        return self.settings.duty < 1


def source_of(
    number: int, settings: Interferer, numbers: Sequence[int], plan: ChannelPlan | None
) -> InterferenceSource:
    """An interferer among channels with these numbers, whose frequencies `plan` may know."""
    place, shares = f"channel.interferers[{number}]", [1.0] * len(numbers)
    covered = channel_indices(settings.channels, numbers, f"{place}.channels")
    if settings.wifi_channel:
        if not plan:
            raise InputError(
                f"{place}.wifi_channel: the frequencies of these channels are not known, as "
                "they are not numbered 11 to 26. Give the channels that it covers"
            )
        by_number = dict(zip(plan.numbers, plan.shares_of_wifi(settings.wifi_channel), strict=True))
        shares = [by_number[one] for one in numbers]
        overlapping = [index for index, share in enumerate(shares) if share]
        if apart := [numbers[index] for index in covered if index not in overlapping]:
            raise InputError(
                f"{place}.channels: Wi-Fi channel {settings.wifi_channel} does not overlap with "
                f"channel {apart[0]}; leave channels out"
            )
        covered = covered or overlapping
        settings = settings.model_copy(update={"channels": [numbers[index] for index in covered]})
    return InterferenceSource(number, settings, covered, shares)
