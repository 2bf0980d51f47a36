"""Where a moving site is in each slot."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from channel_broker.channels.air import Floats, Ints
from channel_broker.channels.keys import Metres

MAX_WAYPOINTS = 200_000  # of all sites together
MAX_TRACK_KM = 2000  # likewise, with each loop counted once
FASTEST_M_PER_S = 100
STEP_M = 0.5  # how far a site gets between two looks at it, where it is not followed slot by slot


def _three_numbers(waypoint: Any) -> Any:
    if not isinstance(waypoint, list | tuple) or len(waypoint) != 3:
        raise ValueError("a waypoint is three numbers: [seconds, x, y]")
    return waypoint


Waypoint = Annotated[
    tuple[Annotated[float, Field(ge=0, le=1e9)], Metres, Metres], BeforeValidator(_three_numbers)
]


def fault_of(waypoints: Sequence[tuple[float, float, float]], *, jumps: bool) -> str | None:
    """Why these waypoints cannot be meant. With `jumps`, two of them may have the same time."""
    for (then, *here), (time, *there) in pairwise(waypoints):
        if time < then or (time == then and not jumps):
            return (
                f"second {time:g} follows second {then:g}. Each waypoint is seconds, x and y, and "
                "the times must rise"
            )
        if time > then and (speed := math.dist(here, there) / (time - then)) > FASTEST_M_PER_S:
            return (
                f"from second {then:g} to {time:g} it would move at {speed:,.0f} m/s, and the "
                f"limit is {FASTEST_M_PER_S}. The places are most likely not in metres, or the "
                "times not in seconds"
            )
    return None


class Track:
    """The waypoints of one site, joined by straight lines. It waits at the first and the last."""

    def __init__(self, waypoints: Sequence[Sequence[float]], slot_ms: float, *, loop: bool) -> None:
        table = np.array(waypoints, np.float64)
        self.slots: Floats = (table[:, 0] * 1000 / slot_ms).round(6)
        self.places: Floats = table[:, 1:]
        self.lap = max(round(self.slots[-1]), 1) if loop else 0  # in slots; 0 if it goes once
        self._lengths = np.linalg.norm(np.diff(self.places, axis=0), axis=1)
        self._durations = np.diff(self.slots)

    def at(self, slots: Any) -> Floats:
        """Its place in each of these slots, with a last axis for x and y."""
        moments = np.remainder(slots, self.lap) if self.lap else slots
        return np.stack([np.interp(moments, self.slots, one) for one in self.places.T], axis=-1)

    def moments(self, start: int, end: int, count: int) -> Ints:
        """Evenly spaced slots that stand for a stretch of time: one lap, if that fits into it."""
        first, span = (0, self.lap) if 0 < self.lap <= end - start else (start, end - start)
        moments: Ints = first + (np.arange(0.5, count) * span / count).astype(np.int64)
        return moments

    @property
    def metres(self) -> float:
        """How far it travels in one lap."""
        return float(self._lengths[self._durations > 0].sum())

    @property
    def step_slots(self) -> float:
        """The time that `STEP_M` takes at its highest speed."""
        moves = (self._lengths > 0) & (self._durations > 0)
        return float((STEP_M * self._durations[moves] / self._lengths[moves]).min(initial=np.inf))

    @cached_property
    def steps(self) -> Ints:
        """Slots of its first lap, from 0 on, whose places are about `STEP_M` apart at most."""
        counts = np.ceil(self._lengths * (self._durations > 0) / STEP_M).astype(np.int64)
        legs = np.repeat(np.arange(len(counts)), counts)
        shares = (np.arange(len(legs)) - legs.searchsorted(legs)) / counts[legs]
        between = self.slots[legs] + shares * self._durations[legs]
        slots = np.unique(np.ceil(np.concatenate([[0], self.slots, between])).astype(np.int64))
        return slots[slots < self.lap] if self.lap else slots

    def stays_until(self, slot: int) -> float:
        """The last slot up to which it is sure to be where it is in this one."""
        starts, ends = self._moves
        before = slot - slot % self.lap if self.lap else 0
        leg = ends.searchsorted(slot - before, side="right")
        if leg < len(starts):
            return max(float(before + starts[leg]), slot)
        return max(float(before + self.lap + starts[0]), slot) if self.lap and leg else math.inf

    @cached_property
    def _moves(self) -> tuple[Floats, Floats]:
        """For each leg that changes its place: the last slot before it does, and the leg's end."""
        starts = np.where(self._durations > 0, self.slots[:-1] // 1, np.ceil(self.slots[:-1]) - 1)
        return starts[self._lengths > 0], self.slots[1:][self._lengths > 0]
