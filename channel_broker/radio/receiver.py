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
        page, offset = divmod(max(slot, state.until), self._page_slots)
        while (found := _visits(*self._key, page).find(channel, offset)) < 0:
            page, offset = page + 1, 0
        return page * self._page_slots + found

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
        left, linger = self._state.until - start, self._linger
        if (first := delivered.find(1, 0, left)) < 0:
            return left
        silence = delivered.find(bytes(linger), first) if linger < len(delivered) else -1
        return len(delivered) if silence < 0 else silence + linger

    def note_block(self, start: int, channel: int, delivered: bytes) -> None:
        last = delivered.rfind(1)
        self.note(start + last, channel, last >= 0)


@lru_cache(maxsize=512)
def _visits(channel_count: int, seed: int, site: int, page: int) -> bytes:
    """The channel that a hopping receiver visits in each slot of a page of rounds."""
    rounds = np.tile(np.arange(channel_count, dtype=np.uint8), (_ROUNDS_A_PAGE, 1))
    return generator(seed, Stream.RECEIVER, site, page).permuted(rounds, axis=1).tobytes()
