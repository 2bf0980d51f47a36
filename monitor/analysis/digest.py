"""A fingerprint of every slot's channels and collision flags, whatever the blocks were.

It is SHA-256 over each change of a site's state, in order of slot and then site, as three
little-endian 64-bit integers (slot, site, state), followed by the number of slots. The state is
0 without a node, and otherwise 2 × (channel index + 2) + collided.
"""

import hashlib

import numpy as np
from numpy.typing import NDArray

from airlink.limits import MAX_NODES
from monitor.analysis.stretches import Ints, Stretches


class Digest:
    """A running hash of all slots so far."""

    def __init__(self) -> None:
        self._hash = hashlib.sha256()
        self._states = np.zeros(MAX_NODES, dtype=np.int64)
        self._slots = 0

    def add(self, stretches: Stretches, sites: Ints) -> None:
        states = (2 * stretches.channels.astype(np.int16) + 4 + stretches.collided).copy("C")
        first = np.zeros_like(self._states)
        first[sites] = states[0]
        changed = np.flatnonzero(first != self._states)
        self._update(np.full_like(changed, stretches.starts[0]), changed, first[changed])
        if len(states) > 1:
            moved = np.flatnonzero(states[1:] != states[:-1])
            rows = moved // len(sites)
            slots, nodes = stretches.starts[1:].take(rows), moved - rows * len(sites)
            self._update(slots, sites.take(nodes), states[1:].take(moved))
        first[sites] = states[-1]
        self._states, self._slots = first, stretches.end

    def _update(self, *columns: NDArray[np.signedinteger]) -> None:
        self._hash.update(np.column_stack(columns).astype("<i8", copy=False).data)

    def hex(self) -> str:
        final = self._hash.copy()
        final.update(self._slots.to_bytes(8, "little"))
        return final.hexdigest()
