"""Wraps a channel model's air in the radio effects that have no state."""

from collections.abc import Sequence

from channel_broker.channels.air import Air
from channel_broker.channels.draws import SiteDraws, Stream
from channel_broker.channels.medium import Medium
from channel_broker.radio.acknowledgements import AcknowledgedAir


def air_as_heard(medium: Medium, slot: int, sites: Sequence[int]) -> Air:
    """The medium's air, with the rewards and flags that the scenario's radios get."""
    air = medium.air(slot, sites)
    if medium.radio.feedback == "ack":
        air = AcknowledgedAir(air, SiteDraws(medium.seed, Stream.ACKNOWLEDGEMENT, sites))
    return air
