"""Plays one run of a trial, and sets the monitor's counts beside what each link should deliver.

Nothing is decided here. A *finding* is a claim about one link in one stretch of the run, with the
count of its packets there. The stretches are the whole run, each period, the last tenth, and a
link's *dark* stretch: one no shorter than a period, in which it delivered next to nothing.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypedDict

import numpy as np

from airlink.records import Conditions, Record
from channel_broker.channels.air import MEAN_DECIMALS, Floats
from channel_broker.game.settings import USUAL_SLOTS
from fairband.capacity.offer import NOTHING, Offer
from fairband.capacity.site import Period, Shortfall, SiteCapacity
from fairband.runs.launch.direct import DirectRun
from fairband.scenario.loading import Loaded
from fairband.validation.sketch import Node, describe_link, worst_node
from fairband.validation.trials import ALL, under_trial
from monitor import cause_words
from monitor.analysis.causes import Causes
from monitor.analysis.counts import ON_TIME, Count
from monitor.analysis.deliveries import Deliveries, Figure, bin_edges
from monitor.analysis.run import Analysis
from monitor.summary import CheckResult, Summary

DARK = 0.1  # of what the link could deliver

_TRACE = 1e-9
# A shortfall is measured against at least this delivery. Whether a weak link's channel gives 3% or
# 5% takes any protocol thousands of slots to learn, and is no reason to fail it.
_WEAK_LINK = 0.15

Claim = Literal["need", "latency", "fair", "dark", "dying", "alarm-need", "alarm-latency"]
# The claims on a need, with the figure that each is about. Alarms must meet both on their own.
NEEDS: dict[str, Figure] = {
    "need": "delivery",
    "alarm-need": "delivery",
    "latency": "latency",
    "alarm-latency": "latency",
}


class Finding(NamedTuple):
    """One link should get `target` of its packets through, or on time, from `start` to `end`."""

    claim: Claim
    site: str
    start: int
    end: int
    target: float
    tally: Count
    alarm: int = 0  # 1 + the one whose packets alone it is about, or 0

    @property
    def key(self) -> tuple[Claim, str, int, int, int]:
        """What makes findings of different runs the same claim."""
        return self.claim, self.site, self.start, self.end, self.alarm


class LinkFigures(TypedDict):
    """Of one link over one whole run."""

    fair_share: float
    best_channel: float
    delivered: float
    longest_outage_slots: int
    latency_p99_ms: float | None
    battery_days: float | None


class Miss(TypedDict):
    """More on a finding that fell below its target."""

    key: tuple[Claim, str, int, int, int]
    share: float  # of its packets that were lost, or late
    cause: str  # as in "mostly to wifi6"; empty unless its failed tries or lost packets explain it
    onset: list[int]  # the edges of the bin that begins the stretch with the greatest deficit


class Run(TypedDict):
    """What the store keeps of one run. The keys up to `warnings` are those of any sweep."""

    seed: int
    digest: str
    finished: bool
    error: str | None
    played_again: int
    verdict: str | None
    checks: list[CheckResult]
    help: list[str]
    traffic: bool
    battery_radio_only: bool
    delivered_worst: float | None
    warnings: list[str]
    keys: dict[str, Any]  # that the trial set
    findings: list[Finding]
    misses: list[Miss]
    broken: dict[str, tuple[float, str | None]]  # by check: the chance of that by luck, and where
    links: dict[str, LinkFigures]
    shortfalls: list[Shortfall]
    site_ever_short: bool
    judged: bool  # whether some link had a target for most of the run
    settling: list[Period]  # in which some need does not count
    last_moments: int  # the slots whose packets were left out
    lowest_share: float | None  # the least that a link got of its fair share, in any period
    overall_share: float | None  # the same over the run, where a need takes that share's place
    highest_collision_rate: float
    jammed: bool
    worst_node: Node | None  # against γ*
    worst_link: Node | None


@dataclass(frozen=True)
class TrialJudge:
    """What a sweep is handed to make its runs those of a trial."""

    trial: str

    def hardest(self, loaded: Loaded) -> tuple[str, Loaded]:
        return ALL, under_trial(loaded, ALL, play=None)[0]

    def play(
        self, loaded: Loaded, play: Callable[[DirectRun], Analysis]
    ) -> tuple[Summary, dict[str, Any]]:
        loaded, keys = under_trial(loaded, self.trial, play)
        site = SiteCapacity(loaded)

        def keep_gamma_star(record: Record) -> None:  # which the run has searched for already
            if isinstance(record, Conditions):
                offer = site.offers.get(record.slot)
                if offer and offer.sites == [seat.index for seat in record.seats]:
                    offer.optimum = record.optimum

        run = DirectRun(loaded, on_record=keep_gamma_star)
        early = range(0, USUAL_SLOTS * (site.slots > USUAL_SLOTS), USUAL_SLOTS // 100)
        also = [*site.changes, *(end for _, end in site.settling), *early]
        outages = run.measure_links(bin_edges(site.slots, also))
        analysis = play(run)
        summary, counts = analysis.summary(), analysis.deliveries().of_sites(site.links)
        claims = _Claims(loaded, site, counts, analysis.alarm_deliveries())
        findings = [*claims.findings()]
        nodes = [node for node in summary["nodes"] + summary["departed"] if node["slots"]]
        failed = (check["name"] for check in summary["checks"] if check["status"] == "fail")
        broken = {name: analysis.finding(name) for name in failed}
        links: dict[str, LinkFigures] = claims.links(summary, outages.longest)
        worst = _worst_link(findings, links)
        return summary, {
            "keys": keys,
            "findings": findings,
            "misses": [claims.miss(one, analysis.causes) for one in findings if _is_missed(one)],
            "broken": {name: (one.chance, one.site) for name, one in broken.items()},
            "links": links,
            "shortfalls": claims.shortfalls,
            "site_ever_short": site.is_ever_short(),
            "judged": bool(2 * np.diff(counts.edges) @ claims.expected.any(axis=1) >= site.slots),
            "settling": site.settling,
            "last_moments": counts.left_out,
            "lowest_share": claims.lowest(claims.shared, site.periods),
            "overall_share": claims.lowest(claims.expected, [(0, site.slots)]),
            "highest_collision_rate": _highest_collision_rate(analysis, site.periods),
            "jammed": any(node["jammed_rate"] for node in nodes),
            "worst_node": worst_node(analysis, nodes),
            "worst_link": worst and describe_link(worst, analysis, nodes, counts, claims.expected),
        }


class _Claims:
    """What each link should deliver. Each table has that share by bin and link, or 0."""

    def __init__(
        self, loaded: Loaded, site: SiteCapacity, counts: Deliveries, alarms: list[Deliveries]
    ) -> None:
        self._scenario, self._site, self._counts = loaded.scenario, site, counts
        self._alarms = alarms
        self._fair = fair = self._by_bin(lambda offer: offer.fair_share)
        self.shortfalls: list[Shortfall] = []
        short = np.zeros((len(fair), 1), np.bool_)
        for period in site.periods:
            self.shortfalls += (found := site.shortfalls(period))
            short[counts.bins(*period)] = bool(found)
        # Where not every need can be met, a link is held to its fair share, up to its need.
        self.shared = np.where(fair >= NOTHING, fair, 0)
        if not (loaded.scenario.trials.min_share or loaded.scenario.checks.min_share):
            most = site.needs / loaded.scenario.least_share * short
            self.shared = np.minimum(self.shared, np.where(site.needs > 0, most, 1))
        self.expected = np.where(site.needs * ~short > 0, site.needs, self.shared)

    def miss(self, missed: Finding, causes: Causes) -> Miss:
        found, traffic = (
            causes.between(missed.site, missed.start, missed.end),
            self._scenario.traffic,
        )
        late, bad = NEEDS.get(missed.claim) == "latency", missed.tally.packets - missed.tally.good
        count: cause_words.Count = "lost" if traffic and not late else "tries"
        total = sum(one[count] for one in found)
        # A busy link also loses by poor rates, and an alarm has only a part of its link's losses.
        explains = 2 * total >= bad and (late or not missed.alarm or 2 * bad >= total)
        return {
            "key": missed.key,
            "share": float(1 - missed.tally.share),
            "cause": cause_words.mainly(found, count) if explains else "",
            "onset": self._onset(missed),
        }

    def _onset(self, missed: Finding) -> list[int]:
        link = self._site.names.index(missed.site)
        counts = self._counts_of(missed.alarm).of_sites([self._site.links[link]])
        bins = counts.bins(missed.start, missed.end)
        late = NEEDS.get(missed.claim) == "latency"
        packets, good = (
            (counts.timed, counts.prompt) if late else (counts.offered, counts.delivered)
        )
        sums = np.append(0, (missed.target * packets[bins, 0] - good[bins, 0]).cumsum())
        last = int((sums - np.minimum.accumulate(sums)).argmax())
        first = bins.start + last - int(sums[last::-1].argmin())
        edges: list[int] = counts.edges[first : first + 2].tolist()
        return edges

    def _counts_of(self, alarm: int) -> Deliveries:
        return self._alarms[alarm - 1] if alarm else self._counts

    def findings(self) -> Iterator[Finding]:
        site, counts, scenario = self._site, self._counts, self._scenario
        needs = site.needs + np.zeros_like(self.shared)
        for period in site.settling:
            needs[counts.bins(*period)] = 0
        slack = (1 - scenario.least_share) * np.maximum(self.shared, _WEAK_LINK)
        targets: dict[Claim, Floats] = {"need": needs, "fair": (self.shared - slack).clip(0)}
        if scenario.traffic and scenario.checks.max_latency_ms:
            targets["latency"] = np.full_like(needs, ON_TIME)
        claims = [(claim, table, 0) for claim, table in targets.items()]
        for alarm, counts in enumerate(self._alarms, 1):
            reports = np.isin(site.links, counts.sites)
            claims.append(("alarm-need", needs * reports, alarm))
            claims.append(("alarm-latency", targets.get("latency", 0 * needs) * reports, alarm))
        for claim, table, alarm in claims:
            for period in dict.fromkeys([(0, site.slots), *site.periods]) if table.any() else ():
                yield from self._findings(claim, period, table, alarm)
        yield from self._darkness()

    def _findings(
        self, claim: Claim, period: Period, targets: Floats, alarm: int = 0
    ) -> Iterator[Finding]:
        counts = self._counts_of(alarm).of_sites(self._site.links) if alarm else self._counts
        bins = counts.bins(*period)
        targets = targets[: len(counts.present)]  # an alarm is not counted while its sites are away
        slots = counts.present[bins] * (counted := targets[bins] > 0)
        weights = (
            slots + _TRACE * counted
        )  # a link whose packets were all left out has a target too
        means = (weights * targets[bins]).sum(axis=0) / np.maximum(weights.sum(axis=0), _TRACE)
        count = counts.tally(NEEDS.get(claim, "delivery"), bins, counted)
        # A few slots at the edge of a period say little, unless they are much of the link's life.
        fewest = np.minimum(self._site.shortest_period, counts.present.sum(axis=0)) / 2
        whole = period == (0, self._site.slots) and claim in NEEDS
        columns = np.column_stack([means.round(12), *count]).tolist()
        for link in np.flatnonzero(counted.any(axis=0) if whole else slots.sum(axis=0) > fewest):
            target, *tally = columns[link]
            yield Finding(claim, self._site.names[link], *period, target, Count(*tally), alarm)

    def _darkness(self) -> Iterator[Finding]:
        counts, edges = self._counts, self._counts.edges.tolist()
        # Where the air fails a link for a moment, its darkness is not the protocol's doing.
        targets = np.minimum(self.expected, self._by_bin(lambda offer: offer.reach))
        last_tenth = edges[int(counts.edges.searchsorted(0.9 * edges[-1]))], self._site.slots
        yield from self._findings("dying", last_tenth, targets)
        deficits = DARK * np.maximum(targets, self._fair) * counts.offered - counts.delivered
        sums = np.pad((deficits * (targets > 0)).cumsum(axis=0), ((1, 0), (0, 0)))
        gains = sums - np.minimum.accumulate(sums)
        for link, last in enumerate(gains.argmax(axis=0).tolist()):
            first = last - int(gains[last::-1, link].argmin())
            ends = (counts.delivered[last:, link] > 0) | (targets[last:, link] == 0)
            last += int(np.append(ends, True).argmax()) * (last > first)  # up to its next packet
            slots = counts.present[first:last, link] @ (targets[first:last, link] > 0)
            if slots >= self._site.shortest_period:
                own = targets * (np.arange(len(self._site.names)) == link)
                yield from self._findings("dark", (edges[first], edges[last]), own)

    def lowest(self, targets: Floats, periods: list[Period]) -> float | None:
        """The least that any link got of these targets, in any of the periods."""
        found = (one for period in periods for one in self._findings("fair", period, targets))
        shares = (
            1 - (one.target - one.tally.share) / max(one.target, _WEAK_LINK)
            for one in found
            if one.tally.packets
        )
        return min(map(float, shares), default=None)

    def links(self, summary: Summary, outages: dict[str, int]) -> dict[str, Any]:
        counts, of_the_run = self._counts, {link["site"]: link for link in summary["links"]}
        weights = counts.present / np.maximum(counts.present.sum(axis=0), 1)
        fair, best = ((weights * t).sum(0) for t in (self._fair, self._by_bin(lambda o: o.best)))
        whole = counts.tally("delivery")
        return {
            name: {
                "fair_share": round(float(fair[link]), MEAN_DECIMALS),
                "best_channel": round(float(best[link]), MEAN_DECIMALS),
                "delivered": float(whole.good[link] / whole.packets[link]),
                "longest_outage_slots": outages[name],
                "latency_p99_ms": of_the_run[name]["latency_p99_ms"],
                "battery_days": of_the_run[name]["battery_days"],
            }
            for link, name in enumerate(self._site.names)
            if whole.packets[link]
        }

    def _by_bin(self, values: Callable[[Offer], Floats]) -> Floats:
        changes = self._site.changes.searchsorted(self._counts.edges[:-1], side="right") - 1
        return self._site.table(values)[changes]


def _is_missed(one: Finding) -> bool:
    return bool(one.tally.good < one.target * one.tally.packets)


def _worst_link(findings: list[Finding], links: dict[str, LinkFigures]) -> str | None:
    """The one whose miss is least likely by chance, or else the one that delivered least."""
    if missed := [one for one in findings if one.claim != "dying" and _is_missed(one)]:
        chances = counts_of(missed).chance(np.array([one.target for one in missed]))
        return missed[int(np.lexsort((counts_of(missed).share, chances))[0])].site
    return min(links, key=lambda site: links[site]["delivered"], default=None)


def counts_of(findings: list[Finding]) -> Count:
    return Count(*np.array([one.tally for one in findings]).reshape(-1, 4).T)


def _highest_collision_rate(analysis: Analysis, periods: list[Period]) -> float:
    """Of any link in any period."""
    points = analysis.timeline.points()
    ends = np.searchsorted(points.slots, [end for _, end in periods])
    rows = ends.clip(max=len(points.slots) - 1) if len(points.slots) else ends[:0]
    collided, present = (
        np.diff(one[rows], axis=0, prepend=0) for one in (points.collisions, points.present)
    )
    return float((collided / np.maximum(present, 1)).max(initial=0))
