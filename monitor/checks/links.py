"""The checks on each link's packets and battery, over the whole run."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

from monitor.analysis.packets import LinkTotals
from monitor.analysis.played_block import PlayedBlock
from monitor.checks.check import Check, Finding, percentage

_ROUNDING = 1e-12  # a value that equals its limit must not fail on the last bit


class LinkCheck(Check, ABC):
    """The base of checks that compare one figure of each site with a limit."""

    needs_busy_links = False
    can_recover = True
    needs_traffic: ClassVar[bool] = True
    had: ClassVar[str]  # "site A had …"
    sign: ClassVar[int] = -1  # so that more is worse
    _last_slot = 0

    @abstractmethod
    def _figure(self, site: str, link: LinkTotals) -> float | None:
        """None while the link has given nothing to measure."""

    @abstractmethod
    def _lack(self, link: LinkTotals) -> str | None:
        """Why this link cannot be judged, as in "site A never sent", or None if it can."""

    def add(self, played: PlayedBlock) -> None:
        self._last_slot = played.end - 1

    def finding(self) -> Finding:
        figures = ((self._figure(site, link), site) for site, link in self._context.links.items())
        known = [(self.sign * figure, site) for figure, site in figures if figure is not None]
        if not known:
            return Finding()
        badness, site = max(known)
        finding = Finding(abs(badness))
        if badness > (self.sign + _ROUNDING) * self.limit:
            had = self.had.format(self.quantity(abs(badness)))
            finding.breaks(self._last_slot, f"site {site} had {had} over the run", site)
        return finding

    def doubt(self) -> str | None:
        if self.needs_traffic and not self._context.header.traffic:
            return "the scenario has no [traffic], so there are no packets to count"
        for site, link in self._context.links.items():
            if lack := self._lack(link):
                return f"site {site} {lack}"
        return super().doubt()


class MinPacketDelivery(LinkCheck):
    """The check on the share of its packets that each link delivers."""

    name = "min_packet_delivery"
    asks = "Every link must deliver {} of its packets or more"
    found = "The lowest was {}"
    had = "{} of its packets delivered"

    @classmethod
    def quantity(cls, value: float) -> str:
        return percentage(math.floor(value * 1e6 + 1e-6) / 1e6)  # never rounded up to 100%

    def _figure(self, site: str, link: LinkTotals) -> float | None:
        return link.delivery

    def _lack(self, link: LinkTotals) -> str | None:
        fewest = math.ceil(round(1 / (1 - self.limit), 6)) if self.limit < 1 else 1
        if link.due < fewest:
            return f"had only {link.due:,} packets, and that limit takes {fewest:,}"
        return None


class MaxLatency(LinkCheck):
    """The check on the time within which 99% of each link's delivered packets arrive."""

    name = "max_latency_ms"
    asks = "99% of every link's delivered packets must arrive within {} ms"
    found = "The slowest link took {} ms"
    had = "a latency of {} ms"
    sign = 1

    def _figure(self, site: str, link: LinkTotals) -> float | None:
        slots = link.latency_p99_slots
        return None if slots is None else slots * self._context.header.slot_duration_ms

    def _lack(self, link: LinkTotals) -> str | None:
        return "delivered no packet" if link.latency_p99_slots is None else None


class MinBatteryDays(LinkCheck):
    """The check on how long each sender's battery would last."""

    name = "min_battery_days"
    asks = "Every sender's battery must last {} days or more"
    found = "The shortest life was {} days"
    had = "a battery life of {} days"
    needs_traffic = False

    @classmethod
    def quantity(cls, value: float) -> str:
        return f"{math.floor(10 * value) / 10:,.10g}"

    def _figure(self, site: str, link: LinkTotals) -> float | None:
        return self._context.battery.days(site, link)

    def _lack(self, link: LinkTotals) -> str | None:
        return None if link.sent else "never sent, so its battery says nothing"
