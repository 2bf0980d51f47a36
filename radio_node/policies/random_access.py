"""The baseline that learns nothing: a channel drawn anew for every slot."""

from airlink.limits import MAX_PIECE
from airlink.plan import Plan
from radio_node.policy import Policy, Schedule


class RandomAccess(Policy):
    """A policy that plays a uniformly random channel in every slot."""

    def run(self) -> Schedule:
        while True:
            yield Plan(self.rng.integers(self.channels, size=MAX_PIECE), MAX_PIECE)
