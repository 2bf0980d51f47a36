"""Hands a geometry the walls of its floor plan, and the paths of its movement file."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from airlink.errors import InputError
from airlink.section import explain
from airlink.wording import listed
from channel_broker.channels.models.geometry.model import GeometrySection
from fairband.readers.drawing import read_walls
from fairband.readers.movement import read_movement
from fairband.readers.sheet import MOST_LISTED


def read_building(section: GeometrySection, folder: Path) -> tuple[GeometrySection, list[str]]:
    data: dict[str, Any] = {}
    notes: list[str] = []
    of_the_plan = sorted(key for key in section.model_fields_set if key.startswith("floor_plan_"))
    if section.floor_plan_file:
        walls, notes = read_walls(section, folder / Path(section.floor_plan_file).expanduser())
        data["walls"] = [*section.walls, *walls]
    else:
        notes = [f"channel.{key} has no effect without floor_plan_file" for key in of_the_plan]
    if section.movement_file:
        if section.movement:
            raise InputError("channel: give either movement_file or movement, not both")
        data["movement"], said = read_movement(folder / Path(section.movement_file).expanduser())
        notes += said
        if 0 < (placed := len(section.sites)) < len(data["movement"]):
            notes.append(
                f"The movement file has {len(data['movement'])} nodes, and channel.sites has only "
                f"{placed}. The others move sites that are named by their numbers, if `nodes` "
                "starts those."
            )
        moved = zip(section.sites, data["movement"], strict=False)
        if names := [one.name or str(n) for n, (one, path) in enumerate(moved) if one.tx and path]:
            notes.append(
                f"The movement file replaces the tx of these sites: {listed(names, MOST_LISTED)}."
            )
    if not data:
        return section, notes
    kept = section.model_fields_set - {*of_the_plan, "movement_file"}
    try:  # the limits hold for what the scenario and its files have together
        return GeometrySection(**{key: getattr(section, key) for key in kept} | data), notes
    except ValidationError as error:
        raise InputError(explain(error, prefix="channel")) from None
