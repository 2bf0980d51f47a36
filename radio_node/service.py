"""Runs a node's core over MQTT.

The policy runs in a thread of its own, so that thinking for long does not silence the heartbeats
and lose the site.
"""

import asyncio
import secrets
import threading
import time
from contextlib import suppress
from dataclasses import replace
from queue import SimpleQueue

from airlink.codec import DOWNLINK, UPLINK, UnreadableError
from airlink.connection import Address, Connection, Wakeup, log
from airlink.errors import FairbandError, RunError
from airlink.limits import HEARTBEAT_SECONDS
from airlink.messages import Downlink, Uplink
from airlink.topics import check_name
from radio_node.core import NodeCore

_FAREWELL_SECONDS = 2.0
_NO_BROKER_SECONDS = 5.0
_MOST_UNANSWERED = 100


class NodeService:
    """The asyncio shell around a node's core, which connects it to MQTT."""

    def __init__(
        self,
        address: Address,
        name: str,
        *,
        site: str | None = None,
        policy: str | None = None,
        per_slot: bool = False,
        pickled: str = "",
        waits_to_report: bool = False,
    ) -> None:
        """With `waits_to_report`, a node whose policy does not load waits to tell the broker so."""
        topics = address.topics
        self._address = address
        self._uplink = topics.uplink(check_name(name, "node name"))
        site = None if site is None else check_name(site, "site")
        self._core = NodeCore(
            secrets.token_hex(6), site=site, policy=policy, per_slot=per_slot, pickled=pickled
        )
        self._farewell_seconds = _FAREWELL_SECONDS
        if self._core.error and waits_to_report:
            log.error("%s", self._core.error)
            self._farewell_seconds = max(address.patience, _FAREWELL_SECONDS)
        elif self._core.error:
            address = replace(address, patience=0)
        self._link = Connection(
            address, [topics.downlink(name)], self._on_message, self._send_heartbeat
        )
        self._inbox: SimpleQueue[Downlink] = SimpleQueue()
        self._unanswered = 0  # messages that the policy's thread has yet to answer
        self._loop = asyncio.get_running_loop()
        self._wakeup = Wakeup()
        self._stop = asyncio.Event()
        self._spoke_at = self._heard_at = time.monotonic()
        self._logged: str | None = None

    def stop(self) -> None:
        self._stop.set()
        self._wakeup.ring()

    async def run(self) -> None:
        threading.Thread(target=self._run_policy, daemon=True).start()
        try:
            await self._link.serve(self._send_heartbeats, self._stop)
        except FairbandError:
            if not self._core.error:
                raise
        if self._core.error:
            raise self._core.error
        if self._core.done == "failed":
            raise RunError("the channel broker could not go on with the run")

    async def _send_heartbeats(self) -> None:
        """Send heartbeats until the node is done, and then say that it leaves."""
        core = self._core
        give_up: float | None = None
        while not core.done:
            now = time.monotonic()
            if give_up is None and (self._stop.is_set() or core.error):
                give_up = now + self._farewell_seconds
                self._send(core.leave())
            elif give_up and self._stop.is_set() and give_up > now + _FAREWELL_SECONDS:
                give_up = now + _FAREWELL_SECONDS
            elif give_up and now > give_up:
                return
            elif now - self._spoke_at >= HEARTBEAT_SECONDS:
                self._send_heartbeat()
            no_broker = now - self._heard_at > _NO_BROKER_SECONDS and self._link.connected
            network = self._address.network
            self._log(
                f"no channel broker answers on network {network!r}" if no_broker else core.news
            )
            await self._wakeup.sleep(self._spoke_at + HEARTBEAT_SECONDS - now)
        if core.done != "crash" and not core.error:
            self._send(core.leave())
            self._log("left the run" if core.done == "leave" else f"the run is {core.done}")

    def _on_message(self, topic: str, payload: bytes) -> None:
        self._heard_at = time.monotonic()
        try:
            message = DOWNLINK.decode(payload)
        except UnreadableError:
            return
        if not self._unanswered and self._core.is_routine(message):  # a thread switch costs more
            self._answer(self._core.receive(message))
        elif self._unanswered < _MOST_UNANSWERED:
            self._unanswered += 1
            self._inbox.put(message)

    def _run_policy(self) -> None:
        """Feed messages to the core. This is the policy's own thread."""
        with suppress(RuntimeError):  # the loop closed while the policy was thinking
            while not self._core.done:
                reply = self._core.receive(self._inbox.get())
                self._loop.call_soon_threadsafe(self._on_policy_reply, reply)

    def _on_policy_reply(self, reply: Uplink | None) -> None:
        self._unanswered -= 1
        self._answer(reply)

    def _answer(self, reply: Uplink | None) -> None:
        core = self._core
        if reply and not core.done:
            self._send(reply)
        if core.done or core.error or core.news != self._logged:
            self._wakeup.ring()

    def _send_heartbeat(self) -> None:
        self._send(self._core.heartbeat())

    def _send(self, message: Uplink) -> None:
        self._spoke_at = time.monotonic()
        self._link.publish(self._uplink, UPLINK.encode(message))

    def _log(self, news: str | None) -> None:
        if news and news != self._logged:
            log.info("%s", news)
            self._logged = news
