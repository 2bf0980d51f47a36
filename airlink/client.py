"""An aiomqtt client for one attempt to connect, which can be given up at any moment.

This relies on private attributes of aiomqtt and paho, which are the same throughout version 2.
"""

import asyncio
from collections.abc import Callable
from typing import Any, cast

import aiomqtt
from paho.mqtt.client import Client as PahoClient
from paho.mqtt.client import MQTTMessage


class Client(aiomqtt.Client):
    """Hands each message to `deliver` as it is read, so that no backlog grows in this process."""

    def __init__(self, deliver: Callable[[MQTTMessage], None], **settings: Any) -> None:
        super().__init__(**settings)
        self._client.on_message = lambda _, __, message: deliver(message)
        self._loop = cast(asyncio.AbstractEventLoop, _CarefulLoop(self._loop, self._client))
        # aiomqtt may drop these unread, and asyncio would then print their errors.
        for outcome in (self._connected, self._disconnected):
            outcome.add_done_callback(lambda done: done.cancelled() or done.exception())

    def close(self) -> None:
        """Close the socket, which aiomqtt would leave open after a failed attempt."""
        paho = self._client
        # The thread of a cancelled attempt may yet connect.
        paho.on_socket_open = paho.on_socket_register_write = None
        paho._reset_sockets()
        paho.on_socket_close = paho.on_socket_unregister_write = None


class _CarefulLoop:
    """The event loop, except that it does not begin to watch a socket that has closed.

    aiomqtt asks the loop to watch its socket a turn later than paho asked for that. If the socket
    closed in between, asyncio would print a traceback, or watch another file of the same number.
    """

    def __init__(self, loop: asyncio.AbstractEventLoop, paho: PahoClient) -> None:
        self._loop, self._paho = loop, paho

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loop, name)

    def add_reader(self, file: int, callback: Callable[[], None]) -> None:
        if self._is_open(file):
            self._loop.add_reader(file, callback)

    def add_writer(self, file: int, callback: Callable[[], None]) -> None:
        if self._is_open(file):
            self._loop.add_writer(file, callback)

    def _is_open(self, file: int) -> bool:
        link = self._paho.socket()
        return link is not None and link.fileno() == file >= 0
