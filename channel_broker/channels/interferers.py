"""Transmitters outside the network: their keys, and how long their bursts last."""

import math
from typing import NamedTuple, Self

from pydantic import Field, model_validator

from airlink.section import Name, Section
from channel_broker.channels.keys import ChannelNumbers, Decibels, Point

MAX_INTERFERERS, MAX_SWITCHED_ON = 256, 32
_MOST_BURST_SLOTS = 100_000  # finding the state of a slot looks back about this far


class Interferer(Section):
    """A transmitter that is no node, such as a Wi-Fi access point or a microwave oven."""

    name: Name = Field(description="What events call it.")
    channels: ChannelNumbers = Field(description="The channel numbers that it covers.")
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
        0, description="Power sent into each channel that it covers, in dBm, for the SINR rule."
    )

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
    settings: Interferer
    channels: list[int]  # indices

    @property
    def bursty(self) -> bool:
        return self.settings.duty < 1
