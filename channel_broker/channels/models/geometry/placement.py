"""Where the sites and the gateways of a geometry are in each slot."""

import math
from collections.abc import Sequence
from itertools import count, islice

import numpy as np

from airlink.errors import InputError
from airlink.limits import MAX_NODES
from airlink.wording import counted
from channel_broker.channels.air import Floats
from channel_broker.channels.building.tracks import MAX_TRACK_KM, Track
from channel_broker.channels.gateways import Deployment
from channel_broker.channels.models.geometry.keys import GeometryKeys, Site
from channel_broker.draws import Stream, generator
from channel_broker.events import ChannelEvent, MoveEvent


class Placement:
    """The places of everything, by the scenario's keys, its seed, its paths and its moves.

    Links with traffic move smoothly. Busy links move in steps, since each place has its own γ*.
    """

    def __init__(
        self, keys: GeometryKeys, seed: int, events: Sequence[ChannelEvent], deployment: Deployment
    ) -> None:
        self._keys, self._seed, self._gateways = keys, seed, deployment.gateways
        self._moves = sorted((e for e in events if isinstance(e, MoveEvent)), key=lambda e: e.slot)
        self._first_places: dict[int, Site] = {}  # every change of conditions asks again
        self.default_nodes = len(keys.sites) or len(keys.movement)
        sites = max(len(keys.sites), deployment.nodes) or len(keys.movement)
        self.site_names = _site_names(keys.sites, sites)
        self.tracks = _tracks(keys, sites, deployment.slot_ms)
        self.smooth = deployment.traffic
        slots = min((track.step_slots for track in self.tracks.values()), default=math.inf)
        self._step = 1 if self.smooth or slots == math.inf else max(int(slots), 1)

    def first_place(self, site: int) -> Site:
        """A site before any move: as the scenario places it, or else as the seed draws it."""
        if site < len(self._keys.sites):
            return self._keys.sites[site]
        if site not in self._first_places:
            drawn = generator(self._seed, Stream.POSITION, site)
            x, y = drawn.uniform(0, self._keys.area_m).tolist()
            if site in self.tracks:
                x, y = self.tracks[site].at(0).tolist()
            length, angle = drawn.uniform(*self._keys.link_m), drawn.uniform(0, math.tau)
            rx = (
                None
                if self._gateways
                else (x + length * math.cos(angle), y + length * math.sin(angle))
            )
            self._first_places[site] = Site.model_construct(tx=(x, y), rx=rx)
        return self._first_places[site]

    def transmitters(self, slot: int, sites: Sequence[int]) -> Floats:
        """A row of x and y for each of these sites. A slot of -1 lies before all moves."""
        moved = {e.site: e.tx for e in self._moves if e.tx and e.slot <= slot}
        now = max(slot, 0) // self._step * self._step
        places = np.empty((len(sites), 2))
        for row, site in enumerate(sites):
            if site in self.tracks:
                places[row] = self.tracks[site].at(now)
            else:
                places[row] = moved.get(self.site_names[site]) or self.first_place(site).tx
        return places

    def own_receivers(self, slot: int, sites: Sequence[int]) -> Floats:
        """The same for their receivers, with NaN for a site that has no `rx`."""
        moved = {e.site: e.rx for e in self._moves if e.rx and e.slot <= slot}
        places = (moved.get(self.site_names[s]) or self.first_place(s).rx for s in sites)
        return np.reshape([place or (np.nan, np.nan) for place in places], (-1, 2))

    def gateways(self, slot: int) -> Floats:
        moved = {e.gateway: e.position for e in self._moves if e.position and e.slot <= slot}
        places = [moved.get(one.name) or one.position for one in self._gateways]
        return np.array(places, np.float64).reshape(-1, 2)

    def powers_dbm(self, sites: Sequence[int]) -> Floats:
        own = (self.first_place(site).tx_power_dbm for site in sites)
        return np.array([self._keys.tx_power_dbm if p is None else p for p in own], np.float64)

    def next_step(self, slot: int) -> int | None:
        """The first slot after this one in which a busy link has another place."""
        if self.smooth or not self.tracks:
            return None
        last = min(one.stays_until(slot - slot % self._step) for one in self.tracks.values())
        return None if last == math.inf else (int(last) // self._step + 1) * self._step


def _tracks(keys: GeometryKeys, sites: int, slot_ms: float) -> dict[int, Track]:
    """By site. Raises InputError."""
    if len(keys.movement) > sites:
        raise InputError(
            f"channel.movement_file: it moves node {len(keys.movement) - 1}, and the scenario has "
            f"only {counted(sites, 'site')}. Node 0 is the first site; add sites, or raise `nodes`"
        )
    tracks = {n: Track(path, slot_ms, loop=False) for n, path in enumerate(keys.movement) if path}
    for number, site in enumerate(keys.sites):
        place = f"channel.sites[{number}]"
        if site.path and number in tracks:
            raise InputError(
                f"{place}: it has a path, and is node {number} of the movement file too"
            )
        if site.path:
            tracks[number] = Track(site.path, slot_ms, loop=site.loop)
        elif not (site.tx or number in tracks):
            unmoved = f", since the movement file has no node {number}" * bool(keys.movement)
            raise InputError(f"{place}: give its tx or its path{unmoved}")
    if (kilometres := sum(one.metres for one in tracks.values()) / 1000) > MAX_TRACK_KM:
        raise InputError(
            f"channel: the sites' paths add up to {kilometres:,.0f} km, and the limit is "
            f"{MAX_TRACK_KM:,}. A path that repeats counts once with loop = true"
        )
    return tracks


def _site_names(placed: Sequence[Site], sites: int) -> list[str]:
    """Name all sites: first those placed by hand, then the drawn ones by number."""
    names = [site.name or str(index) for index, site in enumerate(placed)]
    free = (name for name in map(str, count(len(names))) if name not in names)
    return [*names, *islice(free, max(MAX_NODES, sites) - len(names))]
