"""Reads a movement file, as BonnMotion writes it or as ns-2 and ns-3 take it."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from airlink.errors import InputError
from airlink.limits import MAX_SITES
from airlink.wording import counted
from channel_broker.channels.building.tracks import MAX_WAYPOINTS, fault_of
from channel_broker.channels.keys import MOST_METRES
from fairband.readers.notes import ReadingNote
from fairband.readers.text import MAX_TABLE_BYTES, read_text

Waypoints = list[tuple[float, float, float]]

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_ORDER = re.compile(
    r'(?:\$ns_\s+at\s+(?P<time>\S+)\s+"\s*)?\\?\$node_\((?P<node>\d{1,9})\)\s+'
    r'(?:set\s+(?P<axis>[XYZ])_|(?(time)setdest|(?!)))\s+(?P<values>[^"]*?)\s*(?(time)");?'
)
_ROUTING_HINT = re.compile(r'(\$ns_\s+at\s+\S+\s+")?\$god_\s')  # ns-2's setdest adds these
_LAST_SECOND = 1e9


class _Line(NamedTuple):
    """A line of the file, without its comment."""

    place: str
    text: str

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def numbers(self, text: str) -> list[float]:
        for word in text.split():
            if not _NUMBER.fullmatch(word):
                hint = ". Part numbers by spaces, and write decimals with a point" * (
                    "," in word or ";" in word
                )
                raise self.error(f"{word!r:.40} is not a number{hint}")
        return [*map(float, text.split())]

    def check(self, waypoints: Waypoints) -> None:
        for time, x, y in waypoints:
            if not (0 <= time <= _LAST_SECOND and max(abs(x), abs(y)) <= MOST_METRES):
                raise self.error(
                    f"[{x:g}, {y:g}] at second {time:g} cannot be meant. Times are seconds from "
                    f"the start of the run, and places at most {MOST_METRES:,.0f} m from 0"
                )
        if fault := fault_of(waypoints, jumps=True):
            raise self.error(fault)


def read_movement(path: Path) -> tuple[list[Waypoints], list[str]]:
    """Each node's waypoints, which are none for a node that the file leaves out, and notes."""
    text, notes = read_text(path, limit=MAX_TABLE_BYTES)
    lines = [
        _Line(f"{path}, line {number}", content)
        for number, line in enumerate(text.split("\n"), 1)
        if (content := line.partition("#")[0].strip())
    ]
    if is_ns2 := any("$node_" in line.text for line in lines):
        nodes, heights = _of_ns2(lines)
    else:
        heights = bool(re.search(r"^\s*#3D\s*$", text, re.MULTILINE))
        nodes = [_of_bonnmotion(line, 4 if heights else 3) for line in lines]
        if not heights and all(map(_has_one_height, lines)) and any(len(n) > 1 for n in nodes):
            notes.append(
                f"{path}: every fourth number is the same. If those are heights, "
                "begin the file with #3D."
            )
    if not nodes:
        raise InputError(f"{path} moves no node. Give a file of BonnMotion, or one for ns-2.")
    if len(nodes) > MAX_SITES:
        raise InputError(f"{path} has {len(nodes):,} nodes, and the limit is {MAX_SITES:,}.")
    if not is_ns2 and len(nodes) > 1 and max(map(len, nodes)) == 1 and any(n[0][0] for n in nodes):
        raise InputError(
            f"{path} has one waypoint on each line. In BonnMotion's format a line is a whole node: "
            "seconds x y seconds x y …"
        )
    if (count := sum(map(len, nodes))) > MAX_WAYPOINTS:
        raise InputError(f"{path} has {count:,} waypoints, and the limit is {MAX_WAYPOINTS:,}.")
    return nodes, [*notes, ReadingNote(_account(path, nodes, is_ns2=is_ns2, heights=heights))]


def _account(path: Path, nodes: list[Waypoints], *, is_ns2: bool, heights: bool) -> str:
    times, xs, ys = zip(*(waypoint for node in nodes for waypoint in node), strict=True)
    return (
        f"{path.name}: it holds {'ns-2' if is_ns2 else 'BonnMotion'} movements of "
        f"{counted(sum(map(bool, nodes)), 'node')}, between [{min(xs):.0f}, {min(ys):.0f}] and "
        f"[{max(xs):.0f}, {max(ys):.0f}] in metres; "
        f"all stand still from second {max(times):,.0f} on"
        + "; heights are left out" * heights
        + "."
    )


