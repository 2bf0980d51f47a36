"""A site survey: a measured SNR or RSSI for each site and channel."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field

from airlink.errors import InputError
from airlink.limits import MAX_SITES
from channel_broker.channels.air import Floats
from channel_broker.channels.gateways import ALONE, Deployment
from channel_broker.channels.keys import Decibels, Levels, Megahertz
from channel_broker.channels.medium import ChannelSection, Medium
from channel_broker.channels.models.matrix import MatrixSection
from channel_broker.channels.models.measured_losses import compare
from channel_broker.channels.models.radio import RadioMedium, RadioSection, over_noise_db
from channel_broker.channels.models.tables import TableSection, as_list, optional_key
from channel_broker.channels.physics.rates import db_to_ratio
from channel_broker.game.events import ChannelEvent
from channel_broker.readers.sheet import ReadingNote
from channel_broker.readers.values import SiteTable

_LOWEST_LIKELY_SNR_DB = -25


class SurveySection(TableSection, RadioSection):
    """Measured levels, in a table."""

    data_key = "levels"
    reading_keys = ("higher_is", "reward", "no_reading")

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
    no_reading: Annotated[list[float], BeforeValidator(as_list)] | None = optional_key(
        "Levels that stand for no reading, such as `[-128]`. `[]` says that all are real."
    )

    def load(self, folder: Path) -> tuple[ChannelSection, list[str]]:
        if self.file is None:
            return self, []
        table = self._read(
            folder, "snr" if self.noise_floor_dbm is None else "rssi", self.no_reading
        )
        notes, section = table.notes, self
        if table.quantity == "delivery" or self.reward == "delivery":
            return self._as_matrix(table)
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
        loaded = section._with_table(table)
        if table.delivery:
            notes += loaded._compared(table, self)
        return loaded, notes

    def _compared(self, table: SiteTable, asked: Self) -> list[str]:
        """Hold the levels against the losses. `asked` is this section as the user wrote it."""
        assert table.delivery and table.channel_numbers and asked.file
        names, numbers = self.labels()
        used = [table.channel_numbers.index(n) for n in numbers if n in table.channel_numbers]
        used = used if len(used) == len(numbers) else list(range(len(numbers)))  # or renamed
        snr_db = over_noise_db(self.levels, self.noise_floor_dbm or 0)
        predicted = self.rate(None).mean(db_to_ratio(snr_db)) if self.phy else None
        cells = [[row[column] for column in used] for row in table.delivery.cells]
        found = compare(snr_db, predicted, cells, names, numbers)
        source, choice = table.delivery.source, 'channel.reward = "delivery" goes by what arrived'
        if found.contradiction and not asked.reward:
            raise InputError(
                f"{asked.file}: by {source}, the losses contradict the levels: "
                f'{found.contradiction}. {choice}, and channel.reward = "snr" by the levels '
                "(--set channel.reward=delivery)."
            )
        if doubt := found.contradiction or found.shortfall:
            return [f"{asked.file}: the levels were used, but by {source}, {doubt}. {choice}."]
        return [ReadingNote(f"{Path(asked.file).name}: the losses agree with the levels.")]

    def _as_matrix(self, table: SiteTable) -> tuple[ChannelSection, list[str]]:
        """Load the file as a matrix model, since measured delivery is a mean reward already."""
        assert self.file
        given, notes = self.model_fields_set - {"model", "reward", "no_reading"}, table.notes
        shaping = sorted(given - MatrixSection.model_fields.keys())
        if self.reward != "delivery" and (shaping or self.reward):
            raise InputError(
                f"{self.file} holds delivery and no level, so channel.{[*shaping, 'reward'][0]} "
                "has no meaning; remove it, or name the level in channel.columns"
            )
        if table.quantity != "delivery":
            if not table.delivery:
                raise InputError(
                    f"channel.reward: {self.file} has no record of losses; remove that key, or "
                    "name such a column in channel.columns"
                )
            cells = table.delivery.cells
            table = replace(table, values=[[c[0] if c else 0.0 for c in row] for row in cells])
            if gaps := sum(row.count(None) for row in cells):
                notes.append(f"{self.file}: {gaps} cells have no record of losses, and count as 0.")
        how = "the share of packets delivered is the mean reward"
        how += "".join(f", so channel.{key} is not used" for key in shaping[:1])
        notes.append(ReadingNote(f"{Path(self.file).name}: {how}."))
        matrix = MatrixSection(**{key: getattr(self, key) for key in given - set(shaping)})
        return matrix._with_table(table), notes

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
                "channel.noise_floor_dbm, or restore the minus signs if they are RSSI"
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
