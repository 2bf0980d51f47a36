"""Judges a run against its `[checks]`, block by block.

A check fails, passes, or is inconclusive. It passes only if the run gave it a chance to fail.
"""

from collections import defaultdict
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from airlink.limits import MAX_SLOT
from airlink.records import Block, Change, Header, Seat
from monitor.analysis.misses import NOTABLE_LATENESS, Misses
from monitor.analysis.period import Period, Streak
from monitor.analysis.stretches import UNIT, Stretches, in_units
from monitor.analysis.windows import Averages, Floats, Windows
from monitor.settings import CheckSettings

Status = Literal["pass", "fail", "inconclusive"]

_RELATIVE_TO_GAMMA_STAR = ("max_regret", "min_share", "max_convergence_slots")
_ON_WINDOWS = ("min_share", "min_reward", "min_throughput_bps", "max_collision_rate")
_SKIP_MISSED_SLOTS = (*_ON_WINDOWS, "max_convergence_slots", "agreement")
_ROUNDING = 1e-12  # a value that equals its limit must not fail on the last bit


@dataclass
class _Finding:
    limit: float
    measured: float | None = None
    first_slot: int | None = None  # set once the check has broken
    detail: str | None = None
    doubt: str | None = None  # about a period that has ended

    def breaks(self, slot: int, detail: str) -> None:
        if self.first_slot is None:
            self.first_slot, self.detail = slot, detail


class Judge:
    def __init__(self, header: Header, misses: Misses) -> None:
        self.settings = settings = CheckSettings.model_validate(header.checks)
        self._header = header
        self._findings = {
            name: _Finding(limit)
            for name, limit in settings
            if name.startswith(("min_", "max_")) and limit is not None
        }
        if settings.agreement:
            self._findings["agreement"] = _Finding(0)
        self._on_windows = [name for name in _ON_WINDOWS if name in self._findings]
        self._windows = Windows(0, settings.window_slots)
        self._period: Period | None = None
        self._slowest: int | None = None  # convergence, over the periods that have ended
        self._zero_gamma_from: int | None = None
        self._misses = misses
        self._seats: list[Seat] = []

    def open_period(self, start: int, changes: list[Change], sites: list[str]) -> Period:
        settings = self.settings
        if self._period and self._seats:
            self._close(self._period)
        limit = settings.max_convergence_slots
        deadline = MAX_SLOT if limit is None else start + limit
        streak = Streak(settings.converged_share, settings.window_slots, deadline)
        self._period = Period(start, changes, sites, streak, settings.window_slots)
        self._windows = Windows(start + settings.settle_slots, settings.window_slots)
        return self._period

    def _close(self, period: Period) -> None:
        """A period that lasted long enough to be judged, and was not, leaves a doubt."""
        settings = self.settings
        self._slowest = self._slowest_convergence()
        self._check_windows(self._findings, self._windows.remainder())
        unjudged = []
        if (
            period.slots > settings.settle_slots + settings.window_slots
            and not self._windows.closed
        ):
            unjudged += self._on_windows
        limit = settings.max_convergence_slots
        overdue = limit is not None and period.slots > limit + settings.window_slots
        if overdue and period.converged.since is None:
            unjudged.append("max_convergence_slots")
        for name in unjudged:
            doubt = f"the period from slot {period.start:,} had too little exploitation to judge"
            self._findings[name].doubt = self._findings[name].doubt or doubt

    def policy_failed(self, slot: int, change: Change) -> None:
        """Always checked: the survivors' figures must not pass for those of the whole network."""
        finding = self._findings.setdefault("policy_failures", _Finding(0))
        finding.measured = (finding.measured or 0) + 1
        cause = (change.detail or "").rpartition("\n")[2]
        finding.breaks(slot, f"the policy at site {change.site} failed: {cause}")

    def add(
        self,
        block: Block,
        seats: list[Seat],
        stretches: Stretches,
        judged: Stretches | None,
        regret_before: int,
    ) -> None:
        if seats and not stretches.gamma_star and self._zero_gamma_from is None:
            self._zero_gamma_from = block.start
        findings, self._seats = self._findings, seats
        if finding := findings.get("max_regret"):
            _check_regret(finding, stretches, regret_before)
        if finding := findings.get("max_convergence_slots"):
            self._check_convergence(finding)
        if (finding := findings.get("max_missed_rate")) and seats and self._header.slot_ms:
            self._check_missed(finding, block)
        if (finding := findings.get("agreement")) and not any(block.missed):
            _check_agreement(finding, block, seats, stretches.slots)
        if self._on_windows and judged:
            self._check_windows(findings, self._windows.add(judged))

    def results(self, *, complete: bool) -> list[dict[str, Any]]:
        findings = deepcopy(self._findings)  # the run may go on, and fill the open window
        self._check_windows(findings, self._windows.remainder())
        if finding := findings.get("max_convergence_slots"):
            never = self._period and self._period.converged.since is None
            finding.measured = None if never else self._slowest_convergence()
        results = []
        for name, finding in findings.items():
            status: Status = "fail"
            detail = finding.detail
            if finding.first_slot is None:
                detail = self._doubt(name, finding, complete=complete)
                status = "inconclusive" if detail else "pass"
            results.append(
                {
                    "name": name,
                    "status": status,
                    "limit": finding.limit,
                    "measured": finding.measured,
                    "first_slot": finding.first_slot,
                    "detail": detail,
                }
            )
        return results

    def _doubt(self, name: str, finding: _Finding, *, complete: bool) -> str | None:
        """Why a check that never broke is still not a pass."""
        settings = self.settings
        if name in _RELATIVE_TO_GAMMA_STAR and self._zero_gamma_from is not None:
            return f"γ* is 0 from slot {self._zero_gamma_from:,}, and any protocol reaches that"
        if name == "max_missed_rate" and not self._header.slot_ms:
            return 'the virtual clock misses no slot; set clock = "realtime"'
        if name == "min_throughput_bps" and not self._header.full_rate_bps:
            return "this channel model has no bit rate; use min_reward"
        site, missed = self._misses.worst()
        tolerated = max(settings.max_missed_rate or 0, NOTABLE_LATENESS)
        if name in _SKIP_MISSED_SLOTS and missed > tolerated:
            return f"site {site} missed {missed:.1%} of its slots, and those cannot be judged"
        if finding.doubt:
            return finding.doubt
        if name in _ON_WINDOWS and not self._windows.closed:
            return (
                f"too short to judge: it needs {settings.window_slots:,} slots of the phase "
                f"'exploitation', {settings.settle_slots:,} or more slots after the last change"
            )
        if finding.measured is None:
            if name == "agreement":
                return "no two nodes of one policy reported their state"
            return "too short to judge, or no phase was called 'exploitation'"
        return None if complete else "the run has not reached its end"

    def _slowest_convergence(self) -> int | None:
        latest = self._period.slots_until(self._period.converged) if self._period else None
        return max((slots for slots in (self._slowest, latest) if slots is not None), default=None)

    def _check_convergence(self, finding: _Finding) -> None:
        assert self._period
        if (slot := self._period.converged.broke_at) is not None:
            finding.breaks(
                slot,
                f"{slot - self._period.start:,} slots after slot {self._period.start:,}, the worst "
                f"node was not holding {self.settings.converged_share:.0%} of γ*",
            )

    def _check_missed(self, finding: _Finding, block: Block) -> None:
        finding.measured = self._misses.rate
        if finding.measured > finding.limit:
            finding.breaks(
                block.start, "plans came late; the rate stayed above the limit from here"
            )
        else:  # a rate can recover
            finding.first_slot = finding.detail = None

    def _check_windows(self, findings: dict[str, _Finding], averages: Averages | None) -> None:
        if averages:
            for name in self._on_windows:
                self._check_averages(name, findings[name], averages)

    def _check_averages(self, name: str, finding: _Finding, averages: Averages) -> None:
        rate = self._header.full_rate_bps
        values: Floats
        if name == "min_share":
            values, what = averages.share, "a share of γ* of"
        elif name == "min_reward":
            values, what = averages.mean, "a mean reward of"
        elif name == "max_collision_rate":
            values, what = averages.collision_rate, "a collision rate of"
        elif rate:
            values, what = averages.mean * rate, "a throughput in bit/s of"
        else:
            return
        sign = 1 if name.startswith("max_") else -1  # so that more is worse
        badness = sign * values
        worst = float(badness.max())
        if np.isfinite(worst) and (finding.measured is None or worst > sign * finding.measured):
            finding.measured = abs(worst)
        broken = badness.max(axis=1) > (sign + _ROUNDING) * finding.limit
        if broken.any():
            window = int(broken.argmax())
            node = int(badness[window].argmax())
            detail = f"site {self._seats[node].site} had {what} {values[window, node]:,.6g}"
            finding.breaks(int(averages.starts[window]), detail)


