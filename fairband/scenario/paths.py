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
_MOMENTS, _MOMENTS_OF_ALL = (32, 1024), 8192  # at which a moving site is looked at, and all are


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
    time_at: Floats  # with a column for each gateway: the share of the time that it is with it
    chances: Floats  # with a column for each of some moments: `arrives` on its best channel then

    @classmethod
    def of(cls, medium: Medium, slot: int, sites: Sequence[int], traffic: TrafficSettings) -> Self:
        air, heard = medium.air(slot, sites), listens(medium, sites, slot)
        numbers = (medium.gateway_at(slot, site) for site in sites)
        gateway = np.array([OWN_RECEIVER if one is None else one for one in numbers], np.int64)
        rates = [traffic.rate_at(medium.site_names[site], medium.slot_ms) for site in sites]
        on = np.array([*medium.gateways_on(slot), True])[gateway]
        arrives, back = air.means * heard, acknowledged(medium, slot, sites, air) * heard
        time_at = np.equal.outer(gateway, range(len(medium.gateways))).astype(np.float64)
        return cls(
            arrives,
            back,
            heard,
            gateway,
            on,
            np.array(rates),
            time_at,
            arrives.max(axis=1)[:, None],
        )

    def over(
        self, medium: Medium, slot: int, sites: Sequence[int], span: tuple[int, int]
    ) -> "Paths":
        """These paths, with those of the sites that move averaged over a stretch of time."""
        tracks = {row: track for row, site in enumerate(sites) if (track := medium.track_of(site))}
        if not tracks:
            return self
        count = int(np.clip(_MOMENTS_OF_ALL // len(tracks), *_MOMENTS))
        paths = Paths._make(
            one.copy() for one in self._replace(chances=self.chances.repeat(count, 1))
        )
        returns = np.divide(
            self.acknowledged, self.arrives, out=np.ones_like(self.arrives), where=self.arrives > 0
        )
        for row, track in tracks.items():
            means, gateways = medium.along(slot, sites[row], track.moments(*span, count))
            if gateways is not None:
                heard = _channels_of_gateways(medium)[gateways]
                means, paths.listens[row] = means * heard, heard.any(axis=0)
                paths.time_at[row] = np.bincount(gateways, minlength=len(medium.gateways)) / count
            paths.arrives[row], paths.chances[row] = means.mean(axis=0), means.max(axis=1)
            paths.acknowledged[row] = paths.arrives[row] * returns[row]
        return paths

    def rows(self, rows: Ints) -> "Paths":
        return Paths._make(column[rows] for column in self)

    def load_of(self, medium: Medium, number: int) -> GatewayLoad:
        """What these sites offer the gateway with this index."""
        gateway, slots = medium.gateways[number], 1000 / medium.slot_ms
        offered = float(self.rates @ self.time_at[:, number])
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


def listens(medium: Medium, sites: Sequence[int], slot: int = 0) -> Flags:
    """By site and channel: whether the receiver can be there. A fixed gateway stays on its own."""
    numbers = (medium.gateway_at(slot, site) for site in sites)
    return _channels_of_gateways(medium)[[OWN_RECEIVER if one is None else one for one in numbers]]


def _channels_of_gateways(medium: Medium) -> Flags:
    """With a last row for a site's own receiver."""
    numbers = medium.channel_numbers
    return np.array(
        [np.isin(numbers, one or numbers) for one in (*(g.channels for g in medium.gateways), None)]
    )
