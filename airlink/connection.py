"""A connection to the MQTT server that reconnects by itself.

Everything goes at QoS 0 and is dropped while the link is down: our own protocol numbers and
repeats its messages, because no server's queue can be trusted across a restart.
"""

import asyncio
import logging
import random
import signal
import sys
import threading
import time
from collections.abc import Callable, Coroutine, Sequence
from concurrent.futures import Future
from contextlib import AsyncExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import aiomqtt
from paho.mqtt.client import MQTTMessage

from airlink import garbage_collection
from airlink.client import Client
from airlink.client_id import ClientId
from airlink.diagnosis import diagnose, refusal
from airlink.errors import InputError
from airlink.sender import Sender
from airlink.server import Server
from airlink.topics import Topics

log = logging.getLogger("fairband")
_library_log = logging.getLogger("fairband.mqtt")
_library_log.setLevel(logging.CRITICAL)  # every failure reaches us as an exception too

T = TypeVar("T")

_KEEPALIVE_SECONDS = 4
_REPLY_SECONDS = 5
_FIRST_BACK_OFF_SECONDS = 0.05
_LONGEST_BACK_OFF_SECONDS = 1.0  # well inside the node timeout


@dataclass(frozen=True)
class Address:
    """One network on one MQTT server."""

    server: Server
    network: str
    patience: float = 0.0  # seconds to keep trying, if the server is not there at the start

    @property
    def topics(self) -> Topics:
        return Topics(self.network)


def run_loop(main: Coroutine[Any, Any, T]) -> T:
    """`asyncio.run`, on a loop that paho can use on Windows too."""
    garbage_collection.resume()
    factory = asyncio.SelectorEventLoop if sys.platform == "win32" else None
    with asyncio.Runner(loop_factory=factory) as runner:
        return runner.run(main)


def on_signal(number: signal.Signals, action: Callable[[], None]) -> None:
    """Call `action` in the running loop when the signal arrives.

    A container's first process ignores SIGTERM unless it has a handler.
    """
    loop = asyncio.get_running_loop()
    try:
        loop.add_signal_handler(number, action)
    except NotImplementedError:  # Windows
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(action))


class Wakeup:
    """Lets a service sleep until a time or until something happens, whichever is first."""

    def __init__(self) -> None:
        self._rung = asyncio.Event()
        self.ring = self._rung.set

    async def sleep(self, seconds: float) -> None:
        if seconds <= 0 or self._rung.is_set():
            await asyncio.sleep(0)
        else:
            timer = asyncio.get_running_loop().call_later(seconds, self.ring)
            await self._rung.wait()
            timer.cancel()
        self._rung.clear()


