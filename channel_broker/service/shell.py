"""Runs the channel broker over MQTT: claims the network, plays the run, and delivers its end."""

import asyncio
import secrets
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from airlink.actions import Receipt
from airlink.codec import DOWNLINK, RECEIPT, REQUEST, RESULT, UnreadableError
from airlink.connection import Address, Connection, Wakeup, first_of, log
from airlink.errors import InputError, RunError
from airlink.limits import HEARTBEAT_SECONDS, MAX_PIECE, SAFE_MESSAGE_BYTES
from airlink.messages import Ending, Goodbye
from airlink.parts import in_parts
from airlink.records import SERVER_HOLDS_BACK, Probe, Resumption, Status
from channel_broker.service.catch_up import CatchUp
from channel_broker.service.server_probe import LEAST_BYTES, ServerLimits, ServerProbe
from channel_broker.service.status_log import LaunchHints, StatusLog
from channel_broker.service.store import BrokerConfig, JournalStore
from channel_broker.slots import loop

_PROBE_SECONDS = 0.7  # longer than a beat, so a busy rival is heard even if it misses the probe
_BLOCK_SECONDS = 1.0
_FRESH_BEATS = 3  # the echo of a beat older than this does not count
_BRIEF_LINGER_SECONDS = 3.0
_LAST_CALL_BEATS = 5
_MOST_RECEIPTS = 100  # in one turn of the loop
_BYTES_PER_SLOT = 24  # of slot-by-slot feedback
_BYTES_PER_CELL = 10  # of a block, so that few go out in parts
_LIMIT_ADVICE = "raise its limit to 131072 (message_size_limit and max_packet_size in Mosquitto)"


