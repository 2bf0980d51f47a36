"""Publishes at QoS 0 through the paho client inside an aiomqtt one.

aiomqtt's own `publish` spends a task, a timer and several turns of the event loop on each
message, which is most of a round trip on loopback. This hands the message to paho, and writes
whatever has gathered at the loop's next turn.
"""

import asyncio
import socket
from contextlib import suppress
from typing import Any

import aiomqtt

_MOST_UNSENT_BYTES = 50_000_000


class Sender:
    """Publishes on one connected client, writing the messages of a loop turn together."""

    def __init__(self, client: aiomqtt.Client) -> None:
        self._paho = paho = client._client  # private, but the same throughout aiomqtt 2
        self._loop = asyncio.get_running_loop()
        self._unsent_bytes = 0
        self._write_when_ready: Any = paho.on_socket_register_write
        paho.disable_logger()  # it would prepare a line for every message
        paho.on_publish = paho.on_subscribe = paho.on_unsubscribe = None
        self._gathered = 0
        self._link: Any = getattr(paho.socket(), "_socket", paho.socket())  # inside a WebSocket
        self._set("TCP_NODELAY", 1)
        paho.on_socket_register_write = self._write_soon

    def publish(self, topic: str, payload: bytes) -> None:
        """Queue a message, or drop it if a stalled server has let too much pile up."""
        self._unsent_bytes = len(payload) + (self._unsent_bytes if self._paho.want_write() else 0)
        if self._unsent_bytes <= _MOST_UNSENT_BYTES:
            self._gathered += 1
            self._paho.publish(topic, payload)

    def set_subscribed(self, topic: str, *, wanted: bool) -> None:
        (self._paho.subscribe if wanted else self._paho.unsubscribe)(topic)

    def _write_soon(self, *arguments: Any) -> None:
        self._loop.call_soon(self._write, arguments)

    def _write(self, arguments: tuple[Any, ...]) -> None:
        # Several messages leave in one segment, which is cheaper. The test for a server that
        # holds messages back also needs that: a later segment would acknowledge the first echo.
        corked, self._gathered = self._gathered > 1, 0
        if corked:
            self._set("TCP_CORK", 1)
        self._paho.loop_write()
        if corked:
            self._set("TCP_CORK", 0)
        if self._paho.want_write() and self._paho.socket():
            self._write_when_ready(*arguments)

    def _set(self, option: str, value: int) -> None:
        with suppress(OSError, AttributeError):  # it has closed, or this system lacks the option
            self._link.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
