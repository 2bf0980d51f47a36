"""Answers monitors that lack records, and knows whether any is still catching up."""

from collections.abc import Iterator

from airlink.limits import SAFE_MESSAGE_BYTES
from airlink.parts import in_parts
from airlink.records import Fetch
from channel_broker.service.journal import Journal

_BATCH_BYTES = 2 * SAFE_MESSAGE_BYTES  # a keepalive's answer may have to wait behind it
_BATCH_RECORDS = 200
_PRESENT_SECONDS = 3.0  # a monitor that has not fetched for this long is taken as gone


class CatchUp:
    """Serves monitors' fetches from the journal."""

    def __init__(self, journal: Journal, most_bytes: int) -> None:
        self.progressed_at = -float("inf")  # when a monitor last asked for something new
        self._journal = journal
        self._most_bytes = most_bytes
        self._behind: dict[str, tuple[int, float]] = {}  # what each monitor asked for, and when

    def anyone_behind(self, now: float) -> bool:
        return any(now - at < _PRESENT_SECONDS for _, at in self._behind.values())

    def answer(self, fetch: Fetch, now: float) -> Iterator[bytes]:
        """Yield the messages of one bounded batch of records.

        A monitor that does not number its fetches cannot join parts, so it gets each record whole.
        """
        asked_for, _ = self._behind.pop(fetch.monitor, (-1, now))
        self._behind = {m: b for m, b in self._behind.items() if now - b[1] < _PRESENT_SECONDS}
        size = 0
        for seq, payload in enumerate(self._journal.payloads(fetch.seq), fetch.seq):
            whole = fetch.number is None
            yield from [payload] if whole else in_parts(fetch.run, seq, payload, self._most_bytes)
            size += len(payload)
            if size > _BATCH_BYTES or seq + 1 - fetch.seq == _BATCH_RECORDS:
                break
        if size:
            self._behind[fetch.monitor] = fetch.seq, now
            self.progressed_at = now if fetch.seq > asked_for else self.progressed_at
