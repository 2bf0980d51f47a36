"""A block of results, with all that the measures and the checks read from it."""

from dataclasses import dataclass

import numpy as np

from airlink.records import Block, Seat, exploiting
from monitor.analysis.cells import Cells
from monitor.analysis.conditions import SolvedConditions
from monitor.analysis.stretches import Ints, Stretches


class NotRecordedError(LookupError):
    """The block does not tell what was drawn up to a slot."""


@dataclass(frozen=True, slots=True)
class PlayedBlock:
    """A block, unpacked into arrays, beside the conditions under which it was played."""

    block: Block
    solved: SolvedConditions
    cells: Cells
    stretches: Stretches
    start: int
    end: int
    exploiting: bool
    packets: Ints  # a row for each that ended, as in `PacketLog.ended`

    @classmethod
    def of(cls, block: Block, solved: SolvedConditions) -> "PlayedBlock":
        cells = Cells(block, solved)
        stretches = Stretches(cells.edges[:-1], cells.lengths, cells.worst, solved.gamma_star)
        span = block.start, int(cells.edges[-1]), exploiting(block.reports, block.missed)
        packets = np.array(block.packets.ended if block.packets else (), np.int64).reshape(-1, 5)
        return cls(block, solved, cells, stretches, *span, packets)

    @property
    def seats(self) -> list[Seat]:
        return self.solved.conditions.seats

    @property
    def slots(self) -> int:
        return self.end - self.start

    def drawn_before(self, slots: Ints) -> Ints:
        """Each node's drawn reward in this block before each of these slots, in millionths."""
        block, nodes = self.block, len(self.seats)
        known = np.array([self.start, *block.cuts, self.end])
        rows = np.searchsorted(known, slots)
        if (known[rows] != slots).any():
            raise NotRecordedError
        sums = np.array([0] * nodes + block.cut_rewards + block.rewards, dtype=np.int64)
        return sums.reshape(-1, nodes)[rows]
