"""A block of results, with all that the measures and the checks read from it."""

from dataclasses import dataclass

import numpy as np

from airlink.records import Block, Seat, exploiting
from monitor.analysis.game import Game
from monitor.analysis.stretches import Ints, Stretches


class NotRecordedError(LookupError):
    """The block does not tell what was drawn up to a slot."""


@dataclass(frozen=True, slots=True)
class Played:
    block: Block
    game: Game
    stretches: Stretches
    start: int
    end: int
    exploiting: bool

    @classmethod
    def of(cls, block: Block, game: Game) -> "Played":
        stretches = Stretches.of(block, game.means, game.gamma_star)
        exploits = exploiting(block.reports, block.missed)
        return cls(block, game, stretches, block.start, stretches.end, exploits)

    @property
    def seats(self) -> list[Seat]:
        return self.game.conditions.seats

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
