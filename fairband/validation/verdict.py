"""Decides whether a policy passes a trial, from the findings of its runs.

Every claim is weighed by the rule of `monitor/analysis/counts.py`. It fails if one run refutes it
in some stretch, or all runs together do. It passes if all runs together show it for the whole
trial. A failure that single runs show is *certain*, as no further seed could undo it.
"""

import math
import statistics
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from fairband.capacity.site import GATEWAY_CAUSES, Shortfall
from fairband.sweeps.inference import interval
from fairband.validation.findings import DARK, NEEDS, Claim, Finding, Run, counts_of
from fairband.validation.length import FEWEST_SEEDS, risk_of_a_look
from fairband.validation.plan import Plan
from monitor.analysis.counts import RISK, Count
from monitor.analysis.waiting import PARTS_OF_A_RUN
from monitor.summary import GRAVITY, CheckResult, CheckStatus

# An installation that cannot meet its needs breaks these under any protocol.
_ON_DELIVERY = (
    "min_delivery",
    "min_reward",
    "min_throughput_bps",
    "meet_demands",
    "max_outage_slots",
)
_CLEARLY_WORSE = 0.1  # of what a link is due; a trial that costs less than this is not blamed
_BY_CHANCE = 0.05  # for blame, as for the 95% intervals
_MOST_GROWTH = 100  # of the runs, that is advised at once

Kind = Literal[Claim, "error", "check", "unplayed", "site", "not-hit", "seeds", "isolation", "old"]
_Seen = list[tuple[Run, Finding]]


class Outcome(NamedTuple):
    """What one rule made of a trial."""

    status: CheckStatus
    kind: Kind
    runs: tuple[Run, ...] = ()  # those that show it, the worst first
    certain: bool = False
    finding: Finding | None = None  # that decides
    alone: bool = False  # whether that is the first run's, and not of all runs together
    check: CheckResult | None = None
    words: str = ""  # where the facts are not those of the runs
    growth: float = 0  # by how much the runs must grow, if a claim could not be told


@dataclass
class TrialVerdict:
    """The verdict on one policy in one trial."""

    runs: list[Run]
    objections: list[Outcome]  # the gravest first
    shortfalls: list[tuple[int, Shortfall]] = field(default_factory=list)  # each with its seed
    delivery: Outcome | None = None  # this and the next: against the need, whoever is to blame
    latency: Outcome | None = None
    totals: dict[tuple[Claim, str], Count] = field(default_factory=dict)  # by claim and site

    @property
    def status(self) -> CheckStatus:
        return self.objections[0].status if self.objections else "pass"

    @property
    def certain(self) -> bool:
        return any(one.certain for one in self.objections)