class BrokerService:
    """The asyncio shell around the broker's core, which connects it to MQTT and to the clock."""

    _store: JournalStore
    _status_log: StatusLog
    _catch_up: CatchUp

    def __init__(
        self,
        address: Address,
        config: BrokerConfig,
        open_store: Callable[[BrokerConfig], JournalStore],
        *,
        linger: float,
        alone: bool = False,
        hints: LaunchHints | None = None,
    ) -> None:
        """With `alone`, the MQTT server is this run's own, so nothing on it is probed."""
        loop.PROGRAM.load()  # before anybody waits for this broker
        self.cut_short = False  # whether a run with an end was ended before it
        self.unreported: Path | None = None  # the folder of an ended run that no monitor took
        self._topics = topics = address.topics
        self._server = address.server.url
        self._config = config
        self._open_store = open_store
        self._linger = linger
        self._alone = alone
        self._hints = hints or LaunchHints()
        subscriptions = [topics.every_uplink, topics.requests, topics.status]
        self._link = Connection(
            address, subscriptions, self._on_message, self._on_connect, [topics.control]
        )
        self._instance = secrets.token_hex(8)
        self._probe = ServerProbe(
            self._instance, lambda echo: self._link.publish(topics.requests, echo)
        )
        self._server_limits = ServerLimits()
        self._wakeup = Wakeup()
        self._stop = asyncio.Event()
        self._ending: tuple[Ending | None, str | None] = (None, None)
        self._claimed_at: float | None = None
        self._rival: Status | None = None
        self._resumed: Resumption | None = None
        self._beat = 0
        self._echoed = 0
        self._next_beat = 0.0
        self._failure: RunError | None = None
        self._delivered = False
        self._receipts: list[Receipt] = []  # sent once their actions are journalled

    def stop(self, ending: Ending | None, reason: str | None = None) -> None:
        """End the run. With None, keep it resumable if it still has nodes."""
        self._ending = (ending, reason)
        self._stop.set()
        self._wakeup.ring()

    async def run(self) -> None:
        await self._link.serve(self._work, self._stop)

    async def _work(self) -> None:
        if not self._alone:
            self._link.publish(self._topics.requests, REQUEST.encode(Probe()))
            await self._wakeup.sleep(_PROBE_SECONDS)
            self._yield_to_rival()
            await self._unless_stopped(self._probe_server())
        self._yield_to_rival()
        if self._stop.is_set():
            return
        store = self._open()
        try:
            await self._play()
            if store.core.state.ending:
                self.cut_short = store.core.network.cut_short
                await self._deliver_end()
            else:
                log.info("stopped; started again on this folder, the broker resumes the run")
        except RunError as failure:
            await self._announce_failure(failure)
            raise
        finally:
            self._claimed_at = None
            store.journal.close()

    async def _unless_stopped(self, work: Coroutine[None, None, None]) -> None:
        tasks = [asyncio.create_task(work), asyncio.create_task(self._stop.wait())]
        try:
            await first_of(*tasks)
        finally:
            for task in tasks:
                task.cancel()

    async def _probe_server(self) -> None:
        self._server_limits = _, limit, holds_back, _ = await self._probe.measure()
        if limit == 0:
            raise InputError(
                f"the MQTT server at {self._server} does not carry messages of {LEAST_BYTES:,} "
                f"bytes; {_LIMIT_ADVICE}"
            )
        if limit:
            log.warning(
                "the MQTT server carries messages of %s bytes, but not twice that, so fairband "
                "sends smaller ones. For other nodes, %s",
                f"{limit:,}",
                _LIMIT_ADVICE,
            )
        if holds_back:
            log.warning("%s", SERVER_HOLDS_BACK)
        for note in self._server_limits.notes:
            log.warning("%s", note)

    def _open(self) -> JournalStore:
        config, most_bytes = self._config, self._server_limits.most_bytes
        briefing = replace(config.briefing, server_holds_back=self._server_limits.holds_back)
        briefing = replace(briefing, notes=[*self._server_limits.notes, *briefing.notes])
        self._store = store = self._open_store(replace(config, briefing=briefing))
        self._resumed = store.sign(self._topics.network, self._instance)
        network = store.core.network
        network.piece = min(MAX_PIECE, most_bytes // _BYTES_PER_SLOT)
        network.recorder.most_cells = SAFE_MESSAGE_BYTES // _BYTES_PER_CELL
        network.membership.calls_roll = True
        network.await_roll(network.membership.members)
        self._catch_up = CatchUp(store.journal, most_bytes)
        self._status_log = StatusLog(store, self._hints)
        self._claimed_at = time.monotonic()
        return store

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
            await self._wakeup.sleep(until - time.monotonic())
        ending, reason = self._ending
        if ending:
            network.stop(ending, reason)
        elif not (core.state.ending or await self._anyone_left()):
            network.says_goodbye_to_non_members = (
                False  # they may be meant for the broker that follows
            )
            network.stop("interrupted")
        network.recorder.flush()
        self._send(time.monotonic())

    async def _anyone_left(self) -> bool:
        """Whether any node is still alive. Each is asked, since a timeout would take too long."""
        core, membership = self._store.core, self._store.core.network.membership
        membership.call_roll()
        last_beat, give_up = (
            self._beat + _LAST_CALL_BEATS,
            time.monotonic() + _BRIEF_LINGER_SECONDS + 1,
        )
        while core.nodes_present and all(m.called or m.leaving for m in membership.members):
            now = time.monotonic()
            if self._echoed >= last_beat:
                core.give_up_on_the_silent(now)
            elif now > give_up or not self._link.connected:  # the silence may be the server's
                break
            else:
                self._send(now)
                await self._wakeup.sleep(self._next_beat - now)
        return bool(core.nodes_present or membership.holds)

    async def _deliver_end(self) -> None:
        """Stay until the nodes and a monitor have the end, since none of them can ask later."""
        core, catch_up = self._store.core, self._catch_up
        self._status_log.ended()
        ended_at, linger = time.monotonic(), self._linger
        while (now := time.monotonic()) < max(ended_at, catch_up.progressed_at) + linger:
            self._send(now)
            if self._delivered and not (catch_up.anyone_behind(now) or core.nodes_present):
                break
            if self._stop.is_set():
                linger = min(linger, _BRIEF_LINGER_SECONDS)
            await self._wakeup.sleep(self._next_beat - now)
        if self._delivered:
            self._store.mark_delivered()
        else:
            log.warning("no monitor took the results")
            self.unreported = self._store.journal.path.parent

    async def _announce_failure(self, failure: RunError) -> None:
        """Tell everyone that the journal has failed.

        No end record can be written then, so the status carries the news.
        """
        self._failure = failure
        core = self._store.core
        for _ in range(round(_BRIEF_LINGER_SECONDS / HEARTBEAT_SECONDS)):
            self._publish_status(self._topics.status)
            for member in core.state.roll.members:
                goodbye = Goodbye(core.run, member.session, "failed")
                self._link.publish(self._topics.downlink(member.node), DOWNLINK.encode(goodbye))
            await asyncio.sleep(HEARTBEAT_SECONDS)

    def _send(self, now: float) -> None:
        """Journal what the core has produced, and then publish it."""
        self._yield_to_rival()
        core, limits = self._store.core, self._server_limits
        if not self._beat:  # monitors must hear what the journal held before any new record
            self._send_beat(now)
        acted = [one for one in core.control.unstored if one.outcome == "applied"]
        records, messages = self._store.commit()
        for node, message in messages:
            payload = DOWNLINK.encode(message)
            if limits.limit and len(payload) > limits.limit:
                self.stop("failed", self._too_large(len(payload), message.type))
            else:
                self._link.publish(self._topics.downlink(node), payload)
        for seq, record in records:
            for part in in_parts(core.run, seq, record, limits.most_bytes):
                self._link.publish(self._topics.results, part)
        if records:
            self._status_log.started()
        for action in acted:
            log.info("slot %s: %s", f"{action.slot:,}", action.text)
        if acted:
            self._publish_status(self._topics.status)
        while self._receipts:
            self._link.publish(self._topics.receipts, RECEIPT.encode(self._receipts.pop(0)))
        if now >= self._next_beat:
            self._send_beat(now)

    def _too_large(self, size: int, kind: str) -> str:
        return (
            f"a {kind} of {size:,} bytes is too large for the MQTT server, which is sure to carry "
            f"only {self._server_limits.limit:,}; {_LIMIT_ADVICE}"
        )

    def _send_beat(self, now: float) -> None:
        """Publish the status, whose echo is the beat that measures the nodes' silence."""
        self._next_beat = now + HEARTBEAT_SECONDS
        self._beat += 1
        self._status_log.update(now)
        if cannot_go_on := self._status_log.cannot_go_on():
            self.stop("failed", cannot_go_on)
        self._publish_status(self._topics.status)

    def _publish_status(self, topic: str, answers: int | None = None) -> None:
        store = self._store
        status = store.core.status(
            self._instance, self._uptime(), self._beat, store.journal.count()
        )
        status.failure = str(self._failure) if self._failure else None
        status.advice, status.resumed = self._status_log.advice, self._resumed
        status.answers, status.notice = answers, self._status_log.notice
        self._link.publish(topic, RESULT.encode(status))

    def _uptime(self) -> float:
        return 0.0 if self._claimed_at is None else round(time.monotonic() - self._claimed_at, 3)

    def _on_connect(self) -> None:
        self._probe.reconnected()
        if self._claimed_at is not None:
            self._store.core.reconnected()

    def _on_message(self, topic: str, payload: bytes) -> None:
        if topic == self._topics.status:
            with suppress(UnreadableError):
                if isinstance(status := RESULT.decode(payload), Status):
                    self._on_status(status)
        elif topic == self._topics.requests:
            if not self._probe.hears(payload) and self._claimed_at is not None:
                self._on_request(payload)
        elif self._claimed_at is None or self._failure:
            return
        elif topic == self._topics.control:
            if len(self._receipts) < _MOST_RECEIPTS:  # the rest of a flood is not even read
                control = self._store.core.control
                self._receipts.append(control.receive_bytes(payload, time.monotonic()))
                self._wakeup.ring()
        elif node := self._topics.sender(topic):
            core = self._store.core
            core.receive_bytes(node, payload, time.monotonic())
            if core.has_news or not core.network.lacks_plans:
                self._wakeup.ring()
        else:
            self._store.core.count("malformed")

    def _on_status(self, status: Status) -> None:
        if status.instance != self._instance:
            # The one that has run longer keeps the network. In a near tie, the ids decide.
            lead = status.uptime - self._uptime()
            tied = abs(lead) < 1 and self._claimed_at is not None
            if status.instance < self._instance if tied else lead >= 0:
                self._rival = status
                self._wakeup.ring()
        elif status.beat > max(self._echoed, self._beat - _FRESH_BEATS) and self._claimed_at:
            self._echoed = status.beat  # a backlog of old beats, or a repeat, ages nobody
            self._store.core.beat(time.monotonic())
            self._wakeup.ring()

    def _yield_to_rival(self) -> None:
        """Raise InputError if another channel broker has this network."""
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
        elif request.run != core.run:
            core.count("stale")
        else:
            topic = self._topics.replay(request.monitor)
            for message in self._catch_up.answer(request, time.monotonic()):
                self._link.publish(topic, message)
            self._publish_status(topic, request.number)  # this closes the batch
            if core.state.ending and request.seq == core.state.recorder.next_seq:
                self._delivered = True
                self._wakeup.ring()
