"""The paper's model: a table of mean rewards, uniform noise, and any overlap collides."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from airlink.limits import MAX_CHANNELS, MAX_NODES, REWARD_SCALE
from channel_broker.channels.air import (
    Air,
    Floats,
    Ints,
    Outcome,
    SlotOutcome,
    overlaps,
    slot_overlaps,
)
from channel_broker.channels.draws import SiteDraws, Stream, in_groups
from channel_broker.channels.medium import Medium
from channel_broker.channels.models.tables import TableSection
from channel_broker.channels.scripted import ScriptedMedium, bad_event
from channel_broker.game.events import ChannelEvent, MeansEvent, MoveEvent

Row = Annotated[
    list[Annotated[float, Field(ge=0, le=1)]], Field(min_length=1, max_length=MAX_CHANNELS)
]


class MatrixSection(TableSection):
    """Mean rewards, given directly."""

    data_key = "means"

    model: Literal["matrix"] = Field("matrix", description="Selects this model.")
    means: Annotated[list[Row], Field(min_length=1, max_length=MAX_NODES)] | None = Field(
        None, description="Mean rewards from 0 to 1: a row per site, a column per channel."
    )
    noise: float = Field(0.05, ge=0, le=0.5, description="Half-width of the uniform noise.")

    def load(self, folder: Path) -> tuple[Self, list[str]]:
        if self.file is None:
            return self, []
        table = self._read(folder, "means")
        return self._with_table(table), table.notes

    def build(self, seed: int, events: Sequence[ChannelEvent]) -> Medium:
        return MatrixMedium(self, seed, events)


class MatrixMedium(ScriptedMedium):
    """The medium of the matrix model, whose means only events change."""

    def __init__(self, section: MatrixSection, seed: int, events: Sequence[ChannelEvent]) -> None:
        self._means = np.array(section.means)
        self._noise = section.noise
        self.site_names, self.channel_numbers = section.labels()
        self.default_nodes = len(self._means)
        super().__init__(section, seed, events)

    def _clear_air(self, slot: int, sites: Sequence[int]) -> Air:
        draws = SiteDraws(self.seed, Stream.REWARD, sites)
        means = self._means.copy()
        for event in self._events_until(slot):
            if isinstance(event, MeansEvent):
                means[self._rows_of(event)] = event.means
        return MatrixAir(means[list(sites)], self._noise, draws)

    def _check_event(self, event: MoveEvent | MeansEvent) -> None:
        if not isinstance(event, MeansEvent):
            return super()._check_event(event)
        self._check_site(event)
        sites, channels = self._means.shape
        if np.array(event.means, dtype=object).shape != self._means[self._rows_of(event)].shape:
            shape = "a list" if event.site else f"{sites} rows, each a list"
            raise bad_event(event, f"means must be {shape} of {channels} numbers, one a channel")
        return None

    def _rows_of(self, event: MeansEvent) -> int | slice:
        return slice(None) if event.site is None else self.site_names.index(event.site)


class MatrixAir(Air):
    """An air in which a site that is alone on its channel earns its mean plus uniform noise."""

    def __init__(self, means: Floats, noise: float, draws: SiteDraws) -> None:
        self.means = means
        self._draws = draws
        self._channel_count = means.shape[1]
        # Narrowing the noise near 0 and 1 keeps the mean true; clipping would shift it.
        half_width = np.minimum(noise, np.minimum(means, 1 - means))
        silence = ((0, 0), (0, 1))  # SILENT indexes this last column
        self._low = np.pad((means - half_width) * REWARD_SCALE + 0.5, silence)
        self._span = np.pad(2 * half_width * REWARD_SCALE, silence)
        self._rows: tuple[list[list[float]], ...] = self._low.tolist(), self._span.tolist()
        # In the flat tables, SILENT lands on the last column of the row before, which is 0 too.
        self._firsts = np.arange(len(means))[:, None] * self._low.shape[1]
        self._ahead = draws.by_slot()

    def resolve(self, start: int, slots: int, channels: Ints) -> Outcome:
        collided = overlaps(channels, self._channel_count)
        clear = channels | -collided.astype(np.int8)  # a collision becomes SILENT, which earns 0
        clear += self._firsts
        rewards = np.empty((len(channels), slots))
        for rows in in_groups(len(channels), slots):
            drawn = self._draws.block(start, slots, rows)
            drawn *= self._span.take(clear[rows])
            drawn += self._low.take(clear[rows])
            np.floor(drawn, out=rewards[rows])
        return Outcome(collided, collided, rewards)

    def resolve_slot(self, slot: int, channels: list[int]) -> SlotOutcome:
        collided = slot_overlaps(channels, self._channel_count)
        rewards = [
            0 if lost else int(drawn * span[channel] + low[channel])
            for low, span, drawn, channel, lost in zip(
                *self._rows, self._ahead.at(slot), channels, collided, strict=True
            )
        ]
        return collided, rewards

    def sense_slot(self, slot: int, channels: list[int]) -> list[bool]:
        return slot_overlaps(channels, self._channel_count)
