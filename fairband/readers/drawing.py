"""Reads the walls of a floor plan from a DXF drawing, through the extra `dxf`."""

import io
import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from airlink.errors import InputError
from airlink.section import explain, suggest
from airlink.wording import counted, listed
from channel_broker.channels.building.walls import MAX_WALL_PIECES, Wall
from channel_broker.channels.keys import MOST_METRES
from channel_broker.channels.models.geometry.keys import GeometryKeys
from fairband.readers.notes import ReadingNote
from fairband.readers.sheet import MOST_LISTED
from fairband.readers.text import MEGABYTE, read_bytes

MAX_DRAWING_BYTES = 32 * MEGABYTE

_METRES = {"m": 1, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}
_STATED_UNITS = {1: "in", 2: "ft", 4: "mm", 5: "cm", 6: "m"}  # by $INSUNITS
_LINES = ("LINE", "LWPOLYLINE", "POLYLINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE")
_EXPORT = "It may be damaged, or a DWG or a PDF. Export it as DXF again."
_OFF_A_CURVE_M = 0.05
_SMALLEST_BUILDING_M = 1
_MOST_ENTITIES, _DEEPEST_BLOCK = 500_000, 16

Line = list[tuple[float, float]]


def read_walls(keys: GeometryKeys, path: Path) -> tuple[list[Wall], list[str]]:
    """The walls on the layers that the keys name, and how the drawing was read."""
    drawing, removed = _opened(path)
    entities = []
    for entry in _entities(drawing.modelspace(), "0", 0, path):
        entities.append(entry)
        if len(entities) > _MOST_ENTITIES:
            raise InputError(f"{path} has over {_MOST_ENTITIES:,} objects. Keep only the walls.")
    drawn = Counter(layer for layer, entity in entities if entity.dxftype() in _LINES)
    if not drawn:
        raise InputError(f"{path} cannot be read as a DXF drawing with lines in it. {_EXPORT}")
    wanted = _layers(keys, [*drawn], path)
    unit = keys.floor_plan_unit or _STATED_UNITS.get(drawing.header.get("$INSUNITS", 0))
    if not unit:
        raise InputError(f'{path} does not state its unit; set channel.floor_plan_unit, as in "mm"')
    how = (
        f'{path} is read in {unit}; channel.floor_plan_unit sets another unit, such as "m" or "mm"'
    )
    walls, pieces, skipped = [], 0, Counter[str]()
    for layer, entity in entities:
        if (loss := wanted.get(layer.casefold())) is None:
            continue
        if len(set(points := _points(entity, _METRES[unit], keys.floor_plan_origin or (0, 0)))) < 2:
            skipped[entity.dxftype()] += 1
            continue
        if (pieces := pieces + len(points) - 1) > MAX_WALL_PIECES:
            raise InputError(f"{path}: these layers have over {MAX_WALL_PIECES:,} pieces of wall")
        if max(abs(one) for point in points for one in point) > MOST_METRES:
            x, y = (round(one / _METRES[unit]) for one in points[0])
            raise InputError(
                f"layer {layer!r} of {path} has a line over {MOST_METRES:,.0f} m from the "
                f"origin, at about [{x}, {y}]. Set channel.floor_plan_origin to a corner of "
                "the building"
            )
        kind = "material" if isinstance(loss, str) else "loss_db"
        wall = {"points": points, kind: loss, "thickness_m": keys.floor_plan_thickness_m}
        try:
            walls.append(Wall.model_validate(wall))
        except ValidationError as error:
            raise InputError(f"layer {layer!r}: {explain(error, wall)}. {how}") from None
    low, high = _box([point for wall in walls for point in wall.points] or [(0, 0)])
    if (size := max(high[0] - low[0], high[1] - low[1])) < _SMALLEST_BUILDING_M:
        raise InputError(f"all the walls together would measure {size:.2g} m. {how}")
    said = [
        f"it was read in {unit}, and gave {counted(pieces, 'piece')} of wall between "
        f"[{low[0]:.1f}, {low[1]:.1f}] and [{high[0]:.1f}, {high[1]:.1f}] in metres"
    ]
    if others := [repr(layer) for layer in drawn if layer.casefold() not in wanted]:
        said.append(f"other layers were left out: {listed(others, MOST_LISTED)}")
    if skipped:
        kinds = listed([f"{count} {kind}" for kind, count in skipped.items()], MOST_LISTED)
        said.append(f"on the walls' layers, what is no line was left out: {kinds}")
    notes: list[str] = [ReadingNote(f"{path.name}: {clause}.") for clause in said]
    if removed:
        notes.append(
            f"{path}: {counted(removed, 'damaged object')} could not be read, "
            "and may have been walls."
        )
    return walls, notes


