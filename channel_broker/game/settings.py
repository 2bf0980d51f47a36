"""The channel broker's part of a scenario."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from airlink.limits import MAX_GATEWAYS, MAX_SITES, MAX_SLOT
from airlink.quantities import Unit
from airlink.records import USUAL_SLOT_MS, SumsToRecord
from airlink.section import Name, Section, refuse_repeats, unset
from channel_broker.channels import ChannelSettings
from channel_broker.channels.gateways import Gateway
from channel_broker.events import Event
from channel_broker.game.demands import Demand
from channel_broker.radio.settings import RadioSettings
from channel_broker.radio.traffic import TrafficSettings

MAX_EVENTS = 10_000

USUAL_SLOTS = 1_000_000


class BrokerSettings(Section):
    """The top level of a scenario."""

    seed: int = Field(1, ge=0, le=MAX_SLOT, description="Same scenario and seed, same run.")
    slots: Annotated[int, Field(ge=1, le=MAX_SLOT)] | Literal["endless"] = Field(
        USUAL_SLOTS, description='The length of the run: slots, a time such as "1 h", or "endless".'
    )
    nodes: (
        Annotated[int, Field(ge=1, le=MAX_SITES)]
        | Annotated[list[Name], Field(min_length=1, max_length=MAX_SITES)]
        | None
    ) = Field(
        None,
        description="How many nodes start the run, or a list of their sites. "
        "Unset: one for each site that the channel lists, or up to 4 if it lists none.",
    )
    clock: Literal["virtual", "realtime"] = Field(
        "virtual", description="`virtual` waits for every node; `realtime` for nobody."
    )
    pace: float | None = Field(
        None, ge=0.01, le=1e12, description="Virtual clock: the most slots a second."
    )
    slot_ms: float | None = Field(
        None, ge=1, le=3_600_000, description="Real-time clock: a slot's length, milliseconds."
    )
    node_timeout: Annotated[float, Unit.SECONDS] = Field(
        10.0, ge=1, le=86_400, description="Seconds of silence after which a node is dropped."
    )
    gather_seconds: float = Field(
        1.0,
        ge=0,
        le=600,
        description="Joins and leaves less than this many seconds apart cause one restart.",
    )
    crash_notice_slots: int = Field(
        1000, ge=0, le=MAX_SLOT, description="Slots from a scripted crash to the beacon."
    )
    channel: ChannelSettings = Field(description="The channel model.")
    radio: RadioSettings = Field(
        default_factory=RadioSettings,
        exclude_if=lambda radio: radio == RadioSettings(),
        description="What the nodes' radios can and cannot do.",
    )
    traffic: TrafficSettings | None = Field(
        None,
        exclude_if=unset,
        description="When packets come. Without it, every link always has one to send.",
    )
    gateways: list[Gateway] = Field(
        default_factory=list,
        max_length=MAX_GATEWAYS,
        exclude_if=unset,
        description="Receivers that many links share. They need `[traffic]`.",
    )
    events: list[Event] = Field(
        default_factory=list, max_length=MAX_EVENTS, description="What happens at given slots."
    )
    demands: dict[Name, Demand] = Field(
        default_factory=dict,
        exclude_if=unset,
        description='By site: the mean reward that it needs, or a rate such as "120 kbit/s".',
    )

    @model_validator(mode="after")
    def _clock_is_whole(self) -> Self:
        if self.clock == "realtime" and self.slot_ms is None:
            raise ValueError('clock = "realtime" needs slot_ms, the length of a slot')
        if self.clock == "virtual" and self.slot_ms is not None:
            raise ValueError(
                'slot_ms needs clock = "realtime"; to slow a virtual clock, set pace. To say only '
                "how long a slot stands for, set radio.slot_length_ms"
            )
        return self

    @field_validator("gateways")
    @classmethod
    def _names_differ(cls, gateways: list[Gateway]) -> list[Gateway]:
        refuse_repeats([gateway.name for gateway in gateways])
        return gateways

    @model_validator(mode="after")
    def _has_the_packets_that_it_needs(self) -> Self:
        for key, given in (
            ("[[gateways]]", self.gateways),
            ("radio.ack_loss", self.radio.ack_loss),
        ):
            if given and not self.traffic:
                raise ValueError(
                    f"{key} needs [traffic]; say how often packets come, as in "
                    'traffic.period_slots = "1 s"'
                )
        return self

    @property
    def stated_slot_ms(self) -> float | None:
        """How long a slot lasts, if the scenario says so in any way."""
        packet_ms = getattr(self.channel, "phy", None) and getattr(self.channel, "packet_ms", None)
        return self.radio.slot_length_ms or self.slot_ms or packet_ms

    @property
    def slot_length_ms(self) -> float:
        """The length of a slot, from which times, latencies and battery life are worked out."""
        return self.stated_slot_ms or USUAL_SLOT_MS

    @property
    def last_slot(self) -> int:
        return MAX_SLOT if self.slots == "endless" else self.slots


@dataclass(frozen=True)
class PolicyOrder:
    """What a welcome asks a node to run."""

    name: str
    params: dict[str, Any] = field(default_factory=dict)

    def params_for(self, policy: str) -> dict[str, Any]:
        """Those of a node that runs this policy, which may be one of its own choice."""
        return self.params if policy == self.name else {}


@dataclass(frozen=True)
class Briefing:
    """The rest of the scenario, which the broker passes on without reading."""

    name: str
    policy: PolicyOrder
    site_policies: dict[str, PolicyOrder] = field(default_factory=dict)
    checks: dict[str, Any] = field(default_factory=dict)
    outline: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    watch: SumsToRecord = field(default_factory=SumsToRecord)
    server_holds_back: bool = False
    reading: list[str] = field(default_factory=list)
    reading_doubts: list[str] = field(default_factory=list)

    def policy_at(self, site: str) -> PolicyOrder:
        return self.site_policies.get(site, self.policy)
