"""What the Python interface returns for a run, or for an episode."""

from collections.abc import Sequence
from dataclasses import InitVar, dataclass, field
from operator import index
from pathlib import Path
from typing import TYPE_CHECKING, Any

from airlink.errors import InputError

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from fairband.runs.recording import Recording
    from monitor.analysis.run import Analysis


@dataclass(frozen=True)
class Result:
    """The outcome of a run: its summary, its regret curve, its slots and its packets."""

    summary: dict[str, Any]  # as in summary.json
    regret_curve: list[tuple[int, float]] = field(repr=False)  # as in regret.csv; none with traffic
    folder: Path | None
    _recording: InitVar["Recording | None"] = None  # no field, so `asdict` stays plain data

    def __post_init__(self, _recording: "Recording | None") -> None:
        vars(self)["_recording"] = _recording

    def slots(self, first: int = 0, end: int | None = None) -> dict[str, "NDArray[Any]"]:
        """The slots from `first` up to, and not including, `end`, a row for each node in each.

        The columns are those of `fairband report --csv`, and `pandas.DataFrame` takes them.
        """
        nodes = max((len(period["sites"]) for period in self.summary.get("periods", ())), default=0)
        recording, first, end = self._range("slots", first, end)
        return recording.columns(first, end, nodes)

    def packets(
        self, first: int = 0, end: int | None = None, *, sites: Sequence[str] = ()
    ) -> dict[str, "NDArray[Any]"]:
        """The transmissions in those slots, a row for each, of these sites or else of all.

        The columns are those of `fairband report --packets`, with -1, NaN or None where that has
        an empty cell.
        """
        recording, first, end = self._range("packets", first, end)
        names = [sites] if isinstance(sites, str | int) else sites
        return recording.transmissions(first, end, [*map(str, names)])

    def _range(self, method: str, first: int, end: int | None) -> tuple["Recording", int, int]:
        recording: Recording | None = vars(self).get("_recording")
        if recording is None:
            raise InputError(f"this Result was not made by a run, so it holds no {method}")
        played = self.summary["slots"]
        try:
            first, end = index(first), played if end is None else index(end)
        except TypeError:
            raise InputError(f"{method}({first!r}, {end!r}): give whole numbers") from None
        if not 0 <= first <= end <= played:
            raise InputError(f"{method}({first}, {end}) is not within the run's slots(0, {played})")
        return recording, first, end


def result_of(analysis: "Analysis", folder: Path | None, recording: "Recording") -> Result:
    points = analysis.timeline.points()
    curve = list(zip(points.slots.tolist(), points.regret.tolist(), strict=True))
    return Result(
        dict(analysis.summary()), [] if analysis.header.traffic else curve, folder, recording
    )
