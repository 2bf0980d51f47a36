"""CSMA on one channel, as under Zigbee and Thread. It learns nothing, and needs an installer.

Its radio does the work: it senses the carrier, backs off and tries again.
"""

from pydantic import Field, StrictInt

from airlink.limits import MAX_SLOT
from airlink.plan import Plan
from radio_node.policy import Parameters, Policy, Schedule


class CsmaParameters(Parameters):
    """Where the installer puts the network."""

    channel: StrictInt | None = Field(
        None,
        description="The channel's number. Left out, each receiver takes the free channel that is "
        "best for its worst sender at the start.",
    )


class Csma(Policy):
    """Stays on the channel that it and its receiver were put on."""

    Parameters = CsmaParameters
    help_needed = ("installer",)

    def run(self) -> Schedule:
        assert self.hops
        while True:
            yield Plan(self.hops, MAX_SLOT)
