"""The checks on each link's packets and battery, over the whole run."""

from itertools import pairwise
from typing import ClassVar, NamedTuple

from airlink.wording import life, milliseconds, needed, percent
from monitor.analysis.checks.check import Check, CheckContext, Finding, too_few
from monitor.analysis.checks.windowed import ROUNDING
from monitor.analysis.counts import ON_TIME, RISK, Count
from monitor.analysis.deliveries import Deliveries, Figure
from monitor.analysis.period import Period
from monitor.analysis.played_block import PlayedBlock

_MOST_PERIODS = 1000


class _Look(NamedTuple):
    """Some packets of each of some sites."""

    sites: list[int]
    tally: Count
    words: str  # which packets, and what the good ones did
    when: str = "over the run"


class LinkCheck(Check):
    """The base of checks that can fail only once the run has ended."""

    needs_busy_links = False
    can_recover = True
    _last_slot = 0

    def add(self, played: PlayedBlock) -> None:
        self._last_slot = played.end - 1


class PacketCheck(LinkCheck):
    """The base of checks on a share of each link's packets, in each period and over the run."""

    figure: ClassVar[Figure]
    good: ClassVar[str]  # what such packets did

    def __init__(self, limit: float, context: CheckContext) -> None:
        super().__init__(limit, context)
        self._starts: list[int] = []

    @property
    def need(self) -> float:
        return self.limit

    def _measured(self, counts: list[Count]) -> float | None:
        shares = (share for one in counts for share in one.share[one.packets > 0].tolist())
        return min(shares, default=None)

    def open(self, period: Period) -> None:
        self._starts = [*self._starts[-_MOST_PERIODS:], period.start]

    def finding(self) -> Finding:
        if not (self._context.header.traffic and (found := self._context.deliveries()).sites):
            return Finding()
        looks = self._whole_run(found)
        finding = Finding(self._measured([look.tally for look in looks]))
        for start, end in self._periods(found):
            count = found.tally(self.figure, found.bins(start, end))
            looks.append(_Look(found.sites, count, self.good, f"from slot {start:,} to {end:,}"))
        chances = [look.tally.chance(self.need) for look in looks]
        worst = min(range(len(looks)), key=lambda number: chances[number].min())
        link, (sites, count, words, when) = chances[worst].argmin(), looks[worst]
        finding.chance = float(chances[worst][link]) * sum(len(look.sites) for look in looks)
        if finding.chance < RISK:
            site = self._context.site_names[sites[link]]
            how_many = f"{count.good[link]:,.0f} of {count.packets[link]:,.0f} packets"
            finding.breaks(self._last_slot, f"at site {site}, {how_many} {words} {when}", site)
        return finding

    def _whole_run(self, found: Deliveries) -> list[_Look]:
        """All packets, and those of each alarm on their own."""
        looks = [_Look(found.sites, found.tally(self.figure), self.good)]
        for alarm in (one for one in self._context.alarm_deliveries() if one.sites):
            looks.append(_Look(alarm.sites, alarm.tally(self.figure), f"of alarms {self.good}"))
        return looks

    def _periods(self, found: Deliveries) -> list[tuple[int, int]]:
        """As far as the bins tell them apart. A lone period is the whole run, and is left out."""
        starts = {int(found.edges[:-1].searchsorted(slot)): slot for slot in self._starts}
        slots = [*starts.values(), self._last_slot + 1]
        return list(pairwise(slots)) if len(starts) > 1 else []

    def doubt(self) -> str | None:
        if not self._context.header.traffic:
            return "the scenario has no [traffic], so there are no packets to count"
        for sites, whole, words, _ in self._whole_run(self._context.deliveries()):
            if not whole.shows(self.need).all():
                link = whole.lower().argmin()
                site, count = self._context.site_names[sites[link]], (one[link] for one in whole)
                hint = "; an alarm's drill_slots raises it more often" * (words != self.good)
                return too_few(site, Count(*count), self.need, words) + hint
        return super().doubt()


class MinPacketDelivery(PacketCheck):
    """The check on the share of its packets that each link delivers."""

    name = "min_packet_delivery"
    asks = "Every link must deliver {} of its packets or more"
    found = "The lowest was {}"
    figure, good = "delivery", "arrived"
    sign = -1
    quantity = staticmethod(needed)
    as_measured = staticmethod(percent)


class MaxLatency(PacketCheck):
    """The check on the time within which 99% of each link's delivered packets arrive."""

    name = "max_latency_ms"
    asks = "99% of every link's delivered packets must arrive within {} ms"
    found = "The slowest link took {} ms"
    figure, good = "latency", "came on time"
    as_measured = staticmethod(milliseconds)

    @property
    def need(self) -> float:
        return ON_TIME

    def _measured(self, counts: list[Count]) -> float | None:
        links = (*self._context.links.values(), *self._context.alarms.links)
        slots = max(link.latency_p99_slots or 0 for link in links)
        return slots * self._context.header.slot_duration_ms or None


class MinBatteryDays(LinkCheck):
    """The check on how long each sender's battery would last."""

    name = "min_battery_days"
    asks = "Every sender's battery must last {} days or more"
    found = "The shortest life was {} days"
    sign = -1
    as_measured = staticmethod(life)

    def finding(self) -> Finding:
        links = self._context.links.items()
        lives = ((self._context.battery.days(site, link), site) for site, link in links)
        if not (known := [(days, site) for days, site in lives if days is not None]):
            return Finding()
        days, site = min(known)
        finding = Finding(days)
        if days < (1 - ROUNDING) * self.limit:
            had = f"site {site} had a battery life of {life(days)} days over the run"
            finding.breaks(self._last_slot, had, site)
        return finding

    def doubt(self) -> str | None:
        for site, link in self._context.links.items():
            if not link.sent:
                return f"site {site} never sent, so its battery says nothing"
        return super().doubt()
