"""A channel model over a whole run: its sites, its channels, and when its conditions change."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from pydantic import Field, field_validator

from airlink.errors import InputError
from airlink.records import USUAL_SLOT_MS, Bursts
from airlink.section import Section, refuse_repeats
from channel_broker.channels.air import USUAL_ACK_LENGTH, Air, Floats, Ints, WayBack
from channel_broker.channels.building.motion import Motion
from channel_broker.channels.building.tracks import Track
from channel_broker.channels.gateways import ALONE, Deployment, Gateway
from channel_broker.channels.interferers import MAX_INTERFERERS, Interferer
from channel_broker.channels.keys import Point
from channel_broker.channels.physics.sinr import SinrAir
from channel_broker.events import ChannelEvent
from channel_broker.radio.settings import RadioSettings


class Shift(NamedTuple):
    """A change of conditions. A `drift`, such as a trace's next frame, opens no new period."""

    kind: Literal["channel", "drift"]
    description: str


class Medium(ABC):
    """A channel model over a whole run, which gives the `Air` for any slot and set of sites.

    It holds no state that a run changes, so a restarted broker simply builds it again.
    """

    seed: int
    site_names: list[str]  # every site that a node could take, at most MAX_SITES
    default_nodes: int  # how many nodes start when the scenario does not say
    channel_numbers: list[int]  # what the user calls each channel index
    rule: Literal["collision", "sinr"] = "collision"
    full_rate_bps: float | None = None  # the throughput of a reward of 1
    noise_dbm = math.nan  # if it is known
    false_alarm = miss = 0.0  # the chances that a flag is wrong
    gateways: Sequence[Gateway] = ()
    radio = RadioSettings()  # the scenario's, once `build_medium` has set it
    slot_ms: float = USUAL_SLOT_MS  # likewise

    @abstractmethod
    def air(self, slot: int, sites: Sequence[int]) -> Air:
        """The air between these sites, valid from `slot` until the next shift."""

    def gateway_of(self, site: int) -> int | None:
        """The index of the first gateway of a site. None if it has a receiver of its own."""
        return None

    def gateway_at(self, slot: int, site: int) -> int | None:
        """The same in any slot, since a site that moves may change to another."""
        return self.gateway_of(site)

    def gateways_visited(self, slot: int, site: int) -> list[int]:
        """Those between which a moving site changes, as things stand in this slot."""
        return []

    def gateway_places(self, slot: int) -> list[tuple[float, float] | None]:
        return [None] * len(self.gateways)

    def track_of(self, site: int) -> Track | None:
        """The way of a site whose air changes from slot to slot, without any shift."""
        return None

    def motion(self, slot: int, sites: Sequence[int]) -> Motion | None:
        """What the slot loop needs to follow such sites, if there are any among these."""
        return None

    def along(self, slot: int, site: int, moments: Ints) -> tuple[Floats, Ints | None]:
        """Such a site's means and gateways at some moments, as things stand in `slot`."""
        raise NotImplementedError

    def gateways_on(self, slot: int) -> list[bool]:
        """Whether each gateway is switched on in this slot."""
        return []

    def way_back(self, slot: int, sites: Sequence[int], air: Air) -> WayBack:
        """What the acknowledgements of these sites meet, if they take the path."""
        means = air.reward_model.mean(slice(None), slice(None), air.signal)
        return WayBack(USUAL_ACK_LENGTH, means**USUAL_ACK_LENGTH, air.signal)

    def bursts(self, slot: int, sites: Sequence[int]) -> Bursts | None:
        """Describe how long bursts and fades last, or return None if slots are independent."""
        return None

    def shared_air(self, slot: int, sites: Sequence[int]) -> SinrAir | None:
        """The air with the powers between these sites. None unless the SINR rule applies."""
        air = self.air(slot, sites) if self.rule == "sinr" else None
        return air if isinstance(air, SinrAir) else None

    def sender_at(self, slot: int, site: int) -> tuple[list[float], float] | None:
        """The position and the power in dBm of a site's transmitter, if the model has them."""
        return None

    def wall_loss_db(self, slot: int, site: int) -> float:
        """What walls take from a site's signal, if it stands still."""
        return 0

    def places(self, slot: int, sites: Sequence[int]) -> list[tuple[float, float, float, float]]:
        """Each site's transmitter and receiver as x, y, x, y, if the model has positions."""
        return []

    def interferers(self, slot: int) -> list[Interferer]:
        """Those that are switched on in this slot."""
        return []

    def all_interferers(self) -> list[Interferer]:
        """Each with the channels that it covers, also if the scenario names a Wi-Fi channel."""
        return []

    def jammer(
        self, slot: int, sites: Sequence[int], position: Point | None, power_dbm: float | None
    ) -> dict[str, Any]:
        """The position and power of an interferer that drowns these sites, unless given."""
        if position or power_dbm is not None:
            raise InputError('a position and a power count only in a geometry with rule = "sinr"')
        return {}

    def next_shift(self, slot: int) -> int | None:
        """The first slot after this one at which conditions change."""
        return None

    def shifts_at(self, slot: int) -> list[Shift]:
        """What changes at a slot that `next_shift` named."""
        return []

    def warnings(self, sites: Sequence[int]) -> list[str]:
        """What the user should know before trusting results for these sites."""
        return []


class ChannelSection(Section):
    """The `[channel]` table of one model."""

    false_alarm: float = Field(
        0, ge=0, le=1, description="Probability, per slot, of sensing a collision in a clear slot."
    )
    miss: float = Field(
        0, ge=0, le=1, description="Probability, per slot, of failing to sense a collision."
    )
    interferers: list[Interferer] = Field(
        [], max_length=MAX_INTERFERERS, description="Transmitters outside the network."
    )

    @field_validator("interferers")
    @classmethod
    def _distinct_interferers(cls, interferers: list[Interferer]) -> list[Interferer]:
        refuse_repeats([interferer.name for interferer in interferers])
        return interferers

    def receivers(self) -> dict[str, str]:
        """By site: what the scenario or its file calls the receiver."""
        return {}

    @abstractmethod
    def build(
        self, seed: int, events: Sequence[ChannelEvent], deployment: Deployment = ALONE
    ) -> Medium:
        """Make the medium of a loaded section. Raises InputError for an event that cannot be."""