class Scales:
    """Weighs the runs of any trial of one validation."""

    def __init__(self, plan: Plan, seeds: int, slots: int) -> None:
        self._plan, self._seeds, self._whole = plan, seeds, (0, slots)
        self._risk = risk_of_a_look(len(plan.played), seeds, len(plan.links))

    def verdict(self, trial: str, runs: list[Run]) -> TrialVerdict:
        plan, seen = self._plan, [(run, one) for run in runs for one in run["findings"]]
        short = self._site_is_short(runs, seen)
        ours = [
            (r, one) for r, one in seen if not short or (r["judged"] and not _where_short(r, one))
        ]
        broken = tuple(run for run in runs if run["error"])
        found = [Outcome("fail", "error", broken, certain=True)] if broken else []
        claims: tuple[Claim, ...] = (
            "dark",
            "need",
            "alarm-need",
            "latency",
            "alarm-latency",
            "fair",
        )
        found += filter(None, [*(self._weigh(ours, claim) for claim in claims), self._deaths(ours)])
        found += self._checks(runs, short=short)
        if runs and not ours:
            found.insert(0, Outcome("inconclusive", "site"))
        if plan.trials[trial]["interferes"] and not any(run["jammed"] for run in runs):
            found.append(Outcome("inconclusive", "not-hit"))
        if self._seeds < FEWEST_SEEDS and (plan.by_checks or plan.needs):
            found.append(Outcome("inconclusive", "seeds"))
        if len(runs) < self._seeds:
            found = [*(one for one in found if one.certain), Outcome("inconclusive", "unplayed")]
        need = self._gravest(seen, "need", "alarm-need")
        whole = [one for one in _pooled(seen) if (one.start, one.end) == self._whole]
        whole.sort(key=lambda one: -one.tally.share)  # so that a link's worst alarm stands
        return TrialVerdict(
            runs,
            sorted((one for one in found if one.status != "pass"), key=lambda o: GRAVITY[o.status]),
            [(run["seed"], one) for run in runs for one in run["shortfalls"] if short],
            need
            if not need or need.status == "fail"
            else self._weigh(seen, "dark") or self._deaths(seen) or need,
            self._gravest(seen, "latency", "alarm-latency"),
            {(f.claim, f.site): f.tally for f in whole},
        )

    def _gravest(self, seen: _Seen, *claims: Claim) -> Outcome | None:
        outcomes = filter(None, (self._weigh(seen, claim) for claim in claims))
        return min(outcomes, key=lambda one: GRAVITY[one.status], default=None)

    def _site_is_short(self, runs: list[Run], seen: _Seen) -> bool:
        """By a proven bound, or by an estimate that the runs bear out."""
        for run in runs:
            for one in run["shortfalls"]:
                if one["proven"] or (one["starved"] and one["site"] not in self._plan.needs):
                    return True
            if run["shortfalls"] and any(c["name"] in _ON_DELIVERY for c in self._broken(run)):
                return True
        of_short_links = [(run, one) for run, one in seen if _where_short(run, one, one.site)]
        need = self._gravest(of_short_links, "need", "alarm-need")
        return bool(need and need.status == "fail" and (need.certain or len(runs) == self._seeds))

    def _weigh(self, seen: _Seen, claim: Claim) -> Outcome | None:
        """None if there is no such claim. Darkness need not be shown to be absent."""
        if not (seen := [pair for pair in seen if pair[1].claim == claim]):
            return None
        missed = self._refuted([one for _, one in seen])
        if claim == "fair" and 2 * len({seen[n][0]["seed"] for n in missed}) <= self._seeds:
            # Only a need must hold in every run. A minority may get half of their fair target.
            missed = self._refuted([one._replace(target=one.target / 2) for _, one in seen])
        if missed:
            runs = {seen[number][0]["seed"]: seen[number][0] for number in missed}
            return Outcome(
                "fail", claim, tuple(runs.values()), True, seen[missed[0]][1], alone=True
            )
        if claim == "dark":
            return None
        pooled = _pooled(seen)
        if missed := self._refuted(pooled):
            return Outcome("fail", claim, _below(seen, pooled[missed[0]]), False, pooled[missed[0]])
        if not (whole := [one for one in pooled if (one.start, one.end) == self._whole]):
            return None
        counts, targets = counts_of(whole), np.array([one.target for one in whole])
        closest = whole[((1 - counts.lower()) / np.maximum(1 - targets, 1e-12)).argmax()]
        if not counts.shows(targets).all():
            return self._undecided(whole, closest, _below(seen, closest))
        if claim == "fair" or not self._plan.redrawn:
            return Outcome("pass", claim, finding=closest)
        # Each seed is another installation, so the others cannot make up for one.
        alone = (pair for pair in seen if pair[1][2:4] == self._whole and pair[1].tally.packets)
        run, lowest = min(alone, key=lambda pair: pair[1].tally.share - pair[1].target)
        if lowest.tally.share < lowest.target:
            return self._undecided([lowest], lowest, (run,))._replace(alone=True)
        return Outcome("pass", claim, (run,), finding=lowest, alone=True)

    def _deaths(self, seen: _Seen) -> Outcome | None:
        """A link that is dark at the end of all runs together, where each has too few packets."""
        seen = [pair for pair in seen if pair[1].claim == "dying"]
        if not (
            dead := [f for f in _pooled(seen) if f.tally.good < DARK * f.target * f.tally.packets]
        ):
            return None
        if missed := self._refuted(dead):
            return Outcome("fail", "dying", _below(seen, dead[missed[0]]), finding=dead[missed[0]])
        return self._undecided(dead, dead[0], _below(seen, dead[0]))

    def _refuted(self, findings: list[Finding]) -> list[int]:
        """The places of those whose upper limit misses their target, the clearest first.

        A run has room for more short stretches than long ones, so those must be clearer.
        """
        counts, targets = counts_of(findings), np.array([one.target for one in findings])
        spans = np.array([one.end - one.start for one in findings])
        chances = counts.chance(targets) * np.maximum(self._whole[1] / PARTS_OF_A_RUN / spans, 1)
        order = np.lexsort((counts.share - targets, chances))
        return [int(number) for number in order[chances[order] < self._risk]]

    def _undecided(self, found: list[Finding], closest: Finding, runs: tuple[Run, ...]) -> Outcome:
        """Its growth is some more than would show all these shares, or refute one."""
        counts, targets = counts_of(found), np.array([one.target for one in found])
        for factor in np.geomspace(1, _MOST_GROWTH, 20).tolist():
            more = Count._make([*(factor * one for one in counts[:3]), counts.clump])
            if more.shows(targets).all() or (more.chance(targets) < self._risk).any():
                break
        return Outcome("inconclusive", closest.claim, runs, finding=closest, growth=3 * factor)

    def _broken(self, run: Run) -> list[CheckResult]:
        """The checks that failed by more than the luck of so many runs explains."""
        looks = len(self._plan.played) * self._seeds
        failed = (check for check in run["checks"] if check["status"] == "fail")
        return [one for one in failed if run["broken"].get(one["name"], (0,))[0] * looks < RISK]

    def _checks(self, runs: list[Run], *, short: bool) -> Iterator[Outcome]:
        judged = [
            (run, check, self._status_of(check, run, short=short and bool(run["shortfalls"])))
            for run in runs
            for check in run["checks"]
        ]
        statuses: tuple[CheckStatus, ...] = ("fail", "inconclusive")
        for status in statuses:
            if found := [(run, check) for run, check, its in judged if its == status]:
                shown = tuple({run["seed"]: run for run, _ in found}.values())
                yield Outcome(status, "check", shown, status == "fail", check=found[0][1])

    def _status_of(self, check: CheckResult, run: Run, *, short: bool) -> CheckStatus:
        """A check's status, as far as it speaks of the protocol and the findings do not."""
        name, plan = check["name"], self._plan
        counted = name == "min_packet_delivery" or (name == "max_latency_ms" and plan.latency_ms)
        if (counted and run["traffic"]) or (name in _ON_DELIVERY and short):
            return "pass"
        if check in self._broken(run):
            # Tries that a gateway cannot take cost time and charge under any protocol.
            excused = short and any(one["cause"] in GATEWAY_CAUSES for one in run["shortfalls"])
            excused |= name in _ON_DELIVERY and run["site_ever_short"] and not run["shortfalls"]
            return "inconclusive" if excused else "fail"
        if name == "max_collision_rate" and run["highest_collision_rate"] <= check["limit"]:
            return "pass"
        return "pass" if name in plan.checks_by_period else check["status"]


