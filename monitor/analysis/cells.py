"""A block of results as arrays, with an entry for each cell that the block lists.

A node that stays silent has one cell, so the work follows the transmissions.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from airlink.errors import InputError
from airlink.native.structs import layout
from airlink.records import Block
from monitor.analysis import passes
from monitor.analysis.conditions import SolvedConditions
from monitor.analysis.passes import LATEST, PROGRAM, Options
from monitor.analysis.stretches import Floats, Ints

_CELL, _NODE = (layout(passes.Unpacking)[name][0] for name in ("cells", "nodes"))


class Cells:
    """The cells of one block, in order of time. A cell holds until its node's next.

    True means are whole numbers of units, and so are their sums.
    """

    def __init__(self, block: Block, solved: SolvedConditions) -> None:
        count, stretches, nodes = len(block.channels), len(block.lengths), len(solved.sites)
        rows, columns = solved.means.shape
        if rows != nodes or not fits(block, nodes, columns - 1):
            raise InputError(f"the journal is damaged: record {block.seq} does not fit the run")
        self.channels = np.asarray(block.channels, np.int16)
        self.collided = np.asarray(block.collided, np.uint8)
        self.lengths = np.asarray(block.lengths, np.int64)  # of the stretches
        self.edges, self.worst = np.empty(stretches + 1, np.int64), np.empty(stretches, np.int64)
        self.each: Any = np.empty(count, _CELL)
        self.nodes: Any = np.zeros(nodes, _NODE)
        options = Options(block.start, solved.conditions.graded, bool(solved.optimum))
        changes = np.empty((count, 3), np.int64)
        unheard = np.zeros(count * bool(block.unheard), np.bool_)
        unheard[block.unheard or slice(0)] = True
        means = np.asarray(block.means or (), np.float64)
        given: Any = solved.sites, solved.means, self.lengths, block.places(), self.channels
        given += self.collided, unheard, means, self.edges, self.each, self.nodes, self.worst
        PROGRAM.call(passes.unpack, passes.Unpacking._make((options, *given, changes)))
        self.changes = changes[: options.changes]
        self.lasts: Ints = self.nodes["last"]

    @property
    def utility(self) -> Ints:
        """The true mean of the channel that each cell plays."""
        utility: Ints = self.each["utility"]
        return utility

    def table(self, values: NDArray[Any]) -> NDArray[Any]:
        """A value of each cell, spread out with a row per stretch and a column per node."""
        return values[self.before(self.edges[1:])[:, LATEST]]

    def before(self, slots: Ints) -> Ints:
        """Each node's sums before each of these rising slots, laid out as `Summing.sums`."""
        sums = np.zeros((len(slots) + 1, 3, len(self.nodes)), np.int64)
        PROGRAM.call(passes.sum_before, passes.Summing._make((self.each, slots, sums)))
        return sums[:-1]

    def under_bursts(self, edges: Ints, calm_means: Floats, memory: Floats) -> Floats:
        """The sums between some slots that span the block, laid out as `Bursting.sums`."""
        sums = np.zeros((len(edges) - 1, 3, len(self.nodes)))
        given = self.each, self.channels, calm_means, memory, edges, sums
        PROGRAM.call(passes.sum_bursts, passes.Bursting._make(given))
        return sums


def fits(block: Block, nodes: int, channels: int) -> bool:
    """Whether a block's cells are whole and in range, on which the compiled passes rely."""
    count, lists = len(block.channels), (block.collided, block.means, block.cells)
    sizes = passes.Sizes(nodes, channels)
    if (
        len(block.lengths)
        and (block.cells is not None or count == nodes * len(block.lengths))
        and all(one is None or len(one) == count for one in lists)
        and (not block.unheard or 0 <= min(block.unheard) <= max(block.unheard) < count)
    ):
        given: Any = sizes, np.asarray(block.lengths, np.int64), block.places()
        given += np.asarray(block.channels, np.int16), np.asarray(block.collided, np.uint8)
        PROGRAM.call(passes.check, passes.Checking._make(given))
    return sizes.fits
