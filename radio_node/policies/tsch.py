"""The channel hopping of IEEE 802.15.4 TSCH. It learns nothing, and needs a scheduler."""

from airlink.errors import InputError
from airlink.limits import MAX_SLOT
from airlink.plan import Plan
from radio_node.policy import Policy, Schedule


class Tsch(Policy):
    """Follows the hopping sequence that the scheduler gives it."""

    help_needed = ("scheduler",)

    def run(self) -> Schedule:
        if self.hops is None:
            raise InputError("tsch got no offset: the channel broker schedules it from 0.3 on")
        while True:
            yield Plan(self.hops, MAX_SLOT)
