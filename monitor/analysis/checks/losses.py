"""The checks on lost nodes, which always apply.

The figures of the survivors must not pass for those of the whole network.
"""

from airlink.records import Change
from monitor.analysis.checks.check import Check
from monitor.analysis.period import how_lost
from monitor.settings import CheckSettings


class _Losses(Check):
    needs_busy_links = False

    @classmethod
    def limit_in(cls, settings: CheckSettings) -> float:
        return 0

    @property
    def listed(self) -> bool:
        return bool(self._finding.measured)

    def _count(self, slot: int, detail: str) -> None:
        self._finding.measured = (self._finding.measured or 0) + 1
        self._finding.breaks(slot, detail)


class PolicyFailures(_Losses):
    """The check that no policy has raised an error."""

    name = "policy_failures"
    asks = "No policy may fail"
    found = "{} failed"

    def note(self, slot: int, change: Change) -> None:
        if change.kind == "failure" and not change.killed:
            self._count(slot, f"the policy at site {change.site} failed: {change.cause}")


class LostNodes(_Losses):
    """The check that no node vanishes unless an event says so.

    Users remove the nodes of an endless run by hand, so there a loss is only reported.
    Killing a policy's process is no way to remove a node, and counts in any run.
    """

    name = "lost_nodes"
    asks = "No node may vanish unless an event says so"
    found = "{} vanished"

    def note(self, slot: int, change: Change) -> None:
        counts = self._context.header.slots is not None or change.killed
        if counts and (how := how_lost(change)):
            self._count(slot, f"the node at site {change.site} {how}")