def _check_regret(finding: _Finding, stretches: Stretches, before: int) -> None:
    gaps = stretches.gamma_star - stretches.worst
    added = np.cumsum(gaps * stretches.lengths)
    peak = before + max(0, int(added.max()))  # capture can beat γ*, and so lower the regret
    finding.measured = max(finding.measured or 0, peak / UNIT)
    whole, fraction = divmod(finding.limit, 1)
    room = int(whole) * UNIT + int(in_units(fraction)) - before
    if finding.first_slot is None and peak - before > room:
        row = int((added > room).argmax())
        within = (room - (int(added[row - 1]) if row else 0)) // int(gaps[row])
        finding.breaks(int(stretches.starts[row]) + within, "the regret passed its limit")


def _check_agreement(finding: _Finding, block: Block, seats: list[Seat], slots: int) -> None:
    """The measured value is the number of slots spent in disagreement."""
    by_policy = defaultdict(list)
    for seat, report in zip(seats, block.reports, strict=True):
        if report and (state := (report.epoch, report.gamma, report.consensus)) != (None,) * 3:
            by_policy[seat.policy].append((seat.site, state))
    for (site, state), *others in by_policy.values():
        if others:
            finding.measured = finding.measured or 0
        for other_site, other in others:
            if other != state:
                finding.measured = (finding.measured or 0) + slots
                detail = f"site {site} held {_held(state)}; site {other_site} held {_held(other)}"
                finding.breaks(block.start, detail)
                return


def _held(state: tuple[int | None, float | None, bool | None]) -> str:
    epoch, gamma, consensus = state
    parts = [] if epoch is None else [f"epoch {epoch}"]
    parts += [] if gamma is None else [f"γ = {gamma:.6g}"]
    parts += [] if consensus is None else [f"consensus {'reached' if consensus else 'failed'}"]
    return ", ".join(parts)


def verdict(results: list[dict[str, Any]]) -> Status | None:
    """None when the scenario sets no checks."""
    statuses = {result["status"] for result in results}
    order: tuple[Status, ...] = ("fail", "inconclusive", "pass")
    return next((status for status in order if status in statuses), None)
