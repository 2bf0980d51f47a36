"""A fingerprint of every slot's channels and collision flags, whatever the blocks were.

It is SHA-256 over each change of a site's state, in order of slot and then site, as three
little-endian 64-bit integers (slot, site, state), followed by the number of slots. The state is
0 without a node, and otherwise 2 × (channel index + 2) + collided.
"""

import hashlib

import numpy as np

from airlink.limits import MAX_NODES
from monitor.analysis.cells import Cells
from monitor.analysis.stretches import Ints


class Digest:
    """A running hash of all slots so far."""

    def __init__(self) -> None:
        self._hash = hashlib.sha256()
        self._states = np.zeros(MAX_NODES, dtype=np.int64)
        self._slots = 0

    def add(self, cells: Cells, sites: Ints) -> None:
        nodes = np.concatenate((np.arange(len(sites)), cells.lasts))
        first, last = np.zeros((2, MAX_NODES), np.int64)
        states = 2 * cells.channels[nodes] + 4 + cells.collided[nodes]
        first[sites], last[sites] = states.reshape(2, -1)
        changed = np.flatnonzero(first != self._states)
        start = np.column_stack((np.full_like(changed, cells.edges[0]), changed, first[changed]))
        for changes in start, cells.changes:
            self._hash.update(changes.astype("<i8", copy=False).data)
        self._states, self._slots = last, int(cells.edges[-1])

    def hex(self) -> str:
        final = self._hash.copy()
        final.update(self._slots.to_bytes(8, "little"))
        return final.hexdigest()
