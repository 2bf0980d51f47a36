"""`[traffic]`: when packets come, and how hard a radio tries to deliver each."""

from typing import Annotated, Literal, NamedTuple

from pydantic import AfterValidator, Field

from airlink.durations import Duration, in_slots
from airlink.limits import MAX_SITES
from airlink.plan import FULL_QUEUE
from airlink.section import Name, Section, refuse_repeats, unset

MAX_ALARMS = 32


class AlarmPeriods(NamedTuple):
    """The slots from one alarm to the next: in the real network, and in the run."""

    real: int
    played: int


class Alarm(Section):
    """An event that gives several sites a packet in the same slot."""

    sites: Annotated[list[Name], Field(max_length=MAX_SITES), AfterValidator(refuse_repeats)] = (
        Field([], description="The sites that report it. Left out, all do.")
    )
    period_slots: Duration = Field(
        description='The time from one alarm to the next, in slots or as in "5 min".'
    )
    drill_slots: Duration | None = Field(
        None,
        exclude_if=unset,
        description="A shorter time at which a run raises it, to see enough of a rare alarm. The "
        "batteries pay only for the real ones. Left out, `validate` chooses it.",
    )

    def concerns(self, site: str) -> bool:
        return not self.sites or site in self.sites

    def periods(self, slot_ms: float, number: int = 0) -> AlarmPeriods:
        """`number` is its place in the scenario, for the InputError."""
        place = f"traffic.alarms[{number}]"
        real = round(in_slots(self.period_slots, slot_ms, f"{place}.period_slots", least=1))
        drill = real if self.drill_slots is None else self.drill_slots
        played = round(in_slots(drill, slot_ms, f"{place}.drill_slots", least=1))
        return AlarmPeriods(real, min(played, real))


class TrafficSettings(Section):
    """`[traffic]`: when packets come, and how hard a radio tries to deliver each."""

    period_slots: Duration = Field(
        100.0, description='The mean time between a link\'s packets, in slots or as in "1 s".'
    )
    sites: dict[Name, Duration] = Field(
        default_factory=dict,
        exclude_if=unset,
        description="`[traffic.sites]`: by site, a period of its own. With 1 it is always busy.",
    )
    pattern: Literal["random", "periodic"] = Field(
        "random",
        description="`random`: every slot is as likely to bring a packet. `periodic`: they come "
        "evenly, from a moment that is drawn for each node.",
    )
    queue: int = Field(
        FULL_QUEUE, ge=1, le=1000, description="The packets that fit, with the one being sent."
    )
    tries: int = Field(8, ge=1, le=1000, description="A packet that fails so often is dropped.")
    backoff_exponent: int = Field(
        5,
        ge=0,
        le=16,
        description="After its k-th failure a packet waits under 2^k slots, with k up to this.",
    )
    alarms: list[Alarm] = Field(
        [],
        max_length=MAX_ALARMS,
        exclude_if=unset,
        description="Further packets that come together, and must meet the needs on their own.",
    )

    def rate_at(self, site: str, slot_ms: float) -> float:
        """A site's packets a slot in the real network, with those of its alarms."""
        periods = (one.periods(slot_ms).real for one in self.alarms if one.concerns(site))
        return sum((1 / period for period in periods), 1 / self.period_at(site, slot_ms))

    def period_at(self, site: str, slot_ms: float) -> float:
        """The mean number of slots between a site's own packets."""
        place = f"traffic.sites.{site}" if site in self.sites else "traffic.period_slots"
        return in_slots(self.sites.get(site, self.period_slots), slot_ms, place, least=1)
