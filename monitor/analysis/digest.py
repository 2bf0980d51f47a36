"""A fingerprint of every slot's channels and collision flags, whatever the blocks were.

It is SHA-256 over each change of a site's state, in order of slot and then site, as three
little-endian 64-bit integers (slot, site, state), followed by the number of slots. The state is
0 without a node, and otherwise 2 × (channel index + 2) + collided.
"""

import hashlib

import numpy as np
from numpy.typing import NDArray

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
        states = 2 * cells.channels + 4 + cells.collided
        first = np.zeros_like(self._states)
        first[sites] = states[cells.firsts]
        changed = np.flatnonzero(first != self._states)
        self._update(cells.edges[0], changed, first[changed])
        moves = np.empty(len(states), np.bool_)
        np.not_equal(states[1:], states[:-1], out=moves[1:])
        moves[cells.firsts] = False
        in_time = np.empty_like(cells.order)
        in_time[cells.order] = np.arange(len(in_time))
        moved = in_time[moves.take(in_time)]
        self._update(
            cells.starts.take(moved), sites.take(cells.seats.take(moved)), states.take(moved)
        )
        first[sites] = states[cells.lasts]
        self._states, self._slots = first, int(cells.edges[-1])

    def _update(self, slots: Ints, sites: Ints, states: NDArray[np.signedinteger]) -> None:
        changes = np.empty((len(sites), 3), "<i8")
        changes[:, 0], changes[:, 1], changes[:, 2] = slots, sites, states
        self._hash.update(changes.data)

    def hex(self) -> str:
        final = self._hash.copy()
        final.update(self._slots.to_bytes(8, "little"))
        return final.hexdigest()
