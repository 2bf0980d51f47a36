"""`[demands]`: a floor of its own for each site, which is reported even if it is not checked."""

import numpy as np

from airlink.wording import named, needed, percent
from monitor.analysis.checks.check import LEAST_JUDGED_SHARE, CheckContext, Finding
from monitor.analysis.checks.delivered import MinDelivery
from monitor.analysis.checks.windowed import share_of
from monitor.analysis.obstacles import ObstacleFinder
from monitor.analysis.played_block import PlayedBlock
from monitor.analysis.stretches import Floats, Ints
from monitor.analysis.windows import WindowSums
from monitor.settings import CheckSettings
from monitor.summary import DemandResult


class MeetDemands(MinDelivery):
    """The check that each site delivers its own demand in every settled window."""

    name = "meet_demands"
    asks = "Once settled, every link must deliver {} of its demand or more, in any phase"
    had = "{} of its demand"
    quantity = staticmethod(needed)
    as_measured = staticmethod(percent)

    def __init__(self, limit: float, context: CheckContext) -> None:
        super().__init__(limit, context)
        self._demands = context.header.demands
        self._obstacles = ObstacleFinder(context.header) if self._demands else None
        self._lowest: dict[str, float] = {}

    @classmethod
    def limit_in(cls, settings: CheckSettings) -> float:
        return 1

    @property
    def listed(self) -> bool:
        return self._context.settings.meet_demands

    def add(self, played: PlayedBlock) -> None:
        if self._obstacles and self._period:
            super().add(played)
            self._obstacles.add(played, self._period.start + self._context.settings.settle_slots)

    def doubt(self) -> str | None:
        if not self._demands:
            return "the scenario has no [demands]"
        seen = self._lowest_so_far()
        unseen = [site for site in self._demands if site not in seen]
        never = f"{named('site', unseen)} had no node in any settled window" if unseen else None
        return super().doubt() or never

    def results(self) -> list[DemandResult]:
        if not (obstacles := self._obstacles):
            return []
        names, lowest = self._context.site_names, self._lowest_so_far()
        indexes = {name: index for index, name in names.items()}
        results: list[DemandResult] = []
        refuted, counts = self.finding().refuted, self._counts()
        for site, demand in self._demands.items():
            shortfall = round(max(demand - lowest[site], 0), 12) if site in lowest else None
            seen = shortfall == 0 and self.judged_share() >= LEAST_JUDGED_SHARE
            shown = seen and site in counts and counts[site].shows(demand)
            results.append(
                {
                    "site": site,
                    "demand": demand,
                    "met": False if site in refuted else True if shown else None,
                    "delivered": self._average(site) if site in self._slots else None,
                    "lowest": lowest.get(site),
                    "shortfall": shortfall,
                    "reachable": site not in obstacles.unreachable,
                    "free_channel": obstacles.free_channel(indexes[site]) if shortfall else None,
                    "in_the_way": obstacles.obstacles(indexes[site], names) if shortfall else [],
                }
            )
        return results

    def _floor(self, site: str) -> float:
        return self._demands.get(site, 0)

    def _values(self, sums: Ints, slots: int) -> Floats:
        assert self._period
        demands = np.array([self._demands.get(site, 0) for site in self._period.sites])
        return share_of(super()._values(sums, slots), demands)

    def _judge(self, finding: Finding, windows: WindowSums | None) -> None:
        super()._judge(finding, windows)
        if finding is self._finding:
            self._lowest = self._lowest_including(windows)

    def _lowest_so_far(self) -> dict[str, float]:
        return self._lowest_including(self._windows.remainder())

    def _lowest_including(self, windows: WindowSums | None) -> dict[str, float]:
        if not (windows and self._period):
            return self._lowest
        lows = super()._values(windows.sums, windows.slots).min(axis=0).tolist()
        pairs = zip(self._period.sites, lows, strict=True)
        return self._lowest | {site: min(low, self._lowest.get(site, low)) for site, low in pairs}
