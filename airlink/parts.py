"""Splits a record that is too large for one message into parts, and joins them again."""

import base64
import zlib

from airlink.codec import RESULT
from airlink.limits import MAX_MESSAGE_BYTES
from airlink.records import Part, Result

_ENVELOPE_BYTES = 200  # room for the JSON around a part's data
_MOST_UNFINISHED_RECORDS = 4


def in_parts(run: str, seq: int, payload: bytes, most_bytes: int) -> list[bytes]:
    """Return the messages that carry a record: the payload itself if it fits, or else parts."""
    if len(payload) <= most_bytes:
        return [payload]
    text, size = base64.b64encode(zlib.compress(payload, 1)).decode(), most_bytes - _ENVELOPE_BYTES
    pieces = [text[first : first + size] for first in range(0, len(text), size)]
    return [RESULT.encode(Part(run, seq, n, len(pieces), data)) for n, data in enumerate(pieces)]


class Assembler:
    """Joins parts into records.

    Parts come in order or not at all. A record that lacks one is dropped, and the monitor fetches
    it again.
    """

    def __init__(self) -> None:
        self._unfinished: dict[tuple[str, int], list[str]] = {}

    def add(self, part: Part) -> Result | None:
        """Take one part, and return the record if this completes it."""
        key = part.run, part.seq
        pieces = self._unfinished.pop(key, [])[: part.index]
        if len(pieces) != part.index or sum(map(len, pieces)) > 2 * MAX_MESSAGE_BYTES:
            return None
        pieces.append(part.data)
        if len(pieces) < part.count:
            self._unfinished[key] = pieces
            if len(self._unfinished) > _MOST_UNFINISHED_RECORDS:
                del self._unfinished[next(iter(self._unfinished))]
            return None
        try:
            packed = base64.b64decode("".join(pieces))
            return RESULT.decode(zlib.decompressobj().decompress(packed, MAX_MESSAGE_BYTES + 1))
        except (zlib.error, ValueError):
            return None
