"""What every check has in common.

A check fails, passes, or is inconclusive. It passes only if the run gave it a chance to fail, and
showed it at least half of itself.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

from airlink.records import Change, Header
from airlink.wording import needed
from monitor.analysis.alarms import AlarmPackets
from monitor.analysis.battery import Batteries
from monitor.analysis.counts import Count, fewest_packets
from monitor.analysis.deliveries import Deliveries
from monitor.analysis.delivery_gaps import DeliveryGapTest
from monitor.analysis.missed_slots import NOTABLE_LATENESS, MissedSlots
from monitor.analysis.outages import Outages
from monitor.analysis.packets import LinkTotals
from monitor.analysis.period import Period
from monitor.analysis.played_block import PlayedBlock
from monitor.settings import CheckSettings

LEAST_JUDGED_SHARE = 0.5
NOT_RECORDED = (
    "the run was begun by fairband 0.1, which kept only totals of what was delivered; "
    "`fairband report` works out the rest"
)


@dataclass
class CheckContext:
    """What the analysis keeps up to date, for any check to read."""

    header: Header
    settings: CheckSettings
    battery: Batteries
    deliveries: Callable[[], Deliveries]
    alarm_deliveries: Callable[[], list[Deliveries]]
    alarms: AlarmPackets
    outages: Outages | None = None  # unless somebody needs them
    memory: float = 1  # the most slots for which a burst or a fade has lasted
    links: dict[str, LinkTotals] = field(default_factory=dict)  # by site, over all its nodes
    misses: MissedSlots = field(default_factory=MissedSlots)
    exploitation_gaps: DeliveryGapTest = field(default_factory=DeliveryGapTest)
    other_gaps: DeliveryGapTest = field(default_factory=DeliveryGapTest)
    site_names: dict[int, str] = field(default_factory=dict)
    zero_gamma_from: int | None = None


@dataclass
class Finding:
    """What a check has measured, and where it broke if it did."""

    measured: float | None = None
    first_slot: int | None = None  # set once the check has broken
    detail: str | None = None
    site: str | None = None  # that broke it
    chance: float = 0  # that luck alone would break it so; 0 for a check that allows for no luck
    refuted: frozenset[str] = frozenset()  # the sites that missed a need by more than chance

    def breaks(self, slot: int, detail: str, site: str | None = None) -> None:
        if self.first_slot is None:
            self.first_slot, self.detail, self.site = slot, detail, site


class Check:
    """The base of all checks. The analysis calls `note`, `open` and `add` as records come."""

    name: ClassVar[str]
    asks: ClassVar[str]  # a sentence about the limit
    found: ClassVar[str]  # a sentence about the measured value
    sign: ClassVar[int] = 1  # -1 if the limit is a floor, so that more is always worse
    uses_expected_delivery: ClassVar[bool] = False
    needs_busy_links: ClassVar[bool] = True  # it counts slots, which says nothing under traffic
    can_recover: ClassVar[bool] = False  # it judges the whole run, so it cannot fail before the end
    against_gamma_star: ClassVar[bool] = False
    any_phase: ClassVar[bool] = True  # or else only exploitation slots
    hidden_by: ClassVar[str] = "was not labelled 'exploitation', or came too soon after a change"

    def __init__(self, limit: float, context: CheckContext) -> None:
        self.limit = limit
        self._context = context
        self._finding = Finding()

    @classmethod
    def limit_in(cls, settings: CheckSettings) -> float | None:
        """None if the scenario does not ask for this check."""
        limit: float | None = getattr(settings, cls.name)
        return limit

    @classmethod
    def quantity(cls, value: float, /) -> str:
        return f"{value:,.0f}" if abs(value) >= 1e6 else f"{value:,.7g}"

    @classmethod
    def as_measured(cls, value: float, /) -> str:
        """A floor overrides this, so that what misses it is not rounded up to it."""
        return cls.quantity(value)

    @property
    def listed(self) -> bool:
        return True

    def note(self, slot: int, change: Change) -> None:
        """Called for every change, even if no slot follows it."""

    def open(self, period: Period) -> None:
        """Called before the first block of each period."""

    def add(self, played: PlayedBlock) -> None:
        """Called for every block that has nodes."""

    def finding(self) -> Finding:
        """So far. The run may go on, so this changes nothing."""
        return self._finding

    def judged_share(self) -> float:
        return 1.0

    def doubt(self) -> str | None:
        """Why it is no pass, though it never broke."""
        return "no slot was judged" if self.finding().measured is None else None

    def caveat(self) -> str | None:
        """What a pass does not say."""
        return None

    def _doubt_about_misses(self) -> str | None:
        """For a check that leaves out missed slots."""
        site, missed = self._context.misses.worst()
        if missed > max(self._context.settings.max_missed_rate or 0, NOTABLE_LATENESS):
            return f"site {site} missed {missed:.1%} of its slots, and those cannot be judged"
        return None


def too_few(site: str, count: Count, need: float, good: str) -> str:
    """Why one link's count does not show a need. `good` is what its packets should have done."""
    if need >= 1:
        return "no number of packets can show a share of 100%; ask for 99.99%, for example"
    if not count.packets:
        return f"site {site} has no packets to judge"
    fewest = math.ceil(fewest_packets(need) * count.clump)
    lack = (
        f"that takes {fewest:,} or more"
        if count.packets < fewest
        else "try a longer run, or a lower limit"
    )
    return (
        f"at site {site}, {count.good:,.0f} of {count.packets:,.0f} packets {good}, which is too "
        f"few to tell whether {needed(need)} do; {lack}"
    )
