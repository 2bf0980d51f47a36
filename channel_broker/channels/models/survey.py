"""A site survey: a measured SNR or RSSI for each site and channel."""

from collections.abc import Sequence
from statistics import median
from typing import Annotated, Literal

from pydantic import Field

from airlink.errors import InputError
from airlink.limits import MAX_SITES
from channel_broker.channels.air import Floats
from channel_broker.channels.gateways import ALONE, Deployment
from channel_broker.channels.keys import Decibels, Levels, Megahertz
from channel_broker.channels.medium import Medium
from channel_broker.channels.models.radio import RadioMedium, RadioSection, over_noise_db
from channel_broker.channels.models.tables import TableSection, optional_key
from channel_broker.events import ChannelEvent

_LOWEST_LIKELY_SNR_DB = -25


class SurveySection(TableSection, RadioSection):
    """Measured levels, in a table."""

    data_key = "levels"
    reading_keys = (*TableSection.reading_keys, "reward")

    model: Literal["survey"] = Field("survey", description="Selects this model.")
    levels: Annotated[list[Levels], Field(min_length=1, max_length=MAX_SITES)] | None = Field(
        None, description="SNR in dB or RSSI in dBm: a row per site, a column per channel."
    )
    noise_floor_dbm: Decibels | None = Field(
        None, description="The noise, in dBm, if the levels are RSSI. Left out, they are SNR."
    )
    bandwidth_mhz: Megahertz | None = Field(
        None, description="A channel's width, in MHz, to show Shannon rates in bit/s."
    )
    reward: Literal["delivery", "snr"] | None = optional_key(
        "For a log with both levels and losses: which to go by. Left out, the levels, unless the "
        "losses contradict them."
    )

    def build(
        self, seed: int, events: Sequence[ChannelEvent], deployment: Deployment = ALONE
    ) -> Medium:
        assert self.levels is not None
        typical = median(
            [level for row in self.levels for level in row if level is not None] or [0]
        )
        if self.noise_floor_dbm is None and typical < _LOWEST_LIKELY_SNR_DB:
            raise InputError(
                f"the survey's levels are around {typical:g}, which looks like RSSI in dBm; set "
                "channel.noise_floor_dbm (to 0 if they really are SNR)"
            )
        if self.noise_floor_dbm and typical > 0:
            raise InputError(
                f"the survey's levels are around {typical:g}, which looks like SNR in dB; remove "
                "channel.noise_floor_dbm, or, if they are RSSI, restore the minus signs or set "
                'channel.higher_is to "worse"'
            )
        return SurveyMedium(self, seed, events, deployment)


class SurveyMedium(RadioMedium):
    """The medium of the survey model, whose measured levels never change."""

    def __init__(
        self,
        section: SurveySection,
        seed: int,
        events: Sequence[ChannelEvent],
        deployment: Deployment,
    ) -> None:
        self._measured_db = over_noise_db(section.levels, section.noise_floor_dbm or 0)
        self.site_names, self.channel_numbers = section.labels()
        self.default_nodes = len(self.site_names)
        super().__init__(section, seed, events, deployment, section.bandwidth_mhz)

    def _snr_db(self, slot: int, sites: Sequence[int]) -> Floats:
        return self._measured_db[list(sites)]
