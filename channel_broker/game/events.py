"""The `[[events]]` of a scenario."""

from itertools import chain
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from airlink.limits import MAX_SLOT
from airlink.section import Name, Section


def _row_or_table(means: list[Any]) -> list[Any]:
    table = all(isinstance(row, list) for row in means)
    for mean in chain.from_iterable(means) if table else means:
        if type(mean) not in (int, float) or not 0 <= mean <= 1:
            raise ValueError(f"a mean is a number from 0 to 1, not {mean!r:.40}")
    return means


class _Event(Section):
    slot: int = Field(ge=1, le=MAX_SLOT, description="The first slot that the event affects.")


class NodeEvent(_Event):
    """A node joins, leaves or crashes."""

    action: Literal["join", "leave", "crash"] = Field(description="What the node does.")
    site: Name = Field(description="The site that it takes or holds.")


class SwitchEvent(_Event):
    """An outside interferer starts or stops."""

    action: Literal["switch-on", "switch-off"] = Field(description="What the interferer does.")
    interferer: Name = Field(description="The interferer's name.")


class MoveEvent(_Event):
    """A site of a geometry moves."""

    action: Literal["move"] = Field(description="Always `move`.")
    site: Name = Field(description="The site that moves.")
    tx: tuple[float, float] | None = Field(None, description="New transmitter position, metres.")
    rx: tuple[float, float] | None = Field(None, description="New receiver position, metres.")


class MeansEvent(_Event):
    """The means of a matrix change."""

    action: Literal["set-means"] = Field(description="Always `set-means`.")
    site: Name | None = Field(None, description="The site whose row changes. Left out, all do.")
    means: Annotated[list[Any], AfterValidator(_row_or_table)] = Field(
        description="From 0 to 1: that site's row, or else the whole matrix."
    )


ChannelEvent = SwitchEvent | MoveEvent | MeansEvent
Event = Annotated[NodeEvent | ChannelEvent, Field(discriminator="action")]
