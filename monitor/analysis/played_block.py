"""A block of results, with all that the measures and the checks read from it."""

from dataclasses import dataclass

import numpy as np

from airlink.plan import SILENT
from airlink.records import Block, Seat, exploiting
from monitor.analysis.cells import Cells
from monitor.analysis.conditions import SolvedConditions
from monitor.analysis.stretches import UNIT, Ints, Stretches, in_units

_DEAD = UNIT // 1000  # a link with less has no packets to lose a share of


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
    lost: Ints  # for each cell: how much of a slot other nodes took, in units
    sent: list[int]  # each node's slots with a transmission
    packets: Ints  # a row for each that ended, as in `PacketLog.ended`

    @classmethod
    def of(cls, block: Block, solved: SolvedConditions) -> "PlayedBlock":
        cells = Cells.of(block, solved.means)
        if solved.optimum:
            edges, worst = cells.edges, cells.table(cells.utility).min(axis=1)
        else:  # without a γ*, nothing asks who was worst off
            edges, worst = cells.edges[[0, -1]], np.zeros(1, np.int64)
        stretches = Stretches(edges[:-1], edges[1:] - edges[:-1], worst, solved.gamma_star)
        span = block.start, stretches.end, exploiting(block.reports, block.missed)
        lost, sent = _lost(cells, solved), cells.sums(cells.channels != SILENT).tolist()
        packets = np.array(block.packets.ended if block.packets else (), np.int64).reshape(-1, 5)
        return cls(block, solved, cells, stretches, *span, lost, sent, packets)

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


def _lost(cells: Cells, solved: SolvedConditions) -> Ints:
    whole: Ints = cells.collided * UNIT
    if not solved.conditions.graded:
        return whole
    alone = solved.means[cells.seats, cells.channels]
    share = in_units(np.maximum(1 - cells.utility / np.maximum(alone, 1), 0))
    return np.where((alone > _DEAD) & ~cells.unheard, share, whole)
