"""The `[[events]]` of a scenario."""

from itertools import chain
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from airlink.limits import MAX_SLOT
from airlink.quantities import Unit
from airlink.section import Name, Section, unset


def _row_or_table(means: list[Any]) -> list[Any]:
    table = all(isinstance(row, list) for row in means)
    for mean in chain.from_iterable(means) if table else means:
        if type(mean) not in (int, float) or not 0 <= mean <= 1:
            raise ValueError(f"a mean is a number from 0 to 1, not {mean!r:.40}")
    return means


class _Event(Section):
    slot: int = Field(ge=0, le=MAX_SLOT, description="The first slot that the event affects.")


class NodeEvent(_Event):
    """A node joins, leaves or crashes."""

    action: Literal["join", "leave", "crash"] = Field(description="What the node does.")
    site: Name = Field(description="The site that it takes or holds.")
    by_hand: bool = Field(
        False,
        exclude_if=unset,
        description="As in a live network: a node whose plan ends at this slot hears its feedback "
        "first. `fairband report --scenario` sets it.",
    )

    @model_validator(mode="after")
    def _after_the_start(self) -> Self:
        if not (self.slot or self.by_hand):
            raise ValueError("slot must be 1 or more; the key `nodes` says who starts the run")
        return self


class SwitchEvent(_Event):
    """An outside interferer or a gateway starts or stops."""

    action: Literal["switch-on", "switch-off"] = Field(description="What it does.")
    interferer: Name | None = Field(None, exclude_if=unset, description="The interferer's name.")
    gateway: Name | None = Field(None, exclude_if=unset, description="Or else the gateway's.")

    @model_validator(mode="after")
    def _one_name(self) -> Self:
        if bool(self.interferer) == bool(self.gateway):
            raise ValueError("name either an interferer or a gateway")
        return self

    @property
    def description(self) -> str:
        who = f"gateway {self.gateway}" if self.gateway else f"interferer {self.interferer}"
        return f"{who} switches {self.action.removeprefix('switch-')}"


class MoveEvent(_Event):
    """A site or a gateway of a geometry moves."""

    action: Literal["move"] = Field(description="Always `move`.")
    site: Name | None = Field(None, exclude_if=unset, description="The site that moves.")
    tx: tuple[float, float] | None = Field(None, description="New transmitter position, metres.")
    rx: tuple[float, float] | None = Field(None, description="New receiver position, metres.")
    gateway: Name | None = Field(None, exclude_if=unset, description="Or else the gateway.")
    position: tuple[float, float] | None = Field(
        None, exclude_if=unset, description="The gateway's new position. It keeps its sites."
    )

    @model_validator(mode="after")
    def _one_thing_moves(self) -> Self:
        if bool(self.site) == bool(self.gateway):
            raise ValueError("name either a site or a gateway")
        if bool(self.gateway) != bool(self.position) or (self.gateway and (self.tx or self.rx)):
            raise ValueError("a gateway moves to a position, and a site to a tx or an rx")
        return self

    @property
    def description(self) -> str:
        return f"gateway {self.gateway} moves" if self.gateway else f"site {self.site} moves"


class MeansEvent(_Event):
    """The means of a matrix change."""

    action: Literal["set-means"] = Field(description="Always `set-means`.")
    site: Name | None = Field(None, description="The site whose row changes. Left out, all do.")
    means: Annotated[list[Any], AfterValidator(_row_or_table), Unit.SHARE] = Field(
        description="From 0 to 1: that site's row, or else the whole matrix."
    )

    @property
    def description(self) -> str:
        return f"the means of site {self.site} change" if self.site else "the means change"


ChannelEvent = SwitchEvent | MoveEvent | MeansEvent
Event = Annotated[NodeEvent | ChannelEvent, Field(discriminator="action")]
