"""The interferers and events that an operator's actions add to a run's scenario."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Annotated, TypeVar

from pydantic import Field

from channel_broker.channels.interferers import Interferer
from channel_broker.events import ChannelEvent
from channel_broker.game.settings import BrokerSettings

S = TypeVar("S", bound=BrokerSettings)


@dataclass(slots=True)
class Amendment:
    """What one action adds. A new interferer is off until its event."""

    interferers: list[Interferer] = field(default_factory=list)
    events: list[Annotated[ChannelEvent, Field(discriminator="action")]] = field(
        default_factory=list
    )


def amended(settings: S, amendments: Iterable[Amendment]) -> S:
    """Return the scenario that would have held these from the start."""
    interferers, events = list(settings.channel.interferers), list(settings.events)
    for amendment in amendments:
        interferers += amendment.interferers
        events += amendment.events
    channel = settings.channel.model_copy(update={"interferers": interferers})
    return settings.model_copy(update={"channel": channel, "events": events})
