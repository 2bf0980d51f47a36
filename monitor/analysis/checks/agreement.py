"""Whether the nodes of one policy report the same state."""

from collections import defaultdict

from monitor.analysis.checks.check import Check
from monitor.analysis.played_block import PlayedBlock
from monitor.settings import CheckSettings

ReportedState = tuple[int | None, float | None, bool | None]


class Agreement(Check):
    """The check that the nodes of one policy report the same state in every slot."""

    name = "agreement"
    needs_busy_links = False
    asks = "Nodes of one policy must hold the same epoch, target and consensus outcome"
    found = "They disagreed in {} slots"
    hidden_by = "had no two reports to compare"
    _judged = 0
    _due = 0  # slots with two or more nodes of one policy

    @classmethod
    def limit_in(cls, settings: CheckSettings) -> float | None:
        return 0 if settings.agreement else None

    def add(self, played: PlayedBlock) -> None:
        seats, finding = played.seats, self._finding
        self._due += played.slots * (len({seat.policy for seat in seats}) < len(seats))
        by_policy = defaultdict(list)
        for seat, report in zip(seats, played.block.reports, strict=True):
            if report and (state := (report.epoch, report.gamma, report.consensus)) != (None,) * 3:
                by_policy[seat.policy].append((seat.site, state))
        pairs = [(first, other) for first, *others in by_policy.values() for other in others]
        if not pairs or any(played.block.missed):
            return
        self._judged += played.slots
        finding.measured = finding.measured or 0
        if split := next((pair for pair in pairs if pair[0][1] != pair[1][1]), None):
            finding.measured += played.slots
            finding.breaks(played.start, "; ".join(f"site {s} held {_held(h)}" for s, h in split))

    def judged_share(self) -> float:
        return self._judged / max(self._due, 1)

    def doubt(self) -> str | None:
        unreported = None if self._judged else "no two nodes of one policy reported their state"
        return self._doubt_about_misses() or unreported


def _held(state: ReportedState) -> str:
    epoch, gamma, consensus = state
    parts = [] if epoch is None else [f"epoch {epoch}"]
    parts += [] if gamma is None else [f"γ = {gamma:.6g}"]
    parts += [] if consensus is None else [f"consensus {'reached' if consensus else 'failed'}"]
    return ", ".join(parts)
