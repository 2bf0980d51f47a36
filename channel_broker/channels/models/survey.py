"""A site survey: a measured SNR or RSSI for each site and channel."""

from collections.abc import Sequence
from pathlib import Path
from statistics import median
from typing import Annotated, Literal

from pydantic import Field

from airlink.errors import InputError
from airlink.limits import MAX_NODES
from channel_broker.channels.air import Floats
from channel_broker.channels.keys import Decibels, Levels, Megahertz
from channel_broker.channels.medium import ChannelSection, Medium
from channel_broker.channels.models.matrix import MatrixSection
from channel_broker.channels.models.radio import RadioMedium, RadioSection, over_noise_db
from channel_broker.channels.models.tables import TableSection
from channel_broker.game.events import ChannelEvent
from channel_broker.readers.cells import ReadingNote

_LOWEST_LIKELY_SNR_DB = -25


class SurveySection(TableSection, RadioSection):
    """Measured levels, in a table."""

    data_key = "levels"

    model: Literal["survey"] = Field("survey", description="Selects this model.")
    levels: Annotated[list[Levels], Field(min_length=1, max_length=MAX_NODES)] | None = Field(
        None, description="SNR in dB or RSSI in dBm: a row per site, a column per channel."
    )
    noise_floor_dbm: Decibels | None = Field(
        None, description="The noise, in dBm, if the levels are RSSI. Left out, they are SNR."
    )
    bandwidth_mhz: Megahertz | None = Field(
        None, description="A channel's width, in MHz, to show Shannon rates in bit/s."
    )

    def load(self, folder: Path) -> tuple[ChannelSection, list[str]]:
        if self.file is None:
            return self, []
        table = self._read(folder, "snr" if self.noise_floor_dbm is None else "rssi")
        notes, section = table.notes, self
        if table.quantity == "delivery":
            return self._as_matrix(folder)
        if table.over_own_noise and self.noise_floor_dbm is not None:
            notes.append("channel.noise_floor_dbm is not used, since the file gives the noise")
            section = self.model_copy(update={"noise_floor_dbm": None})
        elif table.quantity == "snr" and self.noise_floor_dbm:
            raise InputError(f"{self.file} holds SNR, not RSSI; remove channel.noise_floor_dbm")
        elif table.quantity == "rssi" and self.noise_floor_dbm is None:
            raise InputError(
                f"{self.file} holds RSSI and no noise; set channel.noise_floor_dbm, or name the "
                "column of noise or of SNR in channel.columns"
            )
        elif table.quantity is None:
            floor = self.noise_floor_dbm
            unit = "SNR in dB" if floor is None else f"RSSI in dBm, over a noise of {floor:g} dBm"
            notes.append(ReadingNote(f"{Path(self.file).name}: the levels are {unit}."))
        return section._with_table(table), notes

    def _as_matrix(self, folder: Path) -> tuple[ChannelSection, list[str]]:
        """Load the file as a matrix model, since measured delivery is a mean reward already."""
        given = self.model_fields_set - {"model"}
        if shaping := sorted(given - MatrixSection.model_fields.keys()):
            raise InputError(
                f"{self.file} holds delivery and no level, so channel.{shaping[0]} has no meaning; "
                "remove it, or name the level in channel.columns"
            )
        return MatrixSection(**{key: getattr(self, key) for key in given}).load(folder)

    def build(self, seed: int, events: Sequence[ChannelEvent]) -> Medium:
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
                "channel.noise_floor_dbm, or restore the minus signs if they are RSSI"
            )
        return SurveyMedium(self, seed, events)


class SurveyMedium(RadioMedium):
    """The medium of the survey model, whose measured levels never change."""

    def __init__(self, section: SurveySection, seed: int, events: Sequence[ChannelEvent]) -> None:
        self._measured_db = over_noise_db(section.levels, section.noise_floor_dbm or 0)
        self.site_names, self.channel_numbers = section.labels()
        self.default_nodes = len(self.site_names)
        super().__init__(section, seed, events, section.bandwidth_mhz)

    def _snr_db(self, slot: int, sites: Sequence[int]) -> Floats:
        return self._measured_db[list(sites)]
