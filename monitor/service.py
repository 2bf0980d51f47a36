"""Runs the monitor over MQTT, and keeps a run's results on disk as it goes."""

import asyncio
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from airlink.codec import REQUEST, RESULT, UnreadableError
from airlink.connection import Address, Connection, Wakeup, log
from airlink.errors import InputError, RunError
from airlink.limits import HEARTBEAT_SECONDS
from airlink.records import Conditions, Fetch, Probe, Record, Status
from airlink.wording import percent
from monitor.analysis.period import in_words
from monitor.analysis.run import Analysis
from monitor.core import MonitorCore
from monitor.outputs import is_outdated, read_summary, write_results

_SAVE_SECONDS = 60.0
_SAVE_CHANGE_SECONDS = 2.0
_LOG_SECONDS = 30.0
_ACKNOWLEDGEMENTS = 4


class MonitorService:
    """The monitor as a service, which listens on MQTT and writes the results."""

    def __init__(
        self,
        address: Address,
        folder_of: Callable[[str], Path | None],
        *,
        run: str | None = None,
        on_replaced: Callable[[Analysis], None] | None = None,
        on_record: Callable[[Record], None] | None = None,
        ignored: str | None = None,
    ) -> None:
        """With `on_replaced`, a run that is replaced before its end gives way to the new one."""
        self._topics = topics = address.topics
        self._folder_of = folder_of
        self._on_replaced = on_replaced
        self._observer = on_record
        self._ignored = ignored  # a run whose broker may still be there
        self.core = MonitorCore(secrets.token_hex(6), self._on_record)
        self.core.run, self.core.connected = run, False
        self._replay = topics.replay(self.core.name)
        subscriptions = [topics.results, topics.status, self._replay]
        self._link = Connection(address, subscriptions, self._on_message, self._probe)
        self._wakeup = Wakeup()
        self._stop = asyncio.Event()
        self._saved_at = self._logged_at = time.monotonic()
        self._saved_period: object = None
        self._answered = asyncio.Event()

    @property
    def connected(self) -> bool:
        return self._link.connected

    @property
    def stopped(self) -> bool:
        return self._stop.is_set()

    def stop(self) -> None:
        self._stop.set()
        self._wakeup.ring()

    async def run(self) -> Analysis | None:
        """Returns None if it was stopped before it heard of a run."""
        await self._link.serve(self._watch, self._stop)
        return self.core.analysis

    async def _watch(self) -> None:
        while not (self.core.over or self._stop.is_set()):
            self.core.connected = self.connected
            await self._wakeup.sleep(HEARTBEAT_SECONDS)
            if self.core.replaced:
                self._save()
                if not self._on_replaced:
                    raise RunError(f"another run took the network before {self.core.run} ended")
                log.warning("run %s was abandoned; following the next", self.core.run)
                if self.core.analysis:
                    self._on_replaced(self.core.analysis)
                self._link.set_subscribed(self._topics.results, wanted=True)
                self.core = MonitorCore(self.core.name, self._on_record)
            elif self.core.analysis and self.core.caught_up:
                self._keep_current(self.core.analysis, time.monotonic())
        over = self.core.over
        if self.core.analysis and not (over or self.core.caught_up):
            self.core.analysis.failure = "the monitor was stopped before it had caught up"
        self._save()
        if over:
            await self._acknowledge()

    async def _acknowledge(self) -> None:
        """Tell the broker that the results are safe, so that it may go."""
        self._answered.clear()
        for _ in range(_ACKNOWLEDGEMENTS):
            self._ask(self.core.fetch(time.monotonic()))
            with suppress(TimeoutError):
                await asyncio.wait_for(self._answered.wait(), HEARTBEAT_SECONDS)
                return

    def _keep_current(self, analysis: Analysis, now: float) -> None:
        period = analysis.periods[-1] if analysis.periods else None
        patience = _SAVE_SECONDS if period is self._saved_period else _SAVE_CHANGE_SECONDS
        if now - self._saved_at >= patience and not self.core.over:
            self._saved_at, self._saved_period = now, period
            try:
                self._save()
            except RunError as error:  # the journal is the record, so this need not end the run
                log.warning("%s", error)
        if now - self._logged_at >= _LOG_SECONDS and analysis.solved:
            self._logged_at = now
            optimum, figures = analysis.solved.optimum, analysis.progress
            if not analysis.header.traffic:
                figures = f"γ* {optimum.worst if optimum else 0:.4f}, {figures}"
            elif worst := analysis.worst_in_period:  # the run's worst link may have left long ago
                figures = f"worst link delivered {percent(worst[0])} since the last change"
            nodes = len(analysis.solved.sites)
            log.info("slot %s: %d nodes, %s", f"{analysis.slots:,}", nodes, figures)

    def _save(self) -> None:
        analysis = self.core.analysis
        if analysis and (folder := self._folder_of(analysis.header.run)):
            earlier = read_summary(folder)
            if earlier is not None and earlier.get("run") != analysis.header.run:
                raise InputError(f"{folder} already holds another run; choose another folder")
            # After a power cut the results on disk may be of slots that the journal lost.
            current = self.core.caught_up and not self.core.replaced and self.core.restarts
            if current or not is_outdated(analysis, folder):
                write_results(analysis, folder)

    def _on_record(self, record: Record) -> None:
        if isinstance(record, Conditions) and self.core.caught_up:
            for change in record.changes:
                if change.kind != "drift":
                    log.info("slot %s: %s", f"{record.slot:,}", in_words(change))
        if self._observer:
            self._observer(record)

    def _on_message(self, topic: str, payload: bytes) -> None:
        now = time.monotonic()
        with suppress(UnreadableError):
            message = RESULT.decode(payload)
            if message.run == self._ignored:
                return
            core, restarts = self.core, self.core.restarts
            fetch = core.receive(message, now, replayed=topic == self._replay)
            if core.restarts != restarts:
                log.warning("the journal may have lost records; reading the run again")
            if core.far_behind or core.caught_up:
                self._link.set_subscribed(self._topics.results, wanted=core.caught_up)
            if topic == self._replay and isinstance(message, Status):
                self._answered.set()
            self._ask(fetch)
            if self.core.over:
                self._wakeup.ring()

    def _probe(self) -> None:
        self._link.publish(self._topics.requests, REQUEST.encode(Probe()))

    def _ask(self, fetch: Fetch | None) -> None:
        if fetch:
            self._link.publish(self._topics.requests, REQUEST.encode(fetch))
