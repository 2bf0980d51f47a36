"""The second question of a validation, for one run: did every link get what was there?

Each link is judged in each period. Where the site can meet all needs, a link must deliver its
need. Where it has none, or the site cannot, it must deliver most of its fair share. And it must
never be *dark*, which is to deliver next to nothing, for a twentieth of the run at a stretch.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from airlink.records import Block, Conditions, Record
from channel_broker.channels.air import Floats
from fairband.runs.launch.direct import DirectRun
from fairband.scenario.loading import Loaded
from fairband.validation.meter import DeliveryMeter, PacketMeter
from fairband.validation.needs import settling_slots
from fairband.validation.offer import NOTHING, ROUNDING
from fairband.validation.site import Period, Shortfall, SiteCapacity
from monitor.analysis.run import Analysis

_BINS = 2000
_SKETCH_POINTS = 100
_DARK = 0.1  # of what the link should deliver
_FEWEST_PACKETS_DUE = 25  # in a dark stretch; with fewer, chance alone could have caused it
_FEWEST_FADES_DUE = 8  # the same, where packets arrive and fail in runs
# A shortfall is measured against at least this delivery. Whether a weak link's channel gives 3% or
# 5% takes any protocol thousands of slots to learn, and is no reason to fail it.
_WEAK_LINK = 0.15
_COSTS = ("latency_p99_ms", "battery_days")
_LUCK = 3  # standard deviations by which a count of packets may fall short by chance


@dataclass(frozen=True)
class Score:
    """What one link delivered in one period, and the target that it is measured against."""

    site: str
    start: int
    end: int
    delivered: float
    target: float  # its need, or its fair share
    enough: float  # the delivery that a pass takes
    share: float  # `delivered` over `target`, or more for a weak link
    share_with_luck: float  # the most that `share` could have been with luckier draws


class LinkJudge:
    """Follows one run of a trial, and then says how each link fared."""

    def __init__(self, loaded: Loaded) -> None:
        self._capacity = capacity = SiteCapacity(loaded)
        self._scenario = loaded.scenario
        self._settling = settling_slots(loaded.scenario, capacity.medium)
        even = np.linspace(0, capacity.slots, _BINS + 1).round().astype(np.int64)
        settled = [self._settled(period)[0] for period in capacity.periods]
        edges = np.unique(np.concatenate([even, capacity.changes, settled]))
        meter = PacketMeter if loaded.scenario.traffic else DeliveryMeter
        self.meter, self._sites = meter(capacity.links, edges), list[int]()
        self._burst_slots = max(map(capacity.memory, filter(None, capacity.offers.values())))
        self._change_of_bin = capacity.changes.searchsorted(edges[:-1], side="right") - 1

    def follow(self, run: DirectRun) -> None:
        """Have the run's blocks tell enough. It must also pass its records to `take_record`."""
        if not self._scenario.traffic:
            run.game.recorder.watch_deliveries(self.meter.edges)

    def take_record(self, record: Record) -> None:
        """Count deliveries, and keep the γ* that the run has searched for."""
        if isinstance(record, Block):
            self.meter.add_block(self._sites, record)
        elif isinstance(record, Conditions):
            for change in record.changes:
                if change.site and change.kind != "join" and isinstance(self.meter, PacketMeter):
                    self.meter.give_up_on(self._capacity.medium.site_names.index(change.site))
            self._sites = [seat.index for seat in record.seats]
            offer = self._capacity.offers.get(record.slot)
            if offer and offer.sites == self._sites:
                offer.optimum = record.optimum

    def findings(self, analysis: Analysis, summary: Mapping[str, Any]) -> dict[str, Any]:
        """What a trial's run stores, besides all that a sweep's run does."""
        capacity, meter = self._capacity, self.meter
        meter.flush()
        fair = self._by_bin(capacity.table(lambda offer: offer.fair_share))
        shortfalls = {period: self._shortfalls(period) for period in capacity.periods}
        needed, shared = self._targets(fair, shortfalls)
        by_need = [
            score
            for period in capacity.periods
            for score in self._scores(self._settled(period), needed, needs=True)
        ]
        by_share = [score for period in capacity.periods for score in self._scores(period, shared)]
        expected = np.where(needed > 0, needed, shared)
        # Where the air fails a link for a moment, its darkness is not the protocol's doing.
        reach = self._by_bin(capacity.table(lambda offer: offer.reach))
        dark = [*self._dark_stretches(np.minimum(expected, reach))]
        overall = self._scores((0, capacity.slots), expected)
        closest = min(by_need, key=_share_with_luck, default=None)
        if closest and closest.share_with_luck >= 1:
            closest = min(by_need, key=_share)
        missed = closest if closest and closest.share < 1 - ROUNDING else None
        lowest = min(by_share, key=_share, default=None)
        worst = missed or lowest or closest
        nodes = [node for node in summary["nodes"] + summary["departed"] if node["slots"]]
        links, busy = self._links(fair, summary["links"]), not self._scenario.traffic
        weakest = min(links, key=lambda site: links[site]["delivered"], default=None)
        site = dark[0]["site"] if dark else worst.site if worst else weakest
        judged_slots = np.diff(meter.edges) @ (expected > 0).any(axis=1)
        return {
            "links": links,
            "traffic": not busy,
            "dark": dark,
            "missed_need": missed and asdict(missed) | {"takes_turns": self._takes_turns(missed)},
            "closest_need": closest and asdict(closest),
            "lowest_share": lowest and asdict(lowest),
            "lowest_share_with_luck": min(map(_share_with_luck, by_share), default=None),
            "overall_share": min(map(_share, overall), default=None),
            "judged": bool(links)
            and bool(2 * judged_slots >= np.diff(meter.edges) @ meter.offered.any(axis=1)),
            "shortfalls": [one for short in shortfalls.values() for one in short],
            "site_ever_short": capacity.is_ever_short(),
            "highest_collision_rate": self._highest_collision_rate(analysis) if busy else 1,
            "jammed": any(node["jammed_rate"] for node in nodes),
            "worst_node": _lowest_over_gamma_star(analysis, nodes) if busy else None,
            "worst_link": site and self._describe(site, analysis, nodes, expected),
        }

    def _takes_turns(self, score: Score) -> bool:
        """Whether in this score's period the needs can be met only by taking turns on channels."""
        offers = self._capacity.offers.items()
        return any(one and one.contested for slot, one in offers if score.start <= slot < score.end)

    def _bins(self, period: Period) -> slice:
        return slice(*self.meter.edges.searchsorted(period))

    def _settled(self, period: Period) -> Period:
        """The part of a period in which needs count. At least half of it does."""
        start, end = period
        return start + self._settling * (2 * self._settling <= end - start), end

    def _by_bin(self, table: Floats) -> Floats:
        """Deliveries by change and link, as packets by bin and link."""
        packets: Floats = table[self._change_of_bin] * self.meter.offered
        return packets

    def _targets(
        self, fair: Floats, shortfalls: Mapping[Period, list[Shortfall]]
    ) -> tuple[Floats, Floats]:
        """By bin and link: the packets that it needs, and those that are its fair share.

        Each is 0 where it does not count.
        """
        scenario, needs, present = self._scenario, self._capacity.needs, self.meter.offered
        needed = needs * present
        for period, short in shortfalls.items():
            if short:  # the needs cannot all be met, so no protocol is held to them
                needed[self._bins(period)] = 0
        shared = np.where(fair >= NOTHING * present, fair, 0)
        if not (scenario.trials.min_share or scenario.checks.min_share):
            # A link that gets its need has enough, whatever its fair share.
            shared = np.minimum(
                shared, np.where(needs > 0, needs / scenario.least_share, 1) * present
            )
            shared[needed > 0] = 0
        return needed, shared

    def _shortfalls(self, period: Period) -> list[Shortfall]:
        """The site's shortfalls, unless they are unproven and this run has met every need."""
        short, bins = self._capacity.shortfalls(period), self._bins(period)
        delivered, present = (
            one[bins].sum(0) for one in (self.meter.delivered, self.meter.offered)
        )
        needs = self._capacity.needs
        certain = any(one["proven"] or one["starved"] for one in short)
        return short if certain or not needs.any() or (delivered < needs * present).any() else []

    def _scores(self, period: Period, packets: Floats, *, needs: bool = False) -> list[Score]:
        """A score for each link that is due some packets in this period, by need or by share."""
        bins, meter, scores = self._bins(period), self.meter, []
        counted = packets[bins] > 0
        slots, delivered = (
            (one[bins] * counted).sum(0) for one in (meter.offered, meter.delivered)
        )
        # A few slots at the edge of a period say little, unless they are much of the link's life.
        life = np.maximum(meter.present.sum(0), 1)
        enough = meter.offered.sum(0) * np.minimum(self._capacity.shortest_period / life, 1) / 2
        for link in np.flatnonzero(slots >= np.maximum(enough, 1)):
            got, target = delivered[link] / slots[link], packets[bins, link].sum() / slots[link]
            variance = max(target * (1 - target), 0) * self._burst_slots / slots[link]
            luck = _LUCK * math.sqrt(variance)
            scale = target if needs else max(target, _WEAK_LINK)
            least = target if needs else target - (1 - self._scenario.least_share) * scale
            share = 1 - (target - got) / scale
            figures = got, target, least, share, share + luck / scale
            scores.append(Score(self._capacity.names[link], *period, *map(float, figures)))
        return scores

    def _dark_stretches(self, expected: Floats) -> Iterator[dict[str, Any]]:
        """Each link's longest dark stretch, if that counts, and the longest of them first."""
        meter, found = self.meter, list[dict[str, Any]]()
        fewest = max(_FEWEST_PACKETS_DUE, _FEWEST_FADES_DUE * self._burst_slots)
        for link, name in enumerate(self._capacity.names):
            due, idle = expected[:, link], meter.offered[:, link] == 0
            if due.sum() < fewest:
                continue
            counted = np.append(0, (meter.present[:, link] * ((due > 0) | idle)).cumsum())
            sums = (
                counted,
                np.append(0, due.cumsum()),
                np.append(0, meter.delivered[:, link].cumsum()),
            )
            first, length = meter.outages[link]
            dim = meter.edges[_longest_deficit(_DARK * due - meter.delivered[:, link], counted)]
            for start, end in ((first, first + length), dim.tolist()):
                slots, packets, got = (
                    float(np.diff(np.interp([start, end], meter.edges, one))[0]) for one in sums
                )
                if round(slots) >= self._capacity.shortest_period and packets >= fewest:
                    silent = (start, end) == (first, first + length)
                    delivered = 0.0 if silent else got / self._packets(link, start, end)
                    found.append({"site": name, "start": start, "end": end, "delivered": delivered})
                    break
        yield from sorted(found, key=lambda one: one["start"] - one["end"])

    def _packets(self, link: int, start: int, end: int) -> float:
        return float(self.meter.offered[self._bins((start, end)), link].sum())

    def _links(self, fair: Floats, of_the_run: list[Any]) -> dict[str, dict[str, Any]]:
        """The figures of each link over the whole run."""
        capacity, meter = self._capacity, self.meter
        slots, best = meter.offered.sum(0), self._by_bin(capacity.table(lambda offer: offer.best))
        sites = {link["site"]: link for link in of_the_run}  # as the checks judge them
        return {
            capacity.names[link]: {
                "fair_share": float(fair[:, link].sum() / slots[link]),
                "best_channel": float(best[:, link].sum() / slots[link]),
                "delivered": float(meter.delivered[:, link].sum() / slots[link]),
                "longest_outage_slots": meter.outages[link][1],
                "packets": int(slots[link]),
                **{key: sites[capacity.names[link]][key] for key in _COSTS},
            }
            for link in np.flatnonzero(slots)
        }

    def _highest_collision_rate(self, analysis: Analysis) -> float:
        """Of any link in any period."""
        points = analysis.timeline.points()
        ends = np.searchsorted(points.slots, [end for _, end in self._capacity.periods])
        rows = ends.clip(max=len(points.slots) - 1) if len(points.slots) else ends[:0]
        collided, present = (
            np.diff(one[rows], axis=0, prepend=0) for one in (points.collisions, points.present)
        )
        return float((collided / np.maximum(present, 1)).max(initial=0))

    def _describe(
        self, site: str, analysis: Analysis, nodes: list[Any], expected: Floats
    ) -> dict[str, Any]:
        """The link that fared worst, with a sketch of what it got over time."""
        meter, link, points = (
            self.meter,
            self._capacity.names.index(site),
            analysis.timeline.points(),
        )
        column = points.sites.index(self._capacity.links[link])
        marks = np.unique(np.linspace(0, len(points.slots), _SKETCH_POINTS + 1).round().astype(int))
        slots = np.append(0, points.slots)[marks]

        def ratios(sums: Floats, over: Floats) -> list[float | None]:
            pairs = zip(np.diff(sums).tolist(), np.diff(over).tolist(), strict=True)
            return [round(rise / span, 4) if span > 0.5 else None for rise, span in pairs]

        def of_timeline(sums: Any, over: Any) -> list[float | None]:
            return ratios(np.append(0, sums)[marks], np.append(0, over)[marks])

        def of_bins(packets: Floats) -> list[float | None]:
            tables = packets[:, link], meter.offered[:, link]
            return ratios(
                *(np.interp(slots, meter.edges, np.append(0, t.cumsum())) for t in tables)
            )

        stays = [node for node in nodes if node["site"] == site]
        weights = [node["slots"] for node in stays]
        collided, jammed = (
            float(np.average([node[key] for node in stays], weights=weights))
            for key in ("collision_rate", "jammed_rate")
        )
        delivered = float(meter.delivered[:, link].sum() / meter.offered[:, link].sum())
        gamma_star = None
        if busy := not self._scenario.traffic:  # otherwise there is no γ*, in the sketch either
            gamma_star = float(
                np.average([_gamma_star(analysis, n) for n in stays], weights=weights)
            )
        present = points.present[:, column]
        return {
            "site": site,
            "share": delivered / gamma_star if gamma_star else None,
            "delivered": delivered,
            "gamma_star": gamma_star,
            "collision_rate": collided,
            "jammed_rate": jammed,
            "sketch": {
                "slots": slots[1:].tolist(),
                "delivered": of_bins(meter.delivered),
                "target": of_bins(expected),
                "mean": of_timeline(points.utility[:, column], present),
                "collided": of_timeline(points.collisions[:, column], present),
                "gamma_star": of_timeline(points.gamma_star, points.slots * busy),
            },
        }


