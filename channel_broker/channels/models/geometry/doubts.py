"""Warnings about places and walls that are allowed, but are probably not what was meant."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from channel_broker.channels.air import Floats
from channel_broker.channels.building.rays import TOUCHING_M
from channel_broker.channels.building.walls import (
    LONGEST_PIECE_M,
    MATERIALS_MHZ,
    corners_of,
    metres_to_walls,
)
from channel_broker.channels.models.geometry.keys import GeometryKeys, named_place
from channel_broker.channels.models.geometry.propagation import Propagation

_MOST_DEGREES = 360


def of_short_links(
    names: Sequence[str], tx: Floats, rx: Floats, drawn: Sequence[bool], exempt: Sequence[bool]
) -> list[str]:
    """Links under a metre long are most likely in another unit, unless they are `exempt`."""
    metres = np.linalg.norm(tx - rx, axis=1)
    short = np.flatnonzero((metres < 1 - 1e-9) & ~np.array(exempt, np.bool_))
    if not len(short):
        return []
    first = short[0]
    if drawn[first]:
        cause = "channel.link_m is in metres"
    elif np.abs([tx[short], rx[short]]).max() <= _MOST_DEGREES:
        cause = "the positions are most likely degrees of latitude and longitude; give metres"
    else:
        cause = "tx and rx are in metres"
    return [
        f"{len(short)} of {len(names)} links are shorter than a metre, and count as 1 m long "
        f"(site {names[first]} has {metres[first]:.2g} m): {cause}"
    ]


def of_walls(
    keys: GeometryKeys, propagation: Propagation, radios: dict[str, Floats], visited: Floats
) -> Iterator[str]:
    """`radios` has the places of those that stand still, and `visited` every place of any."""
    walls = propagation.walls
    starts, along = corners_of(walls)
    corners = np.vstack([starts, starts + along * walls["length"][:, None]])
    low, high = corners.min(axis=0), corners.max(axis=0)
    if (low > visited.max(axis=0)).any() or (high < visited.min(axis=0)).any():
        yield (
            f"no wall can stand between two radios: the walls lie from {_box(corners)}, and the "
            f"radios from {_box(visited)}. Give both the same origin and unit"
        )
    else:
        outside = {name: np.abs(at - at.clip(low, high)).max() for name, at in radios.items()}
        for name in [one for one in outside if outside[one] > LONGEST_PIECE_M][:1]:
            yield f"{name} is {outside[name]:,.0f} m from the walls; places are in metres"
    on_a_wall = [name for name in radios if _is_in_a_wall(propagation, *radios[name])]
    if on_a_wall:
        others = f", as do {len(on_a_wall) - 1} more" * (len(on_a_wall) > 1)
        yield (
            f"{on_a_wall[0]} stands exactly on a wall, or inside one{others}. It is then on "
            "neither side; move it to the side on which it hangs"
        )
    centres = np.array(keys.whole_plan().centres_mhz)[propagation.channels]
    if (
        any(wall.material for wall in keys.walls)
        and (centres.clip(*MATERIALS_MHZ) != centres).any()
    ):
        yield "the materials' losses hold at 2.4 GHz; for this band, give each wall its loss_db"


@lru_cache(maxsize=256)  # every join asks again
def _is_in_a_wall(propagation: Propagation, x: float, y: float) -> bool:
    """Whether it is on a line, or has a face of a thick wall on either side."""
    place = np.array([x, y])
    if not (metres := metres_to_walls(propagation.walls, place)).min() > TOUCHING_M:
        return True
    nearest = propagation.walls[metres.argmin()]
    across = np.array([[-nearest.along_y, nearest.along_x]]) * [[1], [-1]] * nearest.thickness
    return bool(
        (propagation.wall_loss_db(place, place + across) >= nearest.loss_db).all()
    ) and bool(nearest.loss_db)


def _box(places: Floats) -> str:
    corners = places.min(axis=0), places.max(axis=0)
    return " to ".join(named_place(corner.round(1).tolist()) for corner in corners)
