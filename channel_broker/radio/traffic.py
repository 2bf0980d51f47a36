"""`[traffic]`: when packets come, and how hard a radio tries to deliver each."""

from typing import Literal

from pydantic import Field

from airlink.durations import Duration, in_slots
from airlink.plan import FULL_QUEUE
from airlink.section import Name, Section, unset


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

    def period_at(self, site: str, slot_ms: float) -> float:
        """The mean number of slots between a site's packets."""
        place = f"traffic.sites.{site}" if site in self.sites else "traffic.period_slots"
        return in_slots(self.sites.get(site, self.period_slots), slot_ms, place, least=1)