def _where_short(run: Run, finding: Finding, site: str | None = None) -> bool:
    """Whether this is about a need, at a time when its run's installation falls short of one."""
    return finding.claim in NEEDS and any(
        one["start"] < finding.end and finding.start < one["end"] and site in (None, one["site"])
        for one in run["shortfalls"]
    )


def _pooled(seen: _Seen) -> list[Finding]:
    """The findings of all runs, summed for each claim, link and stretch."""
    alike: dict[tuple[object, ...], list[Finding]] = {}
    for _, one in seen:
        alike.setdefault(one.key, []).append(one)

    def together(found: list[Finding]) -> Finding:
        packets, good, spread, clumps = zip(*(one.tally for one in found), strict=True)
        weights = [count + 1e-9 for count in packets]
        target = statistics.fmean([one.target for one in found], weights)
        tally = Count(sum(packets), sum(good), sum(spread), max(clumps))
        return found[0]._replace(target=round(target, 12), tally=tally)

    return [*map(together, alike.values())]


def _below(seen: _Seen, pooled: Finding) -> tuple[Run, ...]:
    """The runs that fell below a pooled finding's target, the lowest first."""
    own = [(one.tally.share - one.target, run) for run, one in seen if one.key == pooled.key]
    return tuple(run for gap, run in sorted(own, key=lambda pair: pair[0]) if gap < 0)


def is_to_blame(trial: TrialVerdict, control: TrialVerdict) -> bool:
    """Whether a trial does more harm than its control by more than chance, as its draws differ."""

    def failures(of: TrialVerdict) -> tuple[int, int]:
        seeds = {run["seed"] for one in of.objections if one.status == "fail" for run in one.runs}
        return len(seeds), len(of.runs)

    shares = ([0 if r["error"] else r["overall_share"] for r in of.runs] for of in (trial, control))
    pairs = zip(*shares, strict=False)
    span = interval([min(b, 1) - min(a, 1) for a, b in pairs if a is not None and b is not None])
    worse = bool(span and span[0] > 0 and sum(span) / 2 > _CLEARLY_WORSE)
    return worse or fails_more_often(*failures(trial), *failures(control))


def fails_more_often(failed: int, runs: int, control_failed: int, control_runs: int) -> bool:
    """By Fisher's exact test."""
    failures = failed + control_failed
    as_uneven = sum(
        math.comb(runs, ours) * math.comb(control_runs, failures - ours)
        for ours in range(failed, failures + 1)
    )
    return as_uneven / math.comb(runs + control_runs, failures) <= _BY_CHANCE
