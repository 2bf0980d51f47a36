"""A period: the slots from one change of members or of the channel to the next."""

import math

from airlink.limits import MAX_SLOT
from airlink.records import RESTARTED, ActiveInterferer, Change
from monitor.analysis.stretches import UNIT, Stretches
from monitor.summary import PeriodSummary

_VERBS = {
    "join": "joined",
    "leave": "left",
    "crash": "crashed",
    "timeout": "timed out",
    "failure": "failed",
}
_OPERATOR_VERBS = {"join": "switched on", "leave": "switched off", "crash": "rebooted"}


class ConvergenceTracker:
    """Follows the latest streak of exploitation slots in which the worst node had a share of γ*.

    Reaching a good allocation and losing it again is not convergence, so only the last streak
    counts, and only once it has held for a while.
    """

    def __init__(self, share: float, hold: int, deadline: int = MAX_SLOT) -> None:
        self.broke_at: int | None = None  # the first slot past the deadline without a streak
        self._share = share
        self._hold = hold
        self._deadline = deadline
        self._since: int | None = None
        self.held = 0

    @property
    def since(self) -> int | None:
        return self._since if self.held >= self._hold else None

    def add(self, judged: Stretches | None, end: int) -> None:
        """Take the judged slots of a block that ends at `end`."""
        if end <= self._deadline or self.broke_at is not None:
            self._follow(judged)
            return
        self._follow(judged and judged.between(0, self._deadline + 1))
        if self._since is None:
            self.broke_at = self._deadline
        first_poor = self._follow(judged and judged.between(self._deadline + 1, end))
        if self.broke_at is None:
            self.broke_at = first_poor

    def _follow(self, judged: Stretches | None) -> int | None:
        """Returns the first slot that fell short."""
        if not judged:
            return None
        poor = (judged.worst < math.ceil(self._share * judged.gamma_star - 1e-3)).nonzero()[0]
        first_good = int(poor[-1]) + 1 if len(poor) else 0
        if len(poor):
            self._since, self.held = None, 0
        if first_good < len(judged):
            self._since = int(judged.starts[first_good]) if self._since is None else self._since
            self.held += int(judged.lengths[first_good:].sum())
        return int(judged.starts[poor[0]]) if len(poor) else None


class Period:
    """The sums over one period, and how soon it converged."""

    def __init__(
        self,
        start: int,
        changes: list[Change],
        sites: list[str],
        converged: ConvergenceTracker,
        hold: int,
        interferers: list[ActiveInterferer],
    ) -> None:
        self.start = start
        self.slots = 0
        self.converged = converged
        self.changes = changes
        self.interferers = interferers
        self.sites = sites
        self._optimal = ConvergenceTracker(1.0, hold)
        self._target = 0
        self._regret = 0
        self._worst = 0

    def add(self, stretches: Stretches, judged: Stretches | None, regret: int) -> None:
        end = stretches.end
        slots = end - int(stretches.starts[0])
        self.slots += slots
        self._target += stretches.gamma_star * slots
        self._regret += regret
        self._worst = int(stretches.worst[-1])
        if stretches.gamma_star:  # anything at all reaches a γ* of 0
            self.converged.add(judged, end)
            self._optimal.add(judged, end)

    def slots_until(self, tracker: ConvergenceTracker) -> int | None:
        return None if tracker.since is None else tracker.since - self.start

    def summary(self) -> PeriodSummary:
        return {
            "start": self.start,
            "slots": self.slots,
            "changes": [describe_change(change) for change in self.changes],
            "sites": self.sites,
            "gamma_star": round(self._target / self.slots) / UNIT,
            "regret": self._regret / UNIT,
            "worst_mean": self._worst / UNIT,
            "slots_to_converge": self.slots_until(self.converged),
            "slots_to_optimum": self.slots_until(self._optimal),
        }


def describe_change(change: Change) -> dict[str, str | None]:
    return {"kind": change.kind, "site": change.site, "node": change.node, "detail": change.detail}


def how_lost(change: Change) -> str | None:
    """For a node that went without an event, and without a failure of its policy."""
    if change.kind == "leave" and change.detail == RESTARTED:
        return "was restarted, and lost what it had learnt"
    if change.killed:
        return f"was lost, as {change.cause}"
    if change.kind == "timeout":
        return "fell silent and was dropped"
    return "left, though no event said so" if change.kind == "leave" and change.unscripted else None


def verb_of(change: Change) -> str:
    """What became of a node, as in "site 3 joined"."""
    if change.killed:
        return "vanished"
    return (change.operator and _OPERATOR_VERBS.get(change.kind)) or _VERBS[change.kind]


def in_words(change: Change) -> str:
    """A change as one line of a log. The site comes first, as a node's name may be a mere id."""
    if change.node is None:
        return change.detail or "the beacon restarts every schedule"
    cause = f": {change.cause}" if change.cause else ""
    return f"site {change.site} {verb_of(change)} (node {change.node}){cause}"