def _opened(path: Path) -> tuple[Any, int]:
    """The drawing, and how many damaged objects were taken out of it."""
    try:
        import ezdxf
        from ezdxf import recover
    except ModuleNotFoundError:
        raise InputError(
            "channel.floor_plan_file needs the package ezdxf: in fairband's folder, run "
            "pip install '.[dxf]'"
        ) from None
    logging.getLogger("ezdxf").addHandler(logging.NullHandler())  # it remarks on harmless flaws
    data = read_bytes(path, MAX_DRAWING_BYTES)
    try:
        if data.startswith(b"AutoCAD Binary DXF"):
            return ezdxf.filemanagement.readfile(path), 0
        drawing, repair = recover.read(io.BytesIO(data))
        return drawing, sum(
            one.entity is not None and not one.entity.is_alive for one in repair.fixes
        )
    except Exception as error:  # a damaged drawing raises errors of many kinds
        raise InputError(
            f"{path} cannot be read as a DXF drawing ({str(error).strip():.100}). {_EXPORT}"
        ) from None


def _layers(keys: GeometryKeys, drawn: list[str], path: Path) -> dict[str, str | float]:
    """By the name of each wanted layer in lower case, as DXF does not tell cases apart."""
    if not keys.floor_plan_layers:
        raise InputError(
            'channel.floor_plan_layers: say which layers hold walls, as in { WALLS = "concrete" }. '
            f"{path} has lines on {listed([*map(repr, drawn)], MOST_LISTED)}"
        )
    for layer in keys.floor_plan_layers:
        if layer.casefold() not in map(str.casefold, drawn):
            raise InputError(
                f"channel.floor_plan_layers: {path} has no lines on a layer {layer!r}; "
                f"{suggest(layer, drawn)}"
            )
    return {layer.casefold(): loss for layer, loss in keys.floor_plan_layers.items()}


def _entities(
    entities: Iterable[Any], outer_layer: str, depth: int, path: Path
) -> Iterator[tuple[str, Any]]:
    """Each with its layer, and blocks taken apart. Layer 0 of a block is that of its use."""
    if depth > _DEEPEST_BLOCK:
        raise InputError(f"{path} has a block that contains itself. Explode its blocks.")
    for entity in entities:
        layer = entity.dxf.get("layer", "0") if entity.dxf.is_supported("layer") else "0"
        layer = outer_layer if layer == "0" else layer
        if entity.dxftype() != "INSERT" or not entity.block():  # such as a link to another file
            yield layer, entity
        else:
            for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                yield "", copy  # on no layer, but it counts towards the limit
                yield from _entities(copy.virtual_entities(), layer, depth + 1, path)


def _points(entity: Any, metres: float, origin: tuple[float, float]) -> Line:
    """Its corners as seen from above, or none if it is no line."""
    from ezdxf.math import Matrix44
    from ezdxf.path import make_path

    kind = entity.dxftype()
    if kind not in _LINES or (
        kind == "POLYLINE" and (entity.is_polygon_mesh or entity.is_poly_face_mesh)
    ):
        return []
    curve = make_path(entity).transform(Matrix44.translate(-origin[0], -origin[1], 0))
    corners: Any = curve.control_vertices()
    if all(one.magnitude * metres <= MOST_METRES for one in corners):  # or else it is refused
        corners = curve.flattening(_OFF_A_CURVE_M / metres, segments=2)
    return [(round(one.x * metres, 6), round(one.y * metres, 6)) for one in corners]


def _box(points: Line) -> tuple[tuple[float, float], tuple[float, float]]:
    xs, ys = zip(*points, strict=True)
    return (min(xs), min(ys)), (max(xs), max(ys))
