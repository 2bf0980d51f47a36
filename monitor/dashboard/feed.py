"""Carries the monitor's state from the thread that owns it to the web server's thread."""

import asyncio
import math
import time
from dataclasses import dataclass
from typing import Literal

from airlink.records import Status
from monitor.core import MonitorCore
from monitor.dashboard.lately import Lately
from monitor.dashboard.snapshot import Snapshot

State = Literal[
    "starting",
    "disconnected",
    "no_run",
    "catching_up",
    "running",
    "waiting",
    "paused",
    "no_nodes",
    "silent",
    "stalled",
    "ended",
    "stopped",
]

SILENT_SECONDS = 4.0  # eight of the channel broker's heartbeats
STALLED_SECONDS = 10.0
_SNAPSHOT_SECONDS = 0.4
_FRESH_WAIT_SECONDS = 4.0
_POLL_SECONDS = 0.05


@dataclass(frozen=True)
class RunHealth:
    """How the run is doing. It costs next to nothing, so it is always kept current."""

    state: State
    detail: str | None = None
    seconds: int | None = None  # for how long it has been silent or stalled
    advice: str | None = None


class Feed:
    """The threads share only immutable values, each replaced in one assignment."""

    def __init__(self) -> None:
        self.snapshot: Snapshot | None = None
        self.closed = False
        self.pages = 0  # that are open; the web server's thread counts them
        self._health = RunHealth("starting")
        self._lately: Lately | None = None  # of the monitor that was watched last
        self._status: Status | None = None
        self._heard_at = self._watched_at = time.monotonic()
        self._wanted_at = self._taken_at = -math.inf

    def watch(self, core: MonitorCore) -> None:
        """Call this a few times a second, from the thread that owns `core`."""
        now = time.monotonic()
        if core.status is not self._status or not core.connected:
            self._status, self._heard_at = core.status, now
        lately = self._lately if self._lately and self._lately.core is core else Lately(core)
        lately.look()
        if self._wanted_at > self._taken_at and now - self._taken_at >= _SNAPSHOT_SECONDS:
            self.snapshot, self._taken_at = Snapshot.of(lately), now
        self._lately, self._watched_at = lately, now
        self._health = _health_of(core, now - self._heard_at)

    def close(self, reason: str | None = None, *, settled: bool = True) -> None:
        """Leave the last word. `settled` says that no other thread still changes the core."""
        if self.closed:
            return
        if (lately := self._lately) and settled:
            self.snapshot = Snapshot.of(lately)
        over = lately and lately.core.over
        self._health = RunHealth("ended") if over else RunHealth("stopped", reason)
        self.closed = True

    @property
    def health(self) -> RunHealth:
        quiet = time.monotonic() - self._watched_at
        if quiet > STALLED_SECONDS and self._lately and not self.closed:
            return RunHealth("stalled", seconds=int(quiet))
        return self._health

    async def refresh(self) -> bool:
        """Wait for a snapshot taken after this call. False if the one in place is still older."""
        self._wanted_at = asked_at = time.monotonic()
        while self._lately and self._taken_at < asked_at and not self.closed:
            if time.monotonic() - asked_at > _FRESH_WAIT_SECONDS:
                return False
            await asyncio.sleep(_POLL_SECONDS)
        return True


def _health_of(core: MonitorCore, silence: float) -> RunHealth:
    status = core.status
    if core.over:
        return RunHealth("ended")
    if not core.connected:
        return RunHealth("disconnected")
    if status and silence > SILENT_SECONDS:
        return RunHealth("silent", seconds=int(silence))
    if core.run is None:
        return RunHealth("no_run")
    if core.analysis is None or not core.caught_up:
        return RunHealth("catching_up")
    if status and status.steering and status.steering.paused:
        return RunHealth("paused")
    solved = core.analysis.solved
    if solved and not (status.nodes if status else len(solved.sites)):
        return RunHealth("no_nodes", advice=status.advice if status else None)
    if status and status.waiting_for:
        return RunHealth("waiting", status.waiting_for, advice=status.advice)
    return RunHealth("running")
