"""Finds out how large a message the MQTT server carries, and whether it holds small ones back.

Servers do not say: most drop a large message in silence, and some hang up. So the channel broker
sends itself echoes before it opens a run.
"""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from airlink.limits import SAFE_MESSAGE_BYTES

_MARGIN_BYTES = 1024  # some servers count the topic too
_SIZES_BYTES = [4096 * 2**step for step in range(6)]  # up to 128 KiB
LEAST_BYTES = _SIZES_BYTES[0]
_FIRST_ECHO_SECONDS = 3.0
_ECHO_SECONDS = 20.0
_SLOW_SECONDS = 0.5
_BURSTS = 24  # a new connection acknowledges at once for a while, which hides the delay
_BURST_SECONDS = 1.0
_HELD_SECONDS = 0.03  # Nagle's algorithm waits for a delayed acknowledgement, 40 ms or more
_HELD_IN_A_ROW = 4


class ServerLimits(NamedTuple):
    """What the probe found out about the MQTT server."""

    most_bytes: int = SAFE_MESSAGE_BYTES  # the largest message to send
    limit: int | None = None  # the largest size carried, if twice that was lost; 0 if all were lost
    holds_back: bool = False


class ServerProbe:
    """Measures the MQTT server by publishing messages and waiting for their echoes."""

    def __init__(self, instance: str, publish: Callable[[bytes], None]) -> None:
        self._opening = f'{{"type":"probe","echo":"{instance}'.encode()
        self._publish = publish
        self._count = self._connections = 0
        self._arrived: dict[int, float] = {}
        self._news = asyncio.Event()

    def hears(self, payload: bytes) -> bool:
        """Take a message if it is one of this probe's echoes, and return whether it was."""
        if not payload.startswith(self._opening):
            return False
        with suppress(ValueError):
            self._arrived[int(payload[len(self._opening) :].partition(b'"')[0])] = time.monotonic()
            self._news.set()
        return True

    def reconnected(self) -> None:
        """Stop waiting for echoes, since those on their way were lost with the connection."""
        self._connections += 1
        self._news.set()

    async def measure(self) -> ServerLimits:
        """Test for delay, then send ever larger messages until one is lost."""
        started = time.monotonic()
        if not (await self._echo(0, patience=_FIRST_ECHO_SECONDS))[0]:
            return ServerLimits()  # an ACL may keep our own requests from us
        round_trip = time.monotonic() - started
        holds_back, carried = await self._holds_back(), 0
        for size in _SIZES_BYTES:
            started = time.monotonic()
            if await self._loses(size - _MARGIN_BYTES):
                return ServerLimits(carried - _MARGIN_BYTES, carried, holds_back)
            carried = size
            if time.monotonic() - started > 2 * round_trip + _SLOW_SECONDS:
                break  # on a slow link, larger messages would only hold up the keepalives
        return ServerLimits(carried - _MARGIN_BYTES, None, holds_back)

    async def _loses(self, size: int) -> bool:
        """Whether the server drops a message of this size.

        A small message follows it, and shows that the large one is not merely slow.
        """
        for _ in range(2):  # the link may also break for another reason
            connections = self._connections
            echo, follower = await self._echo(size, 0)
            if echo or not (follower or self._connections > connections):
                return False
        return True

    async def _holds_back(self) -> bool:
        """Whether the last of a few small messages keeps arriving well after the first."""
        give_up, held = time.monotonic() + _BURST_SECONDS, 0
        for _ in range(_BURSTS):
            first, *_, last = await self._echo(0, 0, 0)
            held = held + 1 if first and last and last - first > _HELD_SECONDS else 0
            if held == _HELD_IN_A_ROW or time.monotonic() > give_up:
                break
        return held == _HELD_IN_A_ROW

    async def _echo(self, *sizes: int, patience: float = _ECHO_SECONDS) -> list[float | None]:
        """Send messages of these sizes, and return when each came back, or None if it did not."""
        numbers = range(self._count, self._count + len(sizes))
        self._count += len(sizes)
        connections = self._connections
        for number, size in zip(numbers, sizes, strict=True):
            self._publish((self._opening + b'%d"' % number).ljust(size - 1) + b"}")
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):
                while numbers[-1] not in self._arrived and self._connections == connections:
                    self._news.clear()
                    await self._news.wait()
        return [self._arrived.get(number) for number in numbers]
