"""The plan of a building: its walls, gateways and sites, and where a sensor would meet the need."""

import math
from collections.abc import Sequence

import numpy as np

from channel_broker.channels.air import Floats
from channel_broker.channels.models.geometry.model import GeometryMedium, GeometrySection
from fairband.capacity.needs import stated_needs
from fairband.scenario.loading import Loaded
from monitor.floor_plan import MEETS, MEETS_NARROWLY, SHORT, Coverage, FloorPlan, PlannedSite

_CELLS, _CELLS_TIMES_WALLS = 12_000, 50_000_000  # the second bounds the time
_MOST_WAYPOINTS = 20_000  # of all paths in one picture
_LEAST_MARGIN_DB = 3


def floor_plan(loaded: Loaded, slot: int = 0, added: Sequence[int] = ()) -> FloorPlan | None:
    """As things stand in this slot, also at sites `added` by hand. None unless it is a geometry."""
    (medium, script), section = loaded.stage(), loaded.scenario.channel
    if not (isinstance(medium, GeometryMedium) and isinstance(section, GeometrySection)):
        return None
    shown = list(dict.fromkeys([*script.sites, *added]))
    tracks, places = medium.placement.tracks, medium.places(slot, shown)
    stride = -(-sum(len(one.slots) for one in tracks.values()) // _MOST_WAYPOINTS)
    sites: list[PlannedSite] = []
    for site, place in zip(shown, places, strict=True):
        number, track = medium.gateway_at(slot, site), tracks.get(site)
        changes = medium.handovers_of(slot, site)
        waypoints = np.column_stack((track.slots, track.places)) if track else np.empty((0, 3))
        kept = np.unique([*range(0, len(waypoints), stride or 1), *range(len(waypoints))[-1:]])
        sites.append(
            {
                "name": medium.site_names[site],
                "tx": place[:2],
                "rx": place[2:] if number is None else None,
                "gateway": None if number is None else medium.gateways[number].name,
                "path": waypoints[kept.astype(np.int64)].round(3).tolist(),
                "lap_slots": track.lap if track else 0,
                "handovers": [
                    (int(first), medium.gateways[gateway].name)
                    for first, gateway in (zip(*changes[:2], strict=True) if changes else ())
                ],
            }
        )
    plan: FloorPlan = {
        "walls": [
            {"points": wall.points, "loss_db": wall.decibels, "material": wall.material}
            for wall in section.walls
        ],
        "gateways": dict(
            zip((g.name for g in medium.gateways), medium.gateway_places(slot), strict=True)
        ),
        "interferers": {one.name: one.position for one in medium.interferers(slot) if one.position},
        "sites": sites,
        "coverage": None,
    }
    need = max(stated_needs(loaded).values(), default=0)
    if need and loaded.scenario.traffic and any(medium.gateways_on(slot)):
        tries = loaded.scenario.traffic.tries
        plan["coverage"] = _coverage(medium, section, slot, _corners(plan), need, tries)
    return plan


def _corners(plan: FloorPlan) -> Floats:
    places = [
        *(point for wall in plan["walls"] for point in wall["points"]),
        *filter(None, plan["gateways"].values()),
        *(site["tx"] for site in plan["sites"]),
        *(waypoint[1:] for site in plan["sites"] for waypoint in site["path"]),
    ]
    return np.array([np.min(places, axis=0), np.max(places, axis=0)])


def _coverage(
    medium: GeometryMedium,
    section: GeometrySection,
    slot: int,
    corners: Floats,
    need: float,
    tries: int,
) -> Coverage:
    """Of a lone sensor on its best channel. Its own shadowing is unknown, so that is a margin."""
    size = np.maximum(np.ptp(corners, axis=0), max(np.ptp(corners, axis=0).max() / 4, 1))
    origin, work = (
        corners.mean(axis=0) - size / 2,
        len(medium.propagation.walls) * len(medium.gateways),
    )
    cells = max(min(_CELLS, _CELLS_TIMES_WALLS // max(work, 1)), 100)
    columns, rows = (math.ceil(side / math.sqrt(size.prod() / cells)) for side in size)
    cell = size / (columns, rows)
    centres = (np.indices((rows, columns))[::-1].reshape(2, -1).T + 0.5) * cell + origin
    snr_db = np.full((len(centres), len(medium.channel_numbers)), -np.inf)
    gateways = np.zeros(len(centres), np.int64)
    for number in np.flatnonzero(medium.gateways_on(slot)):
        place = medium.placement.gateways(slot)[number]
        levels = medium.propagation.snr_db(section.tx_power_dbm, centres, place)
        better = levels[:, 0] > snr_db[:, 0]
        snr_db[better], gateways[better] = levels[better], number
    fixed = (one.channels or medium.channel_numbers for one in medium.gateways)
    listens = np.array([np.isin(medium.channel_numbers, one) for one in fixed])[gateways]

    def meets(less_db: float) -> Floats:
        chances = (medium.means_alone(slot, snr_db - less_db, gateways) * listens).max(axis=1)
        met: Floats = 1 - (1 - chances) ** tries >= need
        return met

    margin_db = max(2 * section.shadowing_db, _LEAST_MARGIN_DB)
    marks = np.where(meets(margin_db), MEETS, np.where(meets(0), MEETS_NARROWLY, SHORT))
    return {
        "origin": tuple(origin.tolist()),
        "cell_m": tuple(cell.tolist()),
        "rows": ["".join(row) for row in marks.reshape(rows, columns).tolist()],
        "need": need,
        "margin_db": margin_db,
    }
