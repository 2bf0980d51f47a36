"""A receiver with one radio, which has to find its sender.

It stays for `linger_slots` on the channel where it last heard its sender. Otherwise it visits every
channel once in each round, in an order that is drawn afresh. The sender knows where it is, so a
packet waits until the receiver is on the channel that the plan has chosen.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from airlink.plan import SILENT
from channel_broker.channels.draws import Stream, generator
from channel_broker.radio.gate import BlockGate

_ROUNDS_A_PAGE = 256  # drawn at once; changing this changes every digest


@dataclass(slots=True)
class ReceiverState:
    """Where a receiver lingers, and up to which slot."""

    channel: int = SILENT
    until: int = 0


class HoppingReceiver(BlockGate):
    """A gate that is open while the link's receiver is on the radio's channel."""

    def __init__(
        self, state: ReceiverState, linger_slots: int, channel_count: int, seed: int, site: int
    ) -> None:
        self._state, self._linger = state, linger_slots
        self._key, self._page_slots = (channel_count, seed, site), _ROUNDS_A_PAGE * channel_count

    def opens(self, slot: int, channel: int | None) -> int:
        state = self._state
        if channel is None or (slot < state.until and channel == state.channel):
            return slot
        return self._next_visit(max(slot, state.until), channel)

    def reaches(self, slot: int, channel: int) -> bool:
        if slot < self._state.until:
            return channel == self._state.channel
        page, offset = divmod(slot, self._page_slots)
        return _visits(*self._key, page)[offset] == channel

    def note(self, slot: int, channel: int, delivered: bool) -> None:
        if delivered:
            self._state.channel, self._state.until = channel, slot + 1 + self._linger

    def is_held_open(self, slot: int, channel: int) -> bool:
        return slot < self._state.until and channel == self._state.channel

    def stays_open(self, start: int, delivered: bytes) -> int:
        return self._leaves_at(0, self._state.until - start, delivered)

    def closed_slots(self, start: int, channel: int, delivered: bytes) -> bytearray:
        closed = bytearray(b"\1" * len(delivered))
        at, until = 0, max(self._state.until - start, 0)
        if channel != self._state.channel:
            at = until
        while at < len(closed):
            if at == until:  # it is hopping
                at = self._next_visit(start + at, channel) - start
                until = at + 1
            end = min(self._leaves_at(at, until, delivered), len(closed))
            closed[at:end] = bytes(max(end - at, 0))
            at = until = max(end, at)
        return closed

    def note_block(self, start: int, channel: int, delivered: bytes) -> None:
        last = delivered.rfind(1)
        self.note(start + last, channel, last >= 0)

    def _next_visit(self, slot: int, channel: int) -> int:
        page, offset = divmod(slot, self._page_slots)
        while (found := _visits(*self._key, page).find(channel, offset)) < 0:
            page, offset = page + 1, 0
        return page * self._page_slots + found

    def _leaves_at(self, at: int, until: int, delivered: bytes) -> int:
        """Where in a block a receiver leaves that is there from `at` to `until`, at the least."""
        if (first := delivered.find(1, at, until)) < 0 or not self._linger:
            return until
        silence = delivered.find(bytes(min(self._linger, len(delivered))), first)
        return len(delivered) if silence < 0 else silence + self._linger


@lru_cache(maxsize=512)
def _visits(channel_count: int, seed: int, site: int, page: int) -> bytes:
    """The channel that a hopping receiver visits in each slot of a page of rounds."""
    rounds = np.tile(np.arange(channel_count, dtype=np.uint8), (_ROUNDS_A_PAGE, 1))
    return generator(seed, Stream.RECEIVER, site, page).permuted(rounds, axis=1).tobytes()
