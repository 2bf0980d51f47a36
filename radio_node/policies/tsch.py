"""The channel hopping of IEEE 802.15.4 TSCH. It learns nothing, and needs a scheduler."""

from pydantic import Field, StrictInt, field_validator

from airlink.limits import MAX_SLOT
from airlink.plan import Plan
from radio_node.policy import Parameters, Policy, Schedule


class TschParameters(Parameters):
    """The channels that the scheduler may use."""

    hopping: list[StrictInt] | None = Field(
        None,
        min_length=1,
        description="The numbers of the channels to hop over, in order. Left out, all of them.",
    )

    @field_validator("hopping")
    @classmethod
    def _each_once(cls, hopping: list[int] | None) -> list[int] | None:
        if hopping and len(set(hopping)) < len(hopping):
            raise ValueError("name each channel once")
        return hopping


class Tsch(Policy):
    """Follows the hopping sequence that the scheduler gives it."""

    Parameters = TschParameters
    help_needed = ("scheduler",)

    def run(self) -> Schedule:
        assert self.hops
        while True:
            yield Plan(self.hops, MAX_SLOT)
