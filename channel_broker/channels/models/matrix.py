"""The paper's model: a table of mean rewards, uniform noise, and any overlap collides."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from airlink.limits import MAX_CHANNELS, MAX_SITES
from channel_broker.channels.air import Air
from channel_broker.channels.gateways import ALONE, Deployment
from channel_broker.channels.interferers import InterferenceSource
from channel_broker.channels.medium import Medium
from channel_broker.channels.models.tables import TableSection
from channel_broker.channels.physics.rewards import NoisyMeans
from channel_broker.channels.scripted import ScriptedMedium, bad_event
from channel_broker.events import ChannelEvent, MeansEvent, MoveEvent

Row = Annotated[
    list[Annotated[float, Field(ge=0, le=1)]], Field(min_length=1, max_length=MAX_CHANNELS)
]


class MatrixSection(TableSection):
    """Mean rewards, given directly."""

    data_key = "means"

    model: Literal["matrix"] = Field("matrix", description="Selects this model.")
    means: Annotated[list[Row], Field(min_length=1, max_length=MAX_SITES)] | None = Field(
        None, description="Mean rewards from 0 to 1: a row per site, a column per channel."
    )
    noise: float = Field(0.05, ge=0, le=0.5, description="Half-width of the uniform noise.")

    def build(
        self, seed: int, events: Sequence[ChannelEvent], deployment: Deployment = ALONE
    ) -> Medium:
        return MatrixMedium(self, seed, events, deployment)


class MatrixMedium(ScriptedMedium):
    """The medium of the matrix model, whose means only events change."""

    def __init__(
        self,
        section: MatrixSection,
        seed: int,
        events: Sequence[ChannelEvent],
        deployment: Deployment,
    ) -> None:
        self._means = np.array(section.means)
        self._noise = section.noise
        self.site_names, self.channel_numbers = section.labels()
        self.default_nodes = len(self._means)
        super().__init__(section, seed, events, deployment)

    def _air_under(
        self, interferers: Sequence[InterferenceSource], slot: int, sites: Sequence[int]
    ) -> Air:
        means = self._means.copy()
        for event in self._events_until(slot):
            if isinstance(event, MeansEvent):
                means[self._rows_of(event)] = event.means
        means = means[list(sites)]
        return Air(NoisyMeans(means, self._noise), np.ones(means.shape), None, interferers)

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
