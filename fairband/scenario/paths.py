"""What lies between senders and their receivers under traffic, before any slot is played."""

from collections.abc import Sequence
from typing import NamedTuple, Self, TypedDict

import numpy as np

from channel_broker.channels.air import Flags, Floats, Ints
from channel_broker.channels.medium import Medium
from channel_broker.channels.way_back import acknowledged
from channel_broker.radio.traffic import TrafficSettings

OWN_RECEIVER = -1  # in place of a gateway's index

_ROUNDING = 1e-9


class GatewayLoad(TypedDict):
    """A gateway, and the packets that its sites offer it."""

    name: str
    receiver: str
    radios: int
    channels: list[int]  # of a fixed one
    offered_per_second: float
    capacity_per_second: float
    load: float  # the one over the other


class Paths(NamedTuple):
    """Each array has a row for each site, and each table a column for each channel."""

    arrives: Floats  # the chance of a lone try while the receiver is on; 0 where it never listens
    acknowledged: Floats  # the chance that its sender then hears so as well
    listens: Flags
    gateway: Ints
    on: Flags  # whether the receiver is switched on
    rates: Floats  # packets a slot

    @classmethod
    def of(cls, medium: Medium, slot: int, sites: Sequence[int], traffic: TrafficSettings) -> Self:
        air, heard = medium.air(slot, sites), listens(medium, sites)
        numbers = (medium.gateway_of(site) for site in sites)
        gateway = np.array([OWN_RECEIVER if one is None else one for one in numbers], np.int64)
        periods = [traffic.period_at(medium.site_names[site], medium.slot_ms) for site in sites]
        on = np.array([*medium.gateways_on(slot), True])[gateway]
        back = acknowledged(medium, slot, sites, air)
        return cls(air.means * heard, back * heard, heard, gateway, on, 1 / np.array(periods))

    def rows(self, rows: Ints) -> "Paths":
        return Paths._make(column[rows] for column in self)

    def load_of(self, medium: Medium, number: int) -> GatewayLoad:
        """What these sites offer the gateway with this index."""
        gateway, slots = medium.gateways[number], 1000 / medium.slot_ms
        offered = float(self.rates[self.gateway == number].sum())
        return {
            "name": gateway.name,
            "receiver": gateway.receiver,
            "radios": gateway.radios,
            "channels": gateway.channels,
            "offered_per_second": round(offered * slots, 9),
            "capacity_per_second": round(gateway.radios * slots, 9),
            "load": round(offered / gateway.radios, 9),
        }


def is_overloaded(load: float | Floats) -> Flags:
    """Whether a gateway is offered more than a packet a slot for each radio."""
    return np.asarray(load) > 1 + _ROUNDING


def listens(medium: Medium, sites: Sequence[int]) -> Flags:
    """By site and channel: whether the receiver can be there. A fixed gateway stays on its own."""
    table = np.ones((len(sites), len(medium.channel_numbers)), np.bool_)
    fixed = {
        n: np.isin(medium.channel_numbers, one.channels)
        for n, one in enumerate(medium.gateways)
        if one.channels
    }
    for row, site in enumerate(sites):
        if (number := medium.gateway_of(site)) in fixed:
            table[row] = fixed[number]
    return table
