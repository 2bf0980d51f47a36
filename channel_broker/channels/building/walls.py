"""`channel.walls`: their keys, their materials, and the straight pieces that they consist of."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from airlink.section import Section, suggest, unset
from channel_broker.channels.air import Floats
from channel_broker.channels.building.rays import WallPiece
from channel_broker.channels.keys import MOST_DECIBELS, Loss, Point

MAX_WALL_PIECES = 20_000
LONGEST_PIECE_M = 1000
# At 2.44 GHz and a right angle, from the constants of ITU-R P.2040.
MATERIALS_DB = {"concrete": 14.8, "brick": 6.5, "glass": 1.9, "plasterboard": 1.1, "wood": 0.6}
MATERIALS_MHZ = 2400, 2500

_PIECE = np.dtype((np.record, np.dtype(WallPiece)))


def _known(material: str) -> str:
    if material not in MATERIALS_DB:
        raise ValueError(
            f"unknown material; {suggest(material, MATERIALS_DB)}. Or give dB as a number"
        )
    return material


def _material_or_loss(value: object) -> object:
    if isinstance(value, str):
        return _known(value)
    if type(value) not in (int, float) or not 0 <= value <= MOST_DECIBELS:  # type: ignore[operator]
        raise ValueError(f"give a material, or a loss from 0 to {MOST_DECIBELS} dB")
    return value


Material = Annotated[str, AfterValidator(_known)]
MaterialOrLoss = Annotated[str | float, BeforeValidator(_material_or_loss)]


class Wall(Section):
    """A wall, a rack or anything else that weakens the paths that cross it."""

    points: list[Point] = Field(
        min_length=2,
        max_length=MAX_WALL_PIECES + 1,
        description="Its corners as [x, y], in metres. To close a room, repeat the first.",
    )
    material: Material | None = Field(
        None, exclude_if=unset, description=f"One of {', '.join(f'`{m}`' for m in MATERIALS_DB)}."
    )
    loss_db: Loss | None = Field(
        None, exclude_if=lambda loss: loss is None, description="Or else what it costs, in dB."
    )
    thickness_m: float = Field(
        0,
        ge=0,
        le=10,
        exclude_if=lambda metres: not metres,
        description="Lines of the same loss up to this far apart are one wall's faces, and "
        "count once.",
    )

    @model_validator(mode="after")
    def _can_be_meant(self) -> Self:
        if (self.material is None) == (self.loss_db is None):
            raise ValueError("give a wall either its material or its loss_db")
        longest = max(math.dist(*ends) for ends in pairwise(self.points))
        if not longest:
            raise ValueError("all its points are the same, so the wall has no length")
        if longest > LONGEST_PIECE_M:
            raise ValueError(
                f"a straight wall of {longest:,.0f} m is most likely in millimetres or "
                f"centimetres. Give metres; a piece may be up to {LONGEST_PIECE_M:,} m long"
            )
        return self

    @property
    def decibels(self) -> float:
        return MATERIALS_DB[self.material] if self.material else self.loss_db or 0


def refuse_too_many(walls: list[Wall]) -> list[Wall]:
    if (pieces := sum(len(wall.points) - 1 for wall in walls)) > MAX_WALL_PIECES:
        raise ValueError(f"{pieces:,} straight pieces are over the limit of {MAX_WALL_PIECES:,}")
    return walls


def corners_of(pieces: Any) -> tuple[Floats, Floats]:
    """Where each piece begins, and its direction."""
    return np.column_stack((pieces["x"], pieces["y"])), np.column_stack(
        (pieces["along_x"], pieces["along_y"])
    )


def metres_to_walls(pieces: Any, place: Floats) -> Floats:
    starts, along = corners_of(pieces)
    nearest = ((place - starts) * along).sum(axis=1).clip(0, pieces["length"])[:, None] * along
    metres: Floats = np.hypot(*(place - starts - nearest).T)
    return metres


def pieces_of(walls: Sequence[Wall]) -> Any:
    """The walls as a table of `WallPiece`."""
    corners = np.array([point for wall in walls for point in wall.points]).reshape(-1, 2)
    counts = [len(wall.points) for wall in walls]
    keys = np.repeat(
        np.reshape([(one.decibels, one.thickness_m) for one in walls], (-1, 2)), counts, axis=0
    )
    steps, owners = np.diff(corners, axis=0), np.repeat(np.arange(len(walls)), counts)
    lengths = np.hypot(*steps.T)
    firsts = np.flatnonzero((np.diff(owners) == 0) & (lengths > 0))
    columns = corners[firsts], steps[firsts] / lengths[firsts, None], lengths[firsts], keys[firsts]
    return np.column_stack(columns).astype(np.float64).reshape(-1).view(_PIECE)