def _share(score: Score) -> float:
    return score.share


def _share_with_luck(score: Score) -> float:
    return score.share_with_luck


def _longest_deficit(deficits: Floats, slots_before: Floats) -> list[int]:
    """The edges of the longest run of bins whose every beginning and ending sums to a deficit.

    So a stray packet does not end a dark stretch, and good slots never pad one out.
    """
    longest, length = [0, 0], 0.0
    first, total, peak = 0, 0.0, 0.0
    for end, deficit in enumerate(deficits.tolist(), 1):
        total += deficit
        if total <= 0:
            first, total, peak = end, 0.0, 0.0
        elif total > peak:
            peak = total
            if slots_before[end] - slots_before[first] > length:
                longest, length = [first, end], slots_before[end] - slots_before[first]
    return longest


def _gamma_star(analysis: Analysis, node: Mapping[str, Any]) -> float:
    """γ*, averaged over one node's slots."""
    points = analysis.timeline.points()
    stay = [node["joined"], node["joined"] + node["slots"]]
    before, after = np.interp(stay, np.append(0, points.slots), np.append(0, points.gamma_star))
    return float(after - before) / int(node["slots"])


def _lowest_over_gamma_star(analysis: Analysis, nodes: list[Any]) -> dict[str, Any] | None:
    """The node that delivered the least of γ* over its whole stay. None if γ* was 0 for one."""
    stays = [(node, _gamma_star(analysis, node)) for node in nodes]
    if not stays or not all(gamma_star for _, gamma_star in stays):
        return None
    node, gamma_star = min(stays, key=lambda stay: stay[0]["drawn_reward"] / stay[1])
    delivered = node["drawn_reward"]
    return {
        "site": node["site"],
        "share": delivered / gamma_star,
        "delivered": delivered,
        "gamma_star": gamma_star,
    }
