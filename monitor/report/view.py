"""One run, as its plots and its words need it."""

from dataclasses import dataclass
from typing import Any

from airlink.records import Header
from monitor.analysis.run import Analysis, Game
from monitor.analysis.timeline import Points


@dataclass(frozen=True)
class View:
    header: Header
    summary: dict[str, Any]
    complete: bool
    points: Points
    site_names: list[str]  # of the columns of `points`
    game: Game | None
    # The nodes' allocation when they last exploited, or else in the last slot.
    channels: list[int | None]
    means: list[float]
    slot: int

    @classmethod
    def of(cls, analysis: Analysis) -> "View":
        summary, points = analysis.summary(), analysis.timeline.points()
        held = summary["exploited"] or {
            "slot": summary["slots"] - 1,
            "channels": [node["channel"] for node in summary["nodes"]],
            "means": [node["mean"] for node in summary["nodes"]],
        }
        return cls(
            analysis.header,
            summary,
            analysis.complete,
            points,
            [analysis.site_names[site] for site in points.sites],
            analysis.game,
            held["channels"],
            held["means"],
            held["slot"],
        )

    @property
    def gamma_star_name(self) -> str:
        basis = self.summary["gamma_star_basis"]
        return "γ*" if basis == "exact" else f"{basis} γ*"

    @property
    def moment(self) -> str:
        """When the allocation was held."""
        if self.slot + 1 == self.summary["slots"]:
            return "in the last slot"
        return f"when last exploiting (slot {self.slot:,})"

    @property
    def marks(self) -> dict[str, tuple[int, int]]:
        """For each failed check, its number on the plots and the slot at which it broke."""
        failed = [check for check in self.summary["checks"] if check["first_slot"] is not None]
        failed.sort(key=lambda check: check["first_slot"])
        return {check["name"]: (n, check["first_slot"]) for n, check in enumerate(failed, 1)}
