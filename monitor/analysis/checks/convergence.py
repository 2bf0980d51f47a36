"""How long the worst link takes to reach, and keep, its share of γ*."""

from dataclasses import replace

from monitor.analysis.checks.check import Check, CheckContext, Finding
from monitor.analysis.period import Period
from monitor.analysis.played_block import PlayedBlock


class MaxConvergence(Check):
    """The check on how long the network takes to converge, at the start and after each change."""

    name = "max_convergence_slots"
    asks = "The network must converge within {} slots of the start and of each change"
    found = "The slowest took {} slots"
    uses_expected_delivery = against_gamma_star = True
    any_phase = False
    hidden_by = "was not labelled 'exploitation', or lay in periods that ended unconverged"

    def __init__(self, limit: float, context: CheckContext) -> None:
        super().__init__(limit, context)
        self._period: Period | None = None
        self._slowest: int | None = None  # this and the next: over the periods that have ended
        self._judged = 0
        self._slots = 0
        self._doubt: str | None = None

    def open(self, period: Period) -> None:
        if (ended := self._period) and ended.sites:
            self._slowest, self._judged = self._slowest_so_far(), self._judged_so_far()
            overdue = ended.slots > self.limit + self._context.settings.window_slots
            if overdue and ended.converged.since is None and not self._doubt:
                self._doubt = (
                    f"the period from slot {ended.start:,} had too little exploitation to judge"
                )
        self._period = period

    def add(self, played: PlayedBlock) -> None:
        assert self._period
        self._slots += played.slots
        start, slot = self._period.start, self._period.converged.broke_at
        if slot is not None:
            self._finding.breaks(
                slot,
                f"{slot - start:,} slots after slot {start:,}, the worst link was not holding "
                f"{self._context.settings.converged_share:.0%} of γ*",
            )

    def finding(self) -> Finding:
        never = self._period and self._period.converged.since is None
        return replace(self._finding, measured=None if never else self._slowest_so_far())

    def judged_share(self) -> float:
        return self._judged_so_far() / max(self._slots, 1)

    def doubt(self) -> str | None:
        doubt = self._doubt_about_misses() or self._doubt
        if not doubt and self.finding().measured is None:
            return "too short to judge, or no phase was called 'exploitation'"
        return doubt

    def _slowest_so_far(self) -> int | None:
        latest = self._period.slots_until(self._period.converged) if self._period else None
        return max((slots for slots in (self._slowest, latest) if slots is not None), default=None)

    def _judged_so_far(self) -> int:
        """The slots that it took to converge, and those in which that was seen to hold."""
        if not (period := self._period):
            return 0
        if period.converged.broke_at is not None:
            return self._judged + period.slots
        taken = period.slots_until(period.converged)
        return self._judged + (0 if taken is None else taken + period.converged.held)
