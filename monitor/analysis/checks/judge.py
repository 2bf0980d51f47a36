"""Runs a scenario's checks, and turns what each found into a status."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from monitor.analysis import delivery_gaps
from monitor.analysis.checks.agreement import Agreement
from monitor.analysis.checks.check import LEAST_JUDGED_SHARE, Check, CheckContext, Finding
from monitor.analysis.checks.convergence import MaxConvergence
from monitor.analysis.checks.delivered import MinDelivery, MinThroughput
from monitor.analysis.checks.demands import MeetDemands
from monitor.analysis.checks.links import MaxLatency, MinBatteryDays, MinPacketDelivery
from monitor.analysis.checks.losses import LostNodes, PolicyFailures
from monitor.analysis.checks.whole_run import MaxMissedRate, MaxOutage, MaxRegret
from monitor.analysis.checks.windowed import MaxCollisionRate, MinReward, MinShare
from monitor.summary import CheckResult, CheckStatus, gravest

_IN_ORDER: tuple[type[Check], ...] = (
    MaxRegret,
    MinShare,
    MinReward,
    MinThroughput,
    MinDelivery,
    MaxOutage,
    MeetDemands,
    MinPacketDelivery,
    MaxLatency,
    MinBatteryDays,
    MaxCollisionRate,
    MaxConvergence,
    MaxMissedRate,
    Agreement,
    PolicyFailures,
    LostNodes,
)
KINDS = {kind.name: kind for kind in _IN_ORDER}
_NOT_UNDER_TRAFFIC = (
    "it describes links that send in every slot; with [traffic], use min_packet_delivery or "
    "max_latency_ms"
)


class Judge:
    """Holds the checks of one run, and gives their results."""

    def __init__(self, context: CheckContext, gap_caveat: str) -> None:
        self._gap_caveat = gap_caveat
        self._context = context
        limits = ((kind, kind.limit_in(context.settings)) for kind in _IN_ORDER)
        self.checks = [kind(limit, context) for kind, limit in limits if limit is not None]
        self.measuring = [one for one in self.checks if not self._is_meaningless(one)]
        self.demands = next(check for check in self.checks if isinstance(check, MeetDemands))

    def results(self, *, complete: bool) -> list[CheckResult]:
        return [self._result(check, complete=complete) for check in self.checks if check.listed]

    def caveats(self, results: list[CheckResult]) -> list[str]:
        passed = {result["name"] for result in results if result["status"] == "pass"}
        return [text for check in self.checks if check.name in passed and (text := check.caveat())]

    def gaps(self, *, any_phase: bool) -> list[delivery_gaps.DeliveryGap]:
        if self._context.header.traffic:
            return []
        found = self._context.exploitation_gaps.gaps()
        return found + self._context.other_gaps.gaps() if any_phase else found

    def in_words(self, found: delivery_gaps.DeliveryGap) -> str:
        words = delivery_gaps.in_words(found, self._context.site_names[found.site])
        return words + self._gap_caveat

    def _is_meaningless(self, check: Check) -> bool:
        return self._context.header.traffic and check.needs_busy_links

    def _result(self, check: Check, *, complete: bool) -> CheckResult:
        meaningless = self._is_meaningless(check)
        finding, names = Finding() if meaningless else check.finding(), self._context.site_names
        gaps = self.gaps(any_phase=check.any_phase) if check.uses_expected_delivery else []
        if finding.first_slot is not None:  # a failure stands unless its node really got more
            gaps = [g for g in gaps if g.favourable and finding.site in (None, names[g.site])]
        status: CheckStatus
        if meaningless:
            status, detail = "inconclusive", _NOT_UNDER_TRAFFIC
        elif gaps:
            status = "inconclusive"
            detail = f"expected delivery misleads here: {self.in_words(gaps[0])}"
        elif finding.first_slot is not None and (complete or not check.can_recover):
            status, detail = "fail", finding.detail or ""
        elif finding.first_slot is not None:
            status = "inconclusive"
            detail = f"the run has not finished, and misses the limit so far: {finding.detail}"
        else:
            detail = self._doubt(check, complete=complete) or ""
            status = "inconclusive" if detail else "pass"
        return {
            "name": check.name,
            "status": status,
            "limit": check.limit,
            "measured": finding.measured,
            "first_slot": finding.first_slot if status == "fail" else None,
            "detail": detail or None,
            "judged_share": 0
            if meaningless
            else math.floor(check.judged_share() * 1e6 + 1e-6) / 1e6,
        }

    def _doubt(self, check: Check, *, complete: bool) -> str | None:
        zero_from = self._context.zero_gamma_from
        if check.against_gamma_star and zero_from is not None:
            return f"γ* is 0 from slot {zero_from:,}, and any protocol reaches that"
        if doubt := check.doubt():
            return doubt
        header = self._context.header
        if 2 * header.scenario.get("radio", {}).get("start_spread_slots", 0) > (
            header.slots or math.inf
        ):
            return "nodes could still be switched off for most of the run"
        if (share := check.judged_share()) < LEAST_JUDGED_SHARE:
            seen = math.floor(1000 * share) / 1000
            return f"it could judge only {seen:.1%} of the run; the rest {check.hidden_by}"
        return None if complete else "the run has not reached its end"


def verdict(results: Iterable[Mapping[str, Any]]) -> CheckStatus | None:
    """None when the scenario sets no checks."""
    statuses = {result["status"] for result in results} - {None}
    return gravest(statuses) if statuses else None