class Connection:
    """An MQTT client that keeps its subscriptions, and retries with back-off when it is cut off."""

    def __init__(
        self,
        address: Address,
        subscriptions: Sequence[str],
        on_message: Callable[[str, bytes], None],
        on_connect: Callable[[], None],
        optional: Sequence[str] = (),
    ) -> None:
        """The connection also serves if the server refuses an `optional` subscription."""
        self._optional = optional
        self._address = address
        self._subscriptions = [(topic, 0) for topic in (*subscriptions, *optional)]
        self._on_message = on_message
        self._on_connect = on_connect
        self._sender: Sender | None = None
        self._client_id = ClientId(address.server.client_id)
        self._connected_at = 0.0
        self._muted: set[str] = set()
        self._ever_connected = asyncio.Event()
        self._handler_error: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    @property
    def connected(self) -> bool:
        return self._sender is not None

    def publish(self, topic: str, payload: bytes) -> None:
        """Send a message, or drop it if the connection is down."""
        if self._sender:
            self._sender.publish(topic, payload)

    def set_subscribed(self, topic: str, *, wanted: bool) -> None:
        """Give up one of the subscriptions for a while, or take it up again."""
        if wanted == (topic in self._muted):
            self._muted ^= {topic}
            if self._sender:
                self._sender.set_subscribed(topic, wanted=wanted)

    async def serve(
        self, work: Callable[[], Coroutine[Any, Any, None]], stop: asyncio.Event
    ) -> None:
        """Connect, then run `work` to its end. `stop` only cuts the first wait short."""
        link = asyncio.create_task(self._stay_connected())
        ready = asyncio.create_task(self._ever_connected.wait())
        stopped = asyncio.create_task(stop.wait())
        tasks: list[asyncio.Task[Any]] = [link, ready, stopped]
        try:
            await first_of(link, ready, stopped)
            if ready.done():
                tasks.append(asyncio.create_task(work()))
                await first_of(link, self._handler_error, tasks[-1])
        finally:
            for task in tasks:  # the link says its goodbye after whatever is still unsent
                task.cancel()
            await asyncio.wait(tasks, timeout=2)

    async def _stay_connected(self) -> None:
        server = self._address.server
        give_up = time.monotonic() + self._address.patience
        back_off = _FIRST_BACK_OFF_SECONDS
        while True:
            try:
                await self._session()
            except aiomqtt.MqttError as error:
                if not self._ever_connected.is_set():
                    if isinstance(error, aiomqtt.exceptions.MqttConnectError):
                        cause = refusal(server, error.rc)
                    else:
                        cause = await _in_daemon_thread(partial(diagnose, server))
                    if isinstance(cause, InputError) or time.monotonic() >= give_up:
                        raise cause from None
                    if back_off < _LONGEST_BACK_OFF_SECONDS <= 2 * back_off:
                        log.info("waiting for the MQTT server: %s", cause)
                elif self.connected:
                    log.warning("lost the MQTT server at %s; reconnecting", server.url)
                    back_off = _FIRST_BACK_OFF_SECONDS
                    if warning := self._client_id.lost_after(time.monotonic() - self._connected_at):
                        log.warning("%s", warning)
            finally:
                self._sender = None
            if (task := asyncio.current_task()) and task.cancelling():
                return  # the client turned a cancellation into an error of its own
            await asyncio.sleep(back_off * random.uniform(0.5, 1))
            back_off = min(2 * back_off, _LONGEST_BACK_OFF_SECONDS)

    async def _session(self) -> None:
        """Connect, subscribe, and deliver messages until the connection breaks."""
        server = self._address.server
        client = Client(
            self._deliver,
            hostname=server.host,
            port=server.port,
            username=server.username,
            password=server.password,
            identifier=self._client_id.next(),
            protocol=aiomqtt.ProtocolVersion.V311,
            keepalive=_KEEPALIVE_SECONDS,
            timeout=_REPLY_SECONDS,
            tls_context=server.tls_context(),
            transport="tcp" if server.path is None else "websockets",
            websocket_path=server.path,
            logger=_library_log,
        )
        async with AsyncExitStack() as stack:
            stack.callback(client.close)
            await stack.enter_async_context(client)
            granted = await client.subscribe(self._subscriptions)
            for (topic, _), code in zip(self._subscriptions, granted, strict=False):
                if getattr(code, "is_failure", False) and topic not in self._optional:
                    raise InputError(f"{server.url} does not let this login read {topic}")
            if self._ever_connected.is_set():
                log.info("reconnected to %s", server.url)
            self._sender, self._connected_at = Sender(client), time.monotonic()
            for topic in self._muted:
                self._sender.set_subscribed(topic, wanted=False)
            self._ever_connected.set()
            self._on_connect()
            async for _ in client.messages:  # yields nothing, and raises when the link breaks
                pass

    def _deliver(self, message: MQTTMessage) -> None:
        if message.retain or self._handler_error.done():  # fairband never retains a message
            return
        try:
            self._on_message(message.topic, bytes(message.payload))
        except Exception as error:  # the client would take this for a broken connection
            self._handler_error.set_exception(error)


async def _in_daemon_thread(work: Callable[[], T]) -> T:
    """Run `work` in a thread, like `asyncio.to_thread`, but let the process end without it."""
    outcome: Future[T] = Future()

    def attempt() -> None:
        if not outcome.set_running_or_notify_cancel():
            return
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    return await asyncio.wrap_future(outcome)


async def first_of(*futures: asyncio.Future[Any]) -> None:
    """Wait until one of the futures is done, and raise its exception if it has one."""
    done, _ = await asyncio.wait(futures, return_when=asyncio.FIRST_COMPLETED)
    for future in done:
        future.result()
