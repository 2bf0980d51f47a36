"""The levels between the sites, the gateways and the interferers of a geometry in one slot."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np

from airlink.limits import MAX_NODES, MAX_SITES
from channel_broker.channels.air import Floats
from channel_broker.channels.building import rays
from channel_broker.channels.interferers import MAX_INTERFERERS, InterferenceSource
from channel_broker.channels.models.geometry.placement import Placement
from channel_broker.channels.models.geometry.propagation import Propagation
from channel_broker.channels.physics.rates import db_to_ratio
from channel_broker.draws import Stream


class Budget:
    """What arrives where. Powers are multiples of the noise, by sender and then by channel.

    The senders are the sites, and then the interferers. A path between fixed places has shadowing
    that is drawn once. Any other has that of its moving end's place, or its sender's if both move.
    """

    def __init__(
        self,
        placement: Placement,
        propagation: Propagation,
        slot: int,
        sites: Sequence[int],
        gateways: Sequence[int | None],
        interferers: Sequence[InterferenceSource],
        own_shadowing: Callable[[int], Floats],
    ) -> None:
        """`own_shadowing` gives that of a site's path to each gateway, or else to its receiver."""
        self._propagation, self._own_shadowing = propagation, own_shadowing
        self._sites, self._gateways, self._interferers = sites, gateways, interferers
        self.gateway_places = placement.gateways(slot)
        self.tx, self.rx = placement.transmitters(slot, sites), placement.own_receivers(slot, sites)
        for row, gateway in enumerate(gateways):
            if gateway is not None:
                self.rx[row] = self.gateway_places[gateway]
        self.powers_dbm = placement.powers_dbm(sites)
        self._moving = [row for row, site in enumerate(sites) if site in placement.tracks]
        self.at_gateway = cache(self._at_gateway)

    def snr_db(self) -> Floats:
        """Of each site at its receiver."""
        own = zip(self._sites, self._gateways, strict=True)
        shadowing = np.reshape(
            [self._own_shadowing(site)[gateway or 0] for site, gateway in own],
            (-1, len(self._propagation.channels)),
        )
        if moving := self._moving:
            ends = [*map(self._receiver_end, moving)]
            shadowing[moving] = self._propagation.shadowing_at_db(ends, self.tx[moving])
        return self._propagation.snr_db(self.powers_dbm, self.tx, self.rx) + shadowing

    def at_receiver(self, row: int) -> Floats:
        if (gateway := self._gateways[row]) is not None:
            return self.at_gateway(gateway)
        shadowing = self._drawn(Stream.CROSS_SHADOWING, self._sites[row])
        return self._heard(self.rx[row], self._receiver_end(row), shadowing)

    def at_transmitter(self, row: int) -> Floats:
        """What a site hears where it stands, from which another node may be hidden."""
        shadowing = self._drawn(Stream.LISTENER_SHADOWING, self._sites[row])
        if row in self._moving:
            ends = [rays.end_of(rays.TRANSMITTER, site) for site in self._sites]
            ends += [rays.end_of(rays.INTERFERER, one.number) for one in self._interferers]
            shadowing = self._propagation.shadowing_at_db(ends, self.tx[row])
        return self._heard(self.tx[row], rays.end_of(rays.TRANSMITTER, self._sites[row]), shadowing)

    def side_by_side(self, at: Callable[[int], Floats], count: int) -> tuple[Floats, Floats]:
        """Some of those tables as [sender, receiver, channel]: from nodes, and from interferers."""
        heard = np.empty((len(self._paths), count, len(self._propagation.channels)))
        for column in range(count):
            heard[:, column] = at(column)
        return heard[: len(self._sites)], heard[len(self._sites) :]

    def _at_gateway(self, number: int) -> Floats:
        """A sender's path to a gateway is the same, whether it is signal or interference."""
        shadowing = self._drawn(Stream.CROSS_SHADOWING, MAX_SITES + number)
        for row, site in enumerate(self._sites):
            shadowing[row] = self._own_shadowing(site)[number]
        end = rays.end_of(rays.GATEWAY, number)
        return self._heard(self.gateway_places[number], end, shadowing)

    def _receiver_end(self, row: int) -> int:
        if (gateway := self._gateways[row]) is None:
            return rays.end_of(rays.OWN_RECEIVER, self._sites[row])
        return rays.end_of(rays.GATEWAY, gateway)

    def _heard(self, place: Floats, end: int, shadowing: Floats) -> Floats:
        if moving := self._moving:
            shadowing[moving] = self._propagation.shadowing_at_db(end, self.tx[moving])
        places, powers_dbm, shares = self._senders
        return db_to_ratio(self._propagation.snr_db(powers_dbm, places, place) + shadowing) * shares

    def _drawn(self, stream: Stream, receiver: int) -> Floats:
        return self._propagation.drawn_shadowing_db(stream, receiver, self._paths)

    @cached_property
    def _paths(self) -> list[int]:
        """The interferers' paths lie after those of the first sites, and before the others."""
        paths = [site + MAX_INTERFERERS * (site >= MAX_NODES) for site in self._sites]
        return paths + [MAX_NODES + one.number for one in self._interferers]

    @cached_property
    def _senders(self) -> tuple[Floats, Floats, Floats]:
        """Their places, their powers, and the share of those in each channel."""
        others = [one.settings for one in self._interferers]
        places = np.concatenate([self.tx, np.reshape([one.position for one in others], (-1, 2))])
        shares = np.ones((len(places), len(self._propagation.channels)))
        for row, one in enumerate(self._interferers, len(self._sites)):
            shares[row] = one.shares
        return places, np.append(self.powers_dbm, [one.power_dbm for one in others]), shares
