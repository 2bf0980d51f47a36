"""What the straight path between two places meets: walls, and the shadowing of a place.

These are compiled functions. The slot loop calls them for a site that moves, and `propagation.py`
calls them through `PROGRAM` for everything else.
"""

import math
from typing import NamedTuple

from airlink.native.program import Program
from airlink.native.structs import Grid, Struct, Table, Word, struct
from channel_broker.draws import mixed, split_mix

TOUCHING_M = 1e-4  # what is closer than this has the same place
# The kinds of far end that a moving site has a path to. `end_of` numbers them.
OWN_RECEIVER, TRANSMITTER, GATEWAY, INTERFERER = range(4)

# A wall that a path meets has a row: how far along, how steeply, its number, and these two.
_NEXT, _BUCKET, MET_COLUMNS = 3, 4, 5
_FIRST_CELL = 2**31  # keeps the number of every cell above 0


@struct
class WallPiece(Struct):
    """A straight piece of wall."""

    x: float
    y: float
    along_x: float  # this and the next: its direction, with a length of 1
    along_y: float
    length: float
    loss_db: float
    thickness: float


@struct
class Shadowing(Struct):
    """The shadowing of all places."""

    key: Word
    deviation_db: float
    cell_m: float


def end_of(kind: int, number: int) -> int:
    return 4 * number + kind


def wall_loss_db(
    walls: Table[WallPiece], met: Grid[float], ax: float, ay: float, bx: float, by: float
) -> float:
    """What the walls between two places take. `met` is room for a row about each wall.

    Walls that the path meets in the same place count once, by the greatest of their losses. So do
    the two pieces at a joint, and a wall that two rooms both have.
    """
    if bx < ax or (bx == ax and by < ay):  # so that both directions lose the same
        ax, ay, bx, by = bx, by, ax, ay
    count = 0
    for number in range(len(walls)):
        wall = walls[number]
        side_a = (ay - wall.y) * wall.along_x - (ax - wall.x) * wall.along_y
        side_b = (by - wall.y) * wall.along_x - (bx - wall.x) * wall.along_y
        if min(side_a, side_b) < -TOUCHING_M and max(side_a, side_b) > TOUCHING_M:
            share = side_a / (side_a - side_b)
            x, y = ax + share * (bx - ax) - wall.x, ay + share * (by - ay) - wall.y
            if -TOUCHING_M <= x * wall.along_x + y * wall.along_y <= wall.length + TOUCHING_M:
                met[count, 0], met[count, 1], met[count, 2] = share, abs(side_a - side_b), number
                count += 1
    total, greatest, last, row = 0.0, 0.0, -1, _chain(met, count)
    while row >= 0:
        wall = walls[int(met[row, 2])]
        if last >= 0 and _apart(met, last, row) > 10 * TOUCHING_M:
            total, greatest = total + greatest, 0.0
        greatest, last, before = max(greatest, wall.loss_db), row, row
        while wall.thickness and met[before, _NEXT] >= 0:  # unlink its other faces
            face = int(met[before, _NEXT])
            other, apart = walls[int(met[face, 2])], _apart(met, row, face) - 10 * TOUCHING_M
            if (met[face, 0] - met[row, 0]) * met[row, 1] > wall.thickness + 10 * TOUCHING_M:
                break
            if other.loss_db == wall.loss_db and apart <= min(wall.thickness, other.thickness):
                met[before, _NEXT] = met[face, _NEXT]
            else:
                before = face
        row = int(met[row, _NEXT])
    return total + greatest


def _apart(met: Grid[float], one: int, later: int) -> float:
    """The metres between the places at which a path meets two walls, measured across them."""
    return (met[later, 0] - met[one, 0]) * max(met[one, 1], met[later, 1])


def _chain(met: Grid[float], count: int) -> int:
    """Link the first rows in the order of their first column, and return the lowest, or -1.

    Each row is put into one of as many buckets, so that the time grows only with their number.
    """
    low, high, lowest = 1.0, 0.0, -1
    for row in range(count):
        low, high, met[row, _BUCKET] = min(low, met[row, 0]), max(high, met[row, 0]), -1
    for row in range(count):
        before, column = int((met[row, 0] - low) / (high - low + 1e-9) * count), _BUCKET
        while met[before, column] >= 0 and met[int(met[before, column]), 0] < met[row, 0]:
            before, column = int(met[before, column]), _NEXT
        met[row, _NEXT], met[before, column] = met[before, column], row
    for bucket in range(count - 1, -1, -1):
        last = int(met[bucket, _BUCKET])
        if last >= 0:
            while met[last, _NEXT] >= 0:
                last = int(met[last, _NEXT])
            met[last, _NEXT], lowest = lowest, int(met[bucket, _BUCKET])
    return lowest


def shadowing_db(field: Shadowing, end: int, channel: int, x: float, y: float) -> float:
    """The shadowing between a place and a far end, on a channel of the plan.

    Each corner of a square cell has a normal number of its own. Between the corners these are
    blended, and scaled so that every place has the same deviation.
    """
    if not field.deviation_db:
        return 0.0
    x, y, key = x / field.cell_m, y / field.cell_m, mixed(field.key, end)
    left, bottom, total, power = math.floor(x), math.floor(y), 0.0, 0.0
    for column in range(left, left + 2):
        for row in range(bottom, bottom + 2):
            corner = mixed(mixed(key, column + _FIRST_CELL), row + _FIRST_CELL)
            size = math.sqrt(-2 * math.log(1 - split_mix(corner, 2 * channel)))
            weight = (1 - abs(x - column)) * (1 - abs(y - row))
            total += weight * size * math.cos(math.tau * split_mix(corner, 2 * channel + 1))
            power += weight * weight
    return field.deviation_db * total / math.sqrt(power)


class Crossing(NamedTuple):
    """Some paths, and what the walls take of each."""

    walls: Table[WallPiece]
    met: Grid[float]
    paths: Grid[float]  # [path, x and y of one end and of the other]
    losses_db: Table[float]


def cross_walls(state: Crossing) -> None:
    paths = state.paths
    for n in range(len(paths)):
        loss = wall_loss_db(
            state.walls, state.met, paths[n, 0], paths[n, 1], paths[n, 2], paths[n, 3]
        )
        state.losses_db[n] = loss


class Shading(NamedTuple):
    """Some places, each with a far end, and the shadowing between them."""

    field: Shadowing
    ends: Table[int]
    places: Grid[float]
    channels: Table[int]
    levels_db: Grid[float]  # [place, channel]


def shade(state: Shading) -> None:
    for n in range(len(state.ends)):
        x, y = state.places[n, 0], state.places[n, 1]
        for column in range(len(state.channels)):
            level = shadowing_db(state.field, state.ends[n], state.channels[column], x, y)
            state.levels_db[n, column] = level


PROGRAM = Program(cross_walls, shade)
