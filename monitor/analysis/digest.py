"""A fingerprint of every slot's channels and collision flags, whatever the blocks were.

It is SHA-256 over each change of a site's state, in order of slot and then site, as three
little-endian 64-bit integers (slot, site, state), followed by the number of slots. The state is
0 without a node, and otherwise 2 × (channel index + 2) + collided.
"""

import hashlib
import struct
import threading

from monitor.analysis.cells import Cells
from monitor.analysis.stretches import Ints

_CHANGE = struct.Struct("<3q")
_WORTH_A_THREAD = 20_000  # changes


class Digest:
    """A running hash of all slots so far."""

    def __init__(self) -> None:
        self._hash = hashlib.sha256()
        self._states: dict[int, int] = {}  # by site
        self._slots = 0
        self._hashing: threading.Thread | None = None

    def add(self, cells: Cells, sites: Ints) -> None:
        seated, states, start = sites.tolist(), cells.each["state"], int(cells.edges[0])
        first = dict.fromkeys(self._states, 0)
        first.update(zip(seated, states[: len(seated)].tolist(), strict=True))
        changed = sorted(first.items() - self._states.items())
        self._finished().update(b"".join(_CHANGE.pack(start, *change) for change in changed))
        later = cells.changes.astype("<i8", copy=False).data
        if len(later) < _WORTH_A_THREAD:
            self._hash.update(later)
        else:  # on another core, while the next block is played
            (hashing := threading.Thread(target=self._hash.update, args=(later,))).start()
            self._hashing = hashing
        self._states = dict(zip(seated, states[cells.lasts].tolist(), strict=True))
        self._slots = int(cells.edges[-1])

    def hex(self) -> str:
        final = self._finished().copy()
        final.update(self._slots.to_bytes(8, "little"))
        return final.hexdigest()

    def _finished(self) -> "hashlib._Hash":
        if self._hashing:
            self._hashing.join()
        return self._hash
