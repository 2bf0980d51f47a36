"""The checks on what busy links really deliver, once they have settled.

Such a check breaks if a window, a period or all periods together refute its limit. It passes if
they together show it, and no window missed it. `analysis/counts.py` has the rule.
"""

from collections import Counter

import numpy as np

from airlink.limits import REWARD_SCALE
from airlink.wording import delivery
from monitor.analysis.checks.check import Check, CheckContext, Finding, too_few
from monitor.analysis.checks.windowed import ROUNDING, Flags, WindowCheck
from monitor.analysis.counts import BATCHES, RISK, Count, clump_of
from monitor.analysis.period import Period
from monitor.analysis.played_block import PlayedBlock
from monitor.analysis.stretches import Floats, Ints
from monitor.analysis.timeline import merge_pairs
from monitor.analysis.windows import WindowSums

_SLOTS_OF_AN_ENDLESS_RUN = 10**9


class _Batches:
    """One period's windows, summed into a bounded number of equal batches."""

    def __init__(self, nodes: int) -> None:
        self._sums = np.zeros((2 * BATCHES, 2, nodes))  # of slots, and of rewards
        self._windows, self._width = 0, 1

    def add(self, windows: WindowSums) -> None:
        numbers = self._windows + np.arange(len(windows.sums))
        self._windows += len(numbers)
        while self._windows > self._width * len(self._sums):
            merge_pairs(self._sums)
            self._width *= 2
        np.add.at(self._sums[:, 0], numbers // self._width, windows.slots)
        np.add.at(self._sums[:, 1], numbers // self._width, windows.sums / REWARD_SCALE)

    def counts(self, clump: float) -> list[Count]:
        """One for each node, or none before the first window has ended."""
        slots, rewards = self._sums[: -(-self._windows // self._width)].transpose(1, 0, 2)
        nodes = zip(*Count.of(slots, rewards, clump), strict=True)
        return [*map(Count._make, nodes)] if self._windows else []


class MinDelivery(WindowCheck):
    """The check that each link really delivers a floor, whatever phase it reports."""

    name = "min_delivery"
    asks = "Once settled, every link must deliver {} or more, in any phase"
    had = "a delivery of {}"
    any_phase = True
    hidden_by = "came too soon after a change"

    def __init__(self, limit: float, context: CheckContext) -> None:
        super().__init__(limit, context)
        self._drawn: Counter[str] = Counter()  # this and the next: by site, over all its slots
        self._slots: Counter[str] = Counter()
        self._batches = _Batches(0)
        self._earlier: dict[str, Count] = {}  # by site, over the periods that have ended
        self._finding.chance = 1

    def open(self, period: Period) -> None:
        self._judge_together(self._finding, self._in_period(), "over a period")
        self._earlier, self._batches = self._counts(), _Batches(len(period.sites))
        super().open(period)

    def add(self, played: PlayedBlock) -> None:
        super().add(played)
        for seat, reward in zip(played.seats, played.block.rewards, strict=True):
            self._drawn[seat.site] += reward
            self._slots[seat.site] += played.slots

    def finding(self) -> Finding:
        finding = super().finding()
        self._judge_together(finding, self._in_period(), "over a period")
        self._judge_together(finding, self._counts(), "over the run")
        return finding

    def doubt(self) -> str | None:
        doubts = (
            too_few(site, count, need, "arrived")
            for site, count in self._counts().items()
            if not count.shows(need := self._floor(site))
        )
        missed = (self.finding().measured or 0) < self.limit * (1 - ROUNDING)
        by_chance = "a window missed the limit, perhaps by chance; longer window_slots would tell"
        return super().doubt() or next(doubts, by_chance if missed else None)

    def caveat(self) -> str | None:
        low = [site for site in self._slots if self._average(site) < self._floor(site)]
        if not low or self.judged_share() == 1:
            return None
        return (
            f"{self.name} passed on the {int(100 * self.judged_share())}% of the run that it saw, "
            f"but over all its slots site {low[0]} delivered only "
            f"{delivery(self._average(low[0]))}."
        )

    def _close(self, windows: WindowSums) -> None:
        super()._close(windows)
        self._batches.add(windows)

    def _in_period(self) -> dict[str, Count]:
        counts = self._batches.counts(clump_of(self._context.memory, 1))
        return dict(zip(self._period.sites, counts, strict=False)) if self._period else {}

    def _counts(self) -> dict[str, Count]:
        """By site, over all its settled windows."""
        earlier, now = self._earlier, self._in_period()
        return earlier | {site: earlier.get(site, Count(0, 0)).plus(now[site]) for site in now}

    def _beyond_chance(self, finding: Finding, windows: WindowSums, missed: Flags) -> Flags:
        assert self._period
        count = Count(
            windows.slots, windows.sums / REWARD_SCALE, 0, clump_of(self._context.memory, 1)
        )
        return missed & self._refuted(finding, self._period.sites, count)

    def _judge_together(self, finding: Finding, counts: dict[str, Count], when: str) -> None:
        if counts and self._period:
            count, sites = Count(*np.array([*counts.values()]).T), [*counts]
            for link in np.flatnonzero(self._refuted(finding, sites, count))[:1]:
                had = f"site {sites[link]} delivered {count.share[link]:.6g} {when}"
                finding.breaks(self._period.start + self._period.slots - 1, had, sites[link])

    def _refuted(self, finding: Finding, sites: list[str], count: Count) -> Flags:
        """Allows for as many windows as the run can have, and as many periods."""
        slots = self._context.header.slots or _SLOTS_OF_AN_ENDLESS_RUN
        looks = 2 * slots / self._context.settings.window_slots * len(sites)
        chances = looks * count.chance(np.array([*map(self._floor, sites)]))
        refuted: Flags = chances < RISK
        finding.chance = min(finding.chance, float(chances.min()))
        finding.refuted |= {sites[link] for link in refuted.nonzero()[-1]}
        return refuted

    def _average(self, site: str) -> float:
        return self._drawn[site] / (REWARD_SCALE * self._slots[site])

    def _floor(self, site: str) -> float:
        """The limit, as a reward."""
        return self.limit

    def _sums_before(self, played: PlayedBlock, slots: Ints) -> Ints:
        return played.drawn_before(slots)

    def _values(self, sums: Ints, slots: int) -> Floats:
        return sums / (REWARD_SCALE * slots)


class MinThroughput(MinDelivery):
    """The check that each link really delivers a bit rate while it exploits."""

    name = "min_throughput_bps"
    asks = "Once settled, every link must deliver {} or more"
    had = "a throughput of {}"
    any_phase = False
    hidden_by = Check.hidden_by

    @classmethod
    def quantity(cls, value: float, /) -> str:
        return f"{super().quantity(value)} bit/s"

    def _floor(self, site: str) -> float:
        return self.limit / (self._context.header.full_rate_bps or np.inf)

    def _values(self, sums: Ints, slots: int) -> Floats:
        rate = self._context.header.full_rate_bps
        return super()._values(sums, slots) * rate if rate else np.full(sums.shape, np.inf)

    def doubt(self) -> str | None:
        if not self._context.header.full_rate_bps:
            return "this channel model has no bit rate; use min_delivery"
        return super().doubt()
