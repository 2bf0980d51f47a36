"""A block of results as arrays, with an entry for each time that a node's state changes.

A node that stays silent has one entry, so the work follows the transmissions.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from airlink.records import Block
from monitor.analysis.stretches import Flags, Ints, Numbers, in_units


@dataclass(frozen=True, slots=True)
class Cells:
    """The cells of one block, node after node. A cell holds until its node's next."""

    order: Ints  # each cell's place in the block's own lists, which are in order of time
    seats: Ints
    stretches: Ints  # in which each begins
    starts: Ints
    lengths: Ints  # in slots
    channels: NDArray[np.int16]
    collided: Flags
    unheard: Flags
    utility: Ints  # the true mean of the channel played; 0 in a collision, unsent or unheard
    firsts: Ints  # this and the next: one cell for each node
    lasts: Ints
    edges: Ints  # the first slot of each stretch, and then the block's end

    @classmethod
    def of(cls, block: Block, means: Ints) -> "Cells":
        """`means` has a last column of zeros, which SILENT indexes."""
        nodes, places = len(means), block.places()
        edges = np.cumsum(np.concatenate(([block.start], block.lengths)))
        stretches = places // max(nodes, 1)
        seats = places - stretches * nodes
        order = seats.astype(np.min_scalar_type(nodes)).argsort(kind="stable")
        stretches, seats = stretches.take(order), seats.take(order)
        firsts = seats.searchsorted(np.arange(nodes + 1))
        starts, lasts = edges.take(stretches), firsts[1:] - 1
        channels = np.asarray(block.channels, np.int16).take(order)
        collided = np.asarray(block.collided, np.uint8).take(order).view(np.bool_)
        if block.means is None:
            # SILENT lands on the last column of the row before, which is 0 as well.
            utility = means.take(seats * means.shape[1] + channels)
            utility *= ~collided
        else:
            utility = in_units(block.means).take(order)
        unheard = np.zeros(len(order), np.bool_)
        if block.unheard:
            unheard[block.unheard] = True
            unheard = unheard.take(order)
            utility *= ~unheard
        lengths = _until_next(starts, lasts, edges[-1])
        states = channels, collided, unheard, utility
        return cls(order, seats, stretches, starts, lengths, *states, firsts[:-1], lasts, edges)

    def table(self, values: NDArray[Any]) -> NDArray[Any]:
        """A value of each cell, spread out with a row per stretch and a column per node."""
        count = len(self.edges) - 1
        spread = values.repeat(_until_next(self.stretches, self.lasts, count))
        return spread.reshape(len(self.lasts), count).T

    def sums(self, values: NDArray[Any]) -> Ints:
        """Each node's sum over the block of what its cells have in every slot."""
        return np.add.reduceat(values * self.lengths, self.firsts)

    def at(self, slots: Ints) -> Ints:
        """Each node's cell in these slots, with a row for each slot."""
        apart = self.edges[-1] - self.edges[0] + 1
        wanted = slots + apart * np.arange(len(self.lasts))[:, None]
        return (self.starts + apart * self.seats).searchsorted(wanted, side="right").T - 1

    def sums_before(self, values: Numbers, slots: Ints, cells: Ints | None = None) -> Numbers:
        """`sums` up to each of these rising slots, whose `cells` the caller may know already."""
        cells = self.at(slots) if cells is None else cells
        bounds = np.vstack((self.firsts, cells)).T
        between = np.add.reduceat(values * self.lengths, bounds.ravel())
        between = between.reshape(bounds.shape)[:, :-1]
        between[bounds[:, :-1] == cells.T] = 0  # reduceat gives an empty sum its first term
        begun = values[cells] * (slots[:, None] - self.starts[cells])
        sums: Numbers = between.cumsum(axis=1).T + begun
        return sums


def _until_next(starts: Ints, lasts: Ints, end: int) -> Ints:
    lengths = np.empty_like(starts)
    np.subtract(starts[1:], starts[:-1], out=lengths[:-1])
    lengths[lasts] = end - starts[lasts]
    return lengths
