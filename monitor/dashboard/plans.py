"""The plan of the building for the open pages, worked out anew after each change of the network."""

import asyncio
import json
from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from airlink.errors import FairbandError
from airlink.records import Conditions
from monitor.dashboard.snapshot import Snapshot
from monitor.floor_plan import FloorPlan, PlannedSite, meaning_of

# It takes a run's id, a slot, and the indexes of the sites on air.
PlanSource = Callable[[str, int, Sequence[int]], FloorPlan | None]

_WAIT_SECONDS = 0.25  # most plans are ready by then, and come with the change itself


class _Occasion(NamedTuple):
    run: str
    restarts: int
    record: int

    @classmethod
    def of(cls, snapshot: Snapshot) -> "_Occasion":
        return cls(snapshot.header.run, snapshot.restarts, snapshot.changed_in)


class Plans:
    """Works out one plan at a time, in a thread. Only the web server's thread may use it."""

    def __init__(self, source: PlanSource) -> None:
        self._source = source
        self._occasion: _Occasion | None = None
        self._parts: dict[str, str] = {}
        self._roaming: dict[str, PlannedSite] = {}  # the sites that change between gateways
        self._work: asyncio.Task[None] | None = None

    async def parts(self, snapshot: Snapshot) -> dict[str, str]:
        """The latest plan's parts, each as JSON, so that a page need only get those that change.

        `state` is `current`, `missing` if there is no plan to be had, or else `outdated`.
        """
        conditions = snapshot.solved and snapshot.solved.conditions
        if not (conditions and (conditions.places or any(g.position for g in conditions.gateways))):
            return {}
        occasion = _Occasion.of(snapshot)
        if occasion != self._occasion and (not self._work or self._work.done()):
            self._work = asyncio.create_task(self._renew(occasion, conditions))
        if self._work and not self._work.done():
            await asyncio.wait([self._work], timeout=_WAIT_SECONDS)
        if occasion == self._occasion:
            return self._parts
        same_run = self._occasion and self._occasion.run == occasion.run
        return (self._parts if same_run else _as_json(None)) | {"state": '"outdated"'}

    def handed_over(self, snapshot: Snapshot) -> dict[str, str]:
        """The present gateway of each site that changes between them, if `parts` were current."""
        roaming = self._roaming if self._occasion == _Occasion.of(snapshot) else {}
        return {name: _gateway_at(one, snapshot.summary["slots"]) for name, one in roaming.items()}

    async def _renew(self, occasion: _Occasion, conditions: Conditions) -> None:
        def work() -> tuple[FloorPlan | None, dict[str, str]]:
            plan = None
            with suppress(FairbandError):
                sites = [seat.index for seat in conditions.seats]
                plan = self._source(occasion.run, conditions.slot, sites)
            return plan, _as_json(plan)

        (plan, self._parts), self._occasion = await asyncio.to_thread(work), occasion
        self._roaming = {s["name"]: s for s in plan["sites"] if s["handovers"]} if plan else {}


def _gateway_at(site: PlannedSite, slot: int) -> str:
    lap, handovers = site["lap_slots"], site["handovers"]
    moment = lap + slot % lap if 0 < lap <= slot else slot
    return handovers[max(bisect_right(handovers, moment, key=lambda one: one[0]) - 1, 0)][1]


def _as_json(plan: FloorPlan | None) -> dict[str, str]:
    """Only what the records lack. They have the gateways, and the sites that stand still."""
    coverage = plan and plan["coverage"]
    parts: dict[str, Any] = {
        "state": "current" if plan else "missing",
        "walls": plan["walls"] if plan else [],
        "tracks": [site for site in plan["sites"] if site["path"]] if plan else [],
        "coverage": coverage and {**coverage, "meaning": meaning_of(coverage)},
    }
    return {key: json.dumps(part, separators=(",", ":")) for key, part in parts.items()}
