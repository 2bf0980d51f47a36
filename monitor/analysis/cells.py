"""A block of results as arrays, with an entry for each cell that the block lists.

A node that stays silent has one cell, so the work follows the transmissions.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from airlink.errors import InputError
from airlink.limits import MAX_SLOT
from airlink.native.structs import layout
from airlink.plan import SILENT
from airlink.records import Block
from monitor.analysis.conditions import SolvedConditions
from monitor.analysis.passes import PROGRAM, Options, Summing, Unpacking, sum_before, unpack
from monitor.analysis.stretches import Floats, Ints


class Cells:
    """The cells of one block, in order of time. A cell holds until its node's next.

    True means are whole numbers of units, and so are their sums, which floats hold exactly.
    """

    def __init__(self, block: Block, solved: SolvedConditions) -> None:
        self._places, nodes = block.places(), len(solved.sites)
        rows, columns = solved.means.shape
        if rows != nodes or not fits(block, nodes, columns - 1):
            raise InputError(f"the journal is damaged: record {block.seq} does not fit the run")
        count = len(self._places)
        self.edges: Ints = np.cumsum(np.concatenate(([block.start], block.lengths)))
        self.channels = np.asarray(block.channels, np.int16)
        self.collided = np.asarray(block.collided, np.uint8)
        unheard = np.zeros(count, np.bool_)
        unheard[block.unheard] = True
        self.seats, self.starts, self.lengths = spans = np.empty((3, count), np.int64)
        # The true mean of the channel played, and how much of a slot other nodes took.
        self.utility, self.lost = values = np.empty((2, count))
        self.nodes: Any = np.zeros(nodes, layout(Unpacking)["nodes"][0])  # of `NodeSums`
        self.worst = np.zeros(len(block.lengths), np.int64)  # it stays 0 without a γ*
        changes = np.empty((count, 3), np.int64)
        options = Options(solved.conditions.graded, bool(solved.optimum))
        given: Any = solved.sites, solved.means, self.edges, self._places, self.channels
        given += self.collided, unheard, np.asarray(block.means or (), np.float64)
        state = Unpacking._make((options, *given, *spans, *values, self.nodes, self.worst, changes))
        PROGRAM.bind(unpack, state)()
        self.changes = changes[: options.changes]
        self.lasts: Ints = self.nodes["last"]

    def table(self, values: NDArray[Any]) -> NDArray[Any]:
        """A value of each cell, spread out with a row per stretch and a column per node."""
        return values[self.before(self.utility, self.edges[1:])[1]]

    def sums_before(self, values: Floats, slots: Ints) -> Ints:
        """Each node's sum of a true mean before each of these rising slots."""
        return self.before(values, slots)[0].astype(np.int64)

    def before(self, values: Floats, slots: Ints) -> tuple[Floats, Ints]:
        """The same for any values, and each node's cell just before each slot."""
        shape = len(slots) + 1, len(self.nodes)
        sums, cells = np.zeros(shape), np.zeros(shape, np.int64)
        given = self.seats, self.starts, self.lengths, values, slots
        state = Summing._make((*given, sums, cells, sums[-1], cells[-1]))
        PROGRAM.bind(sum_before, state)()
        return sums[:-1], cells[:-1]


def fits(block: Block, nodes: int, channels: int) -> bool:
    """Whether a block's cells are whole and in range, on which the compiled passes rely."""
    count, places, most = len(block.channels), block.places(), nodes * len(block.lengths)
    # The first stretch lists every node, and the places rise within the table.
    return bool(
        (count == most or block.cells is not None)
        and len(places) == count
        and len(block.lengths)
        and np.array_equal(places[:nodes], np.arange(nodes))
        and (places[1:] > places[:-1]).all()
        and (places[-1:] < most).all()
        and all(one is None or len(one) == count for one in (block.collided, block.means))
        and _within(block.lengths, 1, MAX_SLOT)
        and _within(block.channels, SILENT, channels - 1)
        and _within(block.collided, 0, 1)
        and _within(block.unheard, 0, count - 1)
    )


def _within(values: Any, lowest: int, highest: int) -> bool:
    values = np.asarray(values)
    return not len(values) or bool(lowest <= values.min() and values.max() <= highest)
