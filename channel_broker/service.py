"""Runs the channel broker over MQTT: claim the network, play the run, see everyone off."""

import asyncio
import secrets
import time
from collections.abc import Callable
from contextlib import suppress

from airlink.codec import DOWNLINK, REQUEST, RESULT, UnreadableError
from airlink.connection import Address, Alarm, Connection, log
from airlink.errors import InputError, RunError
from airlink.limits import HEARTBEAT_SECONDS, MAX_MESSAGE_BYTES
from airlink.messages import Ending, Goodbye
from airlink.records import Fetch, Probe, Status
from channel_broker.store import Store

_PROBE_SECONDS = 0.7  # longer than a beat, so a busy rival is heard even if it misses the probe
_BLOCK_SECONDS = 1.0
_FRESH_BEATS = 3
_REPLAY_RECORDS = 200
_BRIEF_LINGER_SECONDS = 3.0


class BrokerService:
    _store: Store

    def __init__(
        self,
        address: Address,
        open_store: Callable[[], Store],
        *,
        linger: float,
        alone: bool = False,
    ) -> None:
        """`alone` skips the search for a rival, on an MQTT server that was made for this run."""
        self.cut_short = False  # whether a run with an end was ended before it
        self._topics = topics = address.topics
        self._open_store = open_store
        self._linger = linger
        self._alone = alone
        subscriptions = [topics.every_uplink, topics.requests, topics.status]
        self._link = Connection(address, subscriptions, self._on_message, self._on_connect)
        self._instance = secrets.token_hex(8)
        self._alarm = Alarm()
        self._stop = asyncio.Event()
        self._ending: tuple[Ending | None, str | None] = (None, None)
        self._claimed_at: float | None = None
        self._rival: Status | None = None
        self._beat = 0
        self._echoed = 0
        self._next_beat = 0.0
        self._failure: RunError | None = None
        self._waiting_for: str | None = None
        self._delivered = False
        self._catching_up: dict[str, float] = {}  # monitors, and when each last fetched

    def stop(self, ending: Ending | None, reason: str | None = None) -> None:
        """End the run. With None, keep it resumable if it still has nodes."""
        self._ending = (ending, reason)
        self._stop.set()
        self._alarm.ring()

    async def run(self) -> None:
        await self._link.serve(self._work, self._stop)

    async def _work(self) -> None:
        if not self._alone:
            self._link.publish(self._topics.requests, REQUEST.encode(Probe()))
            await self._alarm.sleep(_PROBE_SECONDS)
        self._yield_to_rival()
        if self._stop.is_set():
            return
        self._store = store = self._open_store()
        store.core.network.roll_call_owed = True
        self._claimed_at = time.monotonic()
        verb = f"resumed at slot {store.core.state.slot:,}" if store.resumed else "opened"
        log.info("run %s %s, in %s", store.core.run, verb, store.journal.path.parent)
        try:
            await self._play()
            if store.core.state.ending:
                self.cut_short = store.core.network.cut_short
                await self._see_off()
            else:
                log.info("stopped; started again on this folder, the broker resumes the run")
        except RunError as failure:
            await self._announce(failure)
            raise
        finally:
            self._claimed_at = None
            store.journal.close()

    async def _play(self) -> None:
        core = self._store.core
        network = core.network
        next_block = 0.0
        while not (core.state.ending or self._stop.is_set()):
            now = time.monotonic()
            wake = network.advance(now)
            if now >= next_block:
                network.recorder.flush()
                next_block = now + _BLOCK_SECONDS
            self._send(now)
            until = self._next_beat if wake is None else min(wake, self._next_beat)
            await self._alarm.sleep(until - time.monotonic())
        ending, reason = self._ending
        if ending or not core.nodes_present:
            network.stop(ending or "interrupted", reason)
        network.recorder.flush()
        self._send(time.monotonic())

    async def _see_off(self) -> None:
        """Stay until the nodes and a monitor have the end, since none of them can ask later."""
        core = self._store.core
        log.info("run %s at slot %s", core.state.ending, f"{core.state.slot:,}")
        give_up = time.monotonic() + self._linger
        while (now := time.monotonic()) < give_up:
            self._send(now)
            behind = any(now - at < _BRIEF_LINGER_SECONDS for at in self._catching_up.values())
            if self._delivered and not (behind or core.nodes_present):
                break
            if self._stop.is_set() and not behind:
                give_up = min(give_up, now + _BRIEF_LINGER_SECONDS)
            await self._alarm.sleep(self._next_beat - now)
        if self._delivered:
            self._store.mark_delivered()
        else:
            log.warning(
                "no monitor took the results; `fairband report` makes them from the journal"
            )

    async def _announce(self, failure: RunError) -> None:
        """Without a journal there can be no end record, so the status carries the news."""
        self._failure = failure
        core = self._store.core
        for _ in range(round(_BRIEF_LINGER_SECONDS / HEARTBEAT_SECONDS)):
            self._publish_status(self._topics.status)
            for member in core.state.roll.members:
                goodbye = Goodbye(core.run, member.session, "failed")
                self._link.publish(self._topics.downlink(member.node), DOWNLINK.encode(goodbye))
            await asyncio.sleep(HEARTBEAT_SECONDS)

    def _send(self, now: float) -> None:
        self._yield_to_rival()
        records, messages = self._store.commit()
        for node, message in messages:
            self._link.publish(self._topics.downlink(node), DOWNLINK.encode(message))
        for record in records:
            self._link.publish(self._topics.results, record)
        if now >= self._next_beat:
            self._next_beat = now + HEARTBEAT_SECONDS
            self._beat += 1
            self._publish_status(self._topics.status)
            waiting_for = self._store.core.network.waiting_for()
            if waiting_for and waiting_for != self._waiting_for:
                log.info("waiting for %s", waiting_for)
            self._waiting_for = waiting_for

    def _publish_status(self, topic: str) -> None:
        core = self._store.core
        status = Status(
            core.run,
            self._instance,
            self._uptime(),
            self._beat,
            self._store.journal.count(),
            core.state.slot,
            core.nodes_present,
            core.network.waiting_for(),
            core.state.rejected,
            str(self._failure) if self._failure else None,
        )
        self._link.publish(topic, RESULT.encode(status))

    def _uptime(self) -> float:
        return 0.0 if self._claimed_at is None else round(time.monotonic() - self._claimed_at, 3)

    def _on_connect(self) -> None:
        if self._claimed_at is not None:
            self._store.core.reconnected()

    def _on_message(self, topic: str, payload: bytes) -> None:
        if topic == self._topics.status:
            with suppress(UnreadableError):
                if isinstance(status := RESULT.decode(payload), Status):
                    self._on_status(status)
        elif self._claimed_at is None:
            return
        elif topic == self._topics.requests:
            self._on_request(payload)
        elif self._failure:
            return
        elif node := self._topics.sender(topic):
            self._store.core.receive_bytes(node, payload, time.monotonic())
            self._alarm.ring()
        else:
            self._store.core.count("malformed")

    def _on_status(self, status: Status) -> None:
        if status.instance != self._instance:
            # The one that has run longer keeps the network. In a near tie, the ids decide.
            lead = status.uptime - self._uptime()
            tied = abs(lead) < 1 and self._claimed_at is not None
            if status.instance < self._instance if tied else lead >= 0:
                self._rival = status
                self._alarm.ring()
        elif status.beat > max(self._echoed, self._beat - _FRESH_BEATS) and self._claimed_at:
            self._echoed = status.beat  # a backlog of old beats, or a repeat, ages nobody
            self._store.core.beat(time.monotonic())
            self._alarm.ring()

    def _yield_to_rival(self) -> None:
        if self._rival:
            raise InputError(
                f"network {self._topics.network!r} already has a channel broker, with run "
                f"{self._rival.run}; stop that one, or choose another --network"
            )

    def _on_request(self, payload: bytes) -> None:
        core = self._store.core
        try:
            request = REQUEST.decode(payload)
        except UnreadableError as error:
            core.count(error.code)
            return
        if isinstance(request, Probe):
            self._publish_status(self._topics.status)
        elif request.run == core.run:
            self._replay(request)
        else:
            core.count("stale")

    def _replay(self, fetch: Fetch) -> None:
        """A bounded batch, closed by a status, at which the monitor asks for more."""
        journal, topic = self._store.journal, self._topics.replay(fetch.monitor)
        size = 0
        for number, payload in enumerate(journal.payloads(fetch.seq), 1):
            self._link.publish(topic, payload)
            size += len(payload)
            if size > MAX_MESSAGE_BYTES or number == _REPLAY_RECORDS:
                break
        self._publish_status(topic)
        now = time.monotonic()
        self._catching_up = {
            monitor: at
            for monitor, at in self._catching_up.items()
            if monitor != fetch.monitor and now - at < _BRIEF_LINGER_SECONDS
        }
        if size:
            self._catching_up[fetch.monitor] = now
        elif self._store.core.state.ending and fetch.seq == self._store.core.state.tape.next_seq:
            self._delivered = True
            self._alarm.ring()