def _has_one_height(line: _Line) -> bool:
    numbers = line.numbers(line.text)
    return not len(numbers) % 4 and len(set(numbers[3::4])) == 1


def _of_bonnmotion(line: _Line, size: int) -> Waypoints:
    numbers = line.numbers(line.text)
    if len(numbers) % size:
        raise line.error(
            f"its {len(numbers)} numbers are not whole waypoints of seconds, x and y. With "
            "heights, each has four, and the file begins with #3D"
        )
    waypoints = list(zip(*(numbers[first::size] for first in range(3)), strict=True))
    line.check(waypoints)
    return waypoints


class _Order(NamedTuple):
    """A `set` of one axis, or else a `setdest`."""

    line: _Line
    time: float | None  # None for a first place
    axis: str | None
    values: list[float]


def _of_ns2(lines: list[_Line]) -> tuple[list[Waypoints], bool]:
    """Also returns whether any node has a height."""
    orders: dict[int, list[_Order]] = defaultdict(list)
    for line in (line for line in lines if not _ROUTING_HINT.match(line.text)):
        if not (found := _ORDER.fullmatch(line.text)):
            raise line.error(
                f"{line.text!r:.80} is neither $node_(0) set X_ 1.5 nor "
                '$ns_ at 2.0 "$node_(0) setdest X Y SPEED"'
            )
        time, values = line.numbers(found["time"] or ""), line.numbers(found["values"])
        if len(values) != (1 if found["axis"] else 3):
            raise line.error("set takes one number, and setdest takes x, y and a speed")
        if (node := int(found["node"])) >= MAX_SITES:
            raise line.error(f"node {node} is beyond the limit of {MAX_SITES:,} sites")
        orders[node].append(_Order(line, time[0] if time else None, found["axis"], values))
    heights = any(one.axis == "Z" and one.values[0] for own in orders.values() for one in own)
    count = max(orders, default=-1) + 1
    return [
        _followed(orders[node], node) if node in orders else [] for node in range(count)
    ], heights


def _followed(orders: list[_Order], node: int) -> Waypoints:
    """The waypoints of one node. Each order breaks off the journey before it."""
    first = {one.axis: one.values[0] for one in orders if one.time is None}
    if missing := [axis for axis in "XY" if axis not in first]:
        raise orders[0].line.error(
            f"node {node} has no first place; add $node_({node}) set {missing[0]}_"
        )
    waypoints = [(0.0, first["X"], first["Y"])]
    orders[0].line.check(waypoints)
    timed = ((one.time, one) for one in orders if one.time is not None and one.axis != "Z")
    for time, order in sorted(timed, key=lambda pair: pair[0]):
        order.line.check([(time, 0, 0)])
        here = _break_off(waypoints, time)
        onwards = [here, *_after(order, *here)]
        order.line.check(onwards)
        waypoints += onwards[here == waypoints[-1] :]
    return waypoints


def _break_off(waypoints: Waypoints, time: float) -> tuple[float, float, float]:
    """Drop a last waypoint that is not reached by this time, and return where the node then is."""
    if waypoints[-1][0] <= time:
        return time, *waypoints[-1][1:]
    (end, to_x, to_y), (start, x, y) = waypoints.pop(), waypoints[-1]
    share = (time - start) / (end - start)
    return time, x + share * (to_x - x), y + share * (to_y - y)


def _after(order: _Order, time: float, x: float, y: float) -> Iterator[tuple[float, float, float]]:
    if order.axis:
        yield (time, order.values[0], y) if order.axis == "X" else (time, x, order.values[0])
        return
    to_x, to_y, speed = order.values
    if speed < 0:
        raise order.line.error(f"a speed of {speed:g} m/s cannot be meant")
    if speed and (metres := math.dist((x, y), (to_x, to_y))):
        share = min((_LAST_SECOND - time) * speed / metres, 1)  # a node may all but stand still
        arrival = min(time + metres / speed, _LAST_SECOND)
        yield arrival, to_x + (1 - share) * (x - to_x), to_y + (1 - share) * (y - to_y)
