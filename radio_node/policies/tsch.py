"""The channel hopping of IEEE 802.15.4 TSCH. It learns nothing, and needs a scheduler."""

from airlink.limits import MAX_SLOT
from airlink.plan import Plan
from radio_node.policy import Policy, Schedule


class Tsch(Policy):
    """Follows the hopping sequence that the scheduler gives it."""

    help_needed = ("scheduler",)

    def run(self) -> Schedule:
        assert self.hops
        while True:
            yield Plan(self.hops, MAX_SLOT)
