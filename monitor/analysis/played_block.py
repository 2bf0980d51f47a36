"""A block of results, with all that the measures and the checks read from it."""

from dataclasses import dataclass

import numpy as np

from airlink.plan import SILENT
from airlink.records import Block, Seat, exploiting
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
    stretches: Stretches
    start: int
    end: int
    exploiting: bool
    lost: Ints  # as in `stretches`: how much of a slot other nodes took, in units
    sent: list[int]  # each node's slots with a transmission
    packets: Ints  # a row for each that ended, as in `PacketLog.ended`

    @classmethod
    def of(cls, block: Block, solved: SolvedConditions) -> "PlayedBlock":
        stretches = Stretches.of(block, solved.means, solved.gamma_star)
        exploits = exploiting(block.reports, block.missed)
        lost, sent = (
            _lost(block, stretches, solved),
            stretches.lengths @ (stretches.channels != SILENT),
        )
        packets = np.array(block.packets.ended if block.packets else (), np.int64).reshape(-1, 5)
        span = block.start, stretches.end
        return cls(block, solved, stretches, *span, exploits, lost, sent.tolist(), packets)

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


def _lost(block: Block, stretches: Stretches, solved: SolvedConditions) -> Ints:
    whole: Ints = stretches.collided * UNIT
    if not solved.conditions.graded:
        return whole
    alone = solved.means[np.arange(len(solved.means)), stretches.channels]
    share = in_units(np.maximum(1 - stretches.utility / np.maximum(alone, 1), 0))
    graded = alone > _DEAD
    graded[np.divmod(np.array(block.unheard, np.int64), len(solved.means))] = False
    return np.where(graded, share, whole)
