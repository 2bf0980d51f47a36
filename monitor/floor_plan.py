"""The plan of a building, as the reports and the dashboard draw it. Lengths are in metres.

The monitor cannot work it out from the records, so it is handed one.
"""

from collections.abc import Sequence
from typing import TypedDict

from airlink.wording import needed

SHORT, MEETS_NARROWLY, MEETS = "0", "1", "2"

Point = tuple[float, float]


class PlannedWall(TypedDict):
    """A wall, by its corners."""

    points: Sequence[Point]
    loss_db: float
    material: str | None


class PlannedSite(TypedDict):
    """A site, and how it moves."""

    name: str
    tx: Point
    rx: Point | None  # None if it reports to a gateway
    gateway: str | None
    path: list[list[float]]  # the slot, x and y of each waypoint; empty if it stands still
    lap_slots: int  # 0 unless the path repeats
    handovers: list[tuple[int, str]]  # its gateway from each slot on; later laps repeat the second


class Coverage(TypedDict):
    """Where a lone sensor would meet the need, on its best channel and with all its tries."""

    origin: Point
    cell_m: Point
    rows: list[str]  # from the lowest y up, with a character for each cell, such as `SHORT`
    need: float
    margin_db: float  # by which a cell must meet the need to be `MEETS`


class FloorPlan(TypedDict):
    """All that a picture of a geometry shows."""

    walls: list[PlannedWall]
    gateways: dict[str, Point | None]
    interferers: dict[str, Point]
    sites: list[PlannedSite]
    coverage: Coverage | None  # only with gateways and a need


def meaning_of(coverage: Coverage) -> dict[str, str]:
    """The words for each kind of cell, in a legend."""
    need, margin = needed(coverage["need"]), f"{coverage['margin_db']:g} dB"
    return {
        MEETS: f"a sensor can deliver {need}",
        MEETS_NARROWLY: f"it can, with under {margin} to spare",
        SHORT: "a sensor falls short",
    }
