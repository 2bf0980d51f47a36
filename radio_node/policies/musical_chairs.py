"""Musical Chairs, of Rosenski, Shamir and Szlak (ICML 2016).

A node explores at random, estimates the number of nodes from how often it collided, and then tries
that many of its best channels until one is free. It stays there for good. The algorithm assumes
that all nodes rank the channels alike, and does not aim at fairness.
"""

import math

import numpy as np
from pydantic import Field

from airlink.limits import MAX_SLOT
from airlink.plan import EXPLOITATION, Feedback, Plan
from radio_node.policies.estimates import Estimates
from radio_node.policy import Parameters, Policy, Schedule


class MusicalChairsParameters(Parameters):
    """How long a node explores."""

    exploration_slots: int = Field(
        3000, ge=1, le=10_000_000, description="Slots of random play before taking a seat (T0)."
    )


class MusicalChairs(Policy):
    """The policy `musical-chairs`, which explores once and then keeps the first free channel."""

    Parameters = MusicalChairsParameters
    params: MusicalChairsParameters

    def __init__(
        self, channels: int, rng: np.random.Generator, params: MusicalChairsParameters
    ) -> None:
        super().__init__(channels, rng, params)
        self._estimates = Estimates(channels)

    def run(self) -> Schedule:
        self.report("exploration")
        explored = yield from self._estimates.explore(self.rng, self.params.exploration_slots)
        chairs = np.argsort(-self._estimates.means, kind="stable")[: self._count_nodes(explored)]
        self.report("matching")
        while True:
            chair = int(chairs[self.rng.integers(len(chairs))])
            tried = yield Plan(chair)
            if not (tried.collided or tried.missed):
                break
        self.report(EXPLOITATION)
        while True:
            yield Plan(chair, MAX_SLOT)

    def _count_nodes(self, explored: Feedback) -> int:
        """Estimate the number of nodes N from the collisions on M channels.

        A slot is clear with probability (1 − 1/M)^(N − 1).
        """
        played = explored.slots - explored.missed
        if self.channels == 1 or explored.collisions == played:
            return self.channels
        others = math.log(1 - explored.collisions / played) / math.log(1 - 1 / self.channels)
        return min(round(others) + 1, self.channels)
