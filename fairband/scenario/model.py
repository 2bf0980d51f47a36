"""A whole scenario: the sections that the three services own, side by side."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, Literal, Self

from pydantic import Field

from airlink.section import Name
from channel_broker.channels.models.geometry.model import GeometrySection
from channel_broker.channels.models.radio import RadioSection
from channel_broker.game.settings import Briefing, BrokerSettings, PolicyOrder
from fairband.scenario.trials import DEFAULT_SHARE, TrialSettings
from monitor.analysis.battery import Transmitters
from monitor.settings import BatterySettings, CheckSettings
from radio_node import registry
from radio_node.settings import PolicySettings

FULL_SPEED: dict[str, Any] = {"clock": "virtual", "pace": None, "slot_ms": None}

_MOST_NOTES = 50
_LONGEST_OUTLINED_TABLE = 20_000  # characters; the outline travels in one message


class Scenario(BrokerSettings):
    """A whole scenario. Once loaded it holds its data, and needs no file but a user's policy."""

    format: Literal[1] = Field(1, description="The version of the scenario format.")
    name: str = Field("scenario", max_length=200, description="Unset: the file's name.")
    description: str = Field("", max_length=2000, description="Shown in the report.")
    policy: PolicySettings = Field(
        default_factory=PolicySettings, description="What every node runs."
    )
    policies: dict[Name, PolicySettings] = Field(
        default_factory=dict, description="`[policies.SITE]`: another policy for one site."
    )
    battery: BatterySettings = Field(
        default_factory=BatterySettings,
        exclude_if=lambda battery: battery == BatterySettings(),
        description="The senders' batteries.",
    )
    checks: CheckSettings = Field(
        default_factory=CheckSettings, description="What the protocol must achieve."
    )
    trials: TrialSettings = Field(
        default_factory=TrialSettings,
        exclude_if=lambda trials: trials == TrialSettings(),
        description="How hard `fairband validate` tries it.",
    )

    @property
    def least_share(self) -> float:
        """How much of its fair share a link must deliver in a trial."""
        return self.trials.min_share or self.checks.min_share or DEFAULT_SHARE

    @property
    def policy_names(self) -> set[str]:
        return {policy.name for policy in (self.policy, *self.policies.values())}

    @property
    def transmitters(self) -> Transmitters:
        """The packets' length and the senders' powers, as far as the channel model has them."""
        channel, usual = self.channel, Transmitters()
        if isinstance(channel, RadioSection) and channel.phy:
            usual = Transmitters(channel.packet_bytes)
        if not isinstance(channel, GeometrySection):
            return usual
        own = {
            site.name or str(index): site.tx_power_dbm
            for index, site in enumerate(channel.sites)
            if site.tx_power_dbm is not None
        }
        return Transmitters(usual.packet_bytes, channel.tx_power_dbm, own)

    def with_slot_length(self, slot_ms: float | None) -> Self:
        """Return it with the length that its slots had on the real-time clock, if they had one."""
        if not slot_ms or self.radio.slot_length_ms:
            return self
        radio = self.radio.model_copy(update={"slot_length_ms": slot_ms})
        return self.model_copy(update={"radio": radio})

    def policy_at(self, site: str) -> PolicySettings:
        return self.policies.get(site, self.policy)

    def briefing(self, notes: list[str], reading: Sequence[str], doubts: Sequence[str]) -> Briefing:
        """What the channel broker passes on to the nodes and the monitor."""
        return Briefing(
            self.name,
            _order(self.policy),
            {site: _order(policy) for site, policy in self.policies.items()},
            self.checks.model_dump(),
            self._outline(),
            notes[:_MOST_NOTES],
            self.checks.watch(demands=bool(self.demands)),
            reading=list(reading[:_MOST_NOTES]),
            reading_doubts=list(doubts[:_MOST_NOTES]),
        )

    def policy_sources(self) -> dict[str, str]:
        """A hash of each policy's file, by a label that says where it runs."""
        places = {"": self.policy, **{f" at site {s}": one for s, one in self.policies.items()}}
        return {
            registry.label(policy.name) + place: source
            for place, policy in places.items()
            if (source := registry.source_hash(policy.name))
        }

    def document(self) -> bytes:
        """Return the scenario as JSON, with defaults written out so that later releases agree."""
        return self.model_dump_json().encode()

    def _outline(self) -> dict[str, Any]:
        """Return the scenario for the run's header, with its large tables left out."""
        outline = self.model_dump(mode="json", exclude_none=True)
        for policy in (outline["policy"], *outline["policies"].values()):
            policy["name"] = registry.label(policy["name"])
        for table in (outline["channel"], outline):
            for key, value in table.items():
                if isinstance(value, list) and len(str(value)) > _LONGEST_OUTLINED_TABLE:
                    table[key] = f"({len(value):,} entries, in the journal)"
        if (transmitters := self.transmitters) != Transmitters():
            outline["transmitters"] = asdict(transmitters)  # the table of sites may be left out
        return outline


def _order(policy: PolicySettings) -> PolicyOrder:
    return PolicyOrder(
        registry.label(policy.name), policy.model_dump(mode="json", exclude={"name"})
    )
