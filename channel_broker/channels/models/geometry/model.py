"""Sites on a plane: a link budget gives the SNR of each, and what it takes in from the others."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from airlink.errors import InputError
from airlink.section import suggest
from channel_broker.channels.air import Air, Floats, Ints
from channel_broker.channels.building import rays
from channel_broker.channels.building.motion import Motion
from channel_broker.channels.building.rays import TOUCHING_M
from channel_broker.channels.building.roaming import Handovers, handovers
from channel_broker.channels.building.tracks import Track
from channel_broker.channels.building.walls import metres_to_walls
from channel_broker.channels.gateways import ALONE, Deployment
from channel_broker.channels.interferers import InterferenceSource
from channel_broker.channels.keys import MOST_DECIBELS, MOST_METRES, Point, channel_indices
from channel_broker.channels.medium import Medium, Shift
from channel_broker.channels.models.geometry import doubts
from channel_broker.channels.models.geometry.budget import Budget
from channel_broker.channels.models.geometry.keys import GeometryKeys
from channel_broker.channels.models.geometry.placement import Placement
from channel_broker.channels.models.geometry.propagation import Propagation
from channel_broker.channels.models.overlap import first_overlap
from channel_broker.channels.models.radio import RadioMedium
from channel_broker.channels.physics.rates import db_to_ratio
from channel_broker.channels.physics.sinr import CarrierSense, LinkBudget, SinrAir
from channel_broker.channels.scripted import bad_event
from channel_broker.channels.spectrum import ChannelPlan
from channel_broker.draws import Stream
from channel_broker.events import ChannelEvent, MeansEvent, MoveEvent

_DEFAULT_NODES = 4
_JAMMER_OVER_LINK_DB = 20


class GeometrySection(GeometryKeys):
    """Positions, powers, walls and a channel plan."""

    def build(
        self, seed: int, events: Sequence[ChannelEvent], deployment: Deployment = ALONE
    ) -> Medium:
        return GeometryMedium(self, seed, events, deployment)


class GeometryMedium(RadioMedium):
    """The medium of the geometry model. `building/` has its parts."""

    def __init__(
        self,
        section: GeometrySection,
        seed: int,
        events: Sequence[ChannelEvent],
        deployment: Deployment,
    ) -> None:
        self._section, self._plan = section, section.whole_plan()
        # Every change of conditions asks for these again.
        self._own_shadowing: dict[int, Floats] = {}
        self._handovers: dict[tuple[int, bytes], Handovers] = {}
        self.channel_numbers = section.channels or list(self._plan.numbers)
        self._used = channel_indices(self.channel_numbers, self._plan.numbers, "channel.channels")
        self.placement = Placement(section, seed, events, deployment)
        self.propagation = Propagation(section, seed, self._plan, self._used)
        self.site_names, self.noise_dbm = self.placement.site_names, self.propagation.noise_dbm
        self.default_nodes = self.placement.default_nodes or min(_DEFAULT_NODES, len(self._used))
        self.rule = section.rule
        self._places_interferers = self.rule == "sinr"
        super().__init__(section, seed, events, deployment, self._plan.bandwidth_mhz)
        for one in self._interferers if self._places_interferers else ():
            if one.settings.position is None:
                raise InputError(
                    f"channel.interferers[{one.number}]: the SINR rule needs its position"
                )

    def gateway_of(self, site: int) -> int | None:
        if site not in self._gateway_of and not self.placement.first_place(site).rx:
            [tx] = self.placement.transmitters(-1, [site])
            levels = self.propagation.snr_db(np.zeros(1), self.placement.gateways(-1), tx)
            if site in self.placement.tracks:
                levels += self.propagation.shadowing_at_db(self._gateway_ends, tx)
            else:
                levels += self._shadowing_of(site)
            self._gateway_of[site] = int(levels.sum(axis=1).argmax())
        return self._gateway_of.get(site)

    def gateway_at(self, slot: int, site: int) -> int | None:
        changes = self.handovers_of(slot, site)
        return int(changes.at(slot)) if changes else self.gateway_of(site)

    def gateways_visited(self, slot: int, site: int) -> list[int]:
        changes = self.handovers_of(slot, site)
        return np.unique(changes.gateways).tolist() if changes else []

    def gateway_places(self, slot: int) -> list[tuple[float, float] | None]:
        return [(x, y) for x, y in self.placement.gateways(slot).tolist()]

    def handovers_of(self, slot: int, site: int) -> Handovers | None:
        """Those of a moving site that no gateway lists, among the gateways as they now stand."""
        if site not in self._roaming:
            return None
        places, on = self.placement.gateways(slot), np.array(self.gateways_on(slot))
        if (key := (site, places.tobytes() + on.tobytes())) not in self._handovers:
            track = self.placement.tracks[site]
            steps = track.at(track.steps)
            levels = np.full((len(steps), len(places)), -np.inf)
            for number in np.flatnonzero(on if on.any() else ~on).tolist():
                heard = self.propagation.snr_db(0, steps, places[number])
                heard += self.propagation.shadowing_at_db(self._gateway_ends[number], steps)
                levels[:, number] = heard.mean(axis=1)
            self._handovers[key] = handovers(track, levels, self._section.handover_db)
        return self._handovers[key]

    def track_of(self, site: int) -> Track | None:
        return self.placement.tracks.get(site) if self.placement.smooth else None

    def motion(self, slot: int, sites: Sequence[int]) -> Motion | None:
        tracks = {row: track for row, site in enumerate(sites) if (track := self.track_of(site))}
        if not tracks:
            return None
        sinr, propagation = self.rule == "sinr", self.propagation
        budget = self._budget(slot, sites, self._switched_on(slot) if sinr else ())
        return Motion(
            tracks,
            {row: one for row in tracks if (one := self.handovers_of(slot, sites[row]))},
            budget.tx,
            np.vstack([budget.rx, budget.gateway_places]),
            budget.powers_dbm,
            propagation.walls,
            propagation.field,
            propagation.channels,
            propagation.db_a_decade,
            propagation.snr_at_a_metre_db,
            *(budget.side_by_side(budget.at_gateway, len(self.gateways)) if sinr else (None, None)),
        )

    def along(self, slot: int, site: int, moments: Ints) -> tuple[Floats, Ints | None]:
        places = self.placement.tracks[site].at(moments)
        if (gateway := self.gateway_of(site)) is None:
            rx, gateways = self.placement.own_receivers(slot, [site]), None
            ends: Any = rays.end_of(rays.OWN_RECEIVER, site)
        else:
            changes = self.handovers_of(slot, site)
            gateways = changes.at(moments) if changes else np.full(len(moments), gateway)
            rx, ends = self.placement.gateways(slot)[gateways], self._gateway_ends[gateways]
        snr_db = self.propagation.snr_db(self.placement.powers_dbm([site]), places, rx)
        snr_db += self.propagation.shadowing_at_db(ends, places)
        return self.means_alone(slot, snr_db, gateways, site), gateways

    def means_alone(
        self, slot: int, snr_db: Floats, gateways: Ints | None, site: int = 0
    ) -> Floats:
        """The true means of senders with these levels, at gateways or else at a site's receiver."""
        interferers = self._switched_on(slot)
        if self.rule == "collision":
            return Air(self._reward_model, db_to_ratio(snr_db), snr_db, interferers).means
        budget = self._budget(slot, [site] * (gateways is None), interferers)
        if gateways is None:
            outside = budget.side_by_side(budget.at_receiver, 1)[1].repeat(len(snr_db), axis=1)
        else:
            outside = budget.side_by_side(budget.at_gateway, len(self.gateways))[1][:, gateways]
        return self._sinr_air(budget, snr_db, (outside[:0], outside), interferers).means

    def next_shift(self, slot: int) -> int | None:
        coming = super().next_shift(slot), self.placement.next_step(slot)
        return min((one for one in coming if one is not None), default=None)

    def shifts_at(self, slot: int) -> list[Shift]:
        steps = self.placement.next_step(slot - 1) == slot
        return super().shifts_at(slot) + [Shift("drift", "sites move on")] * steps

    def warnings(self, sites: Sequence[int]) -> list[str]:
        notes = [*self._short_links(sites), *self._wall_doubts(sites), *super().warnings(sites)]
        if movement := self._section.movement:
            notes += [
                f"the movement file has no node {site}, so site {self.site_names[site]} stands at "
                "a place that the seed draws; its nodes count from 0"
                for site in sites
                if len(self._section.sites) <= site < len(movement) and not movement[site]
            ][:1]
        if self.rule == "collision" and (overlap := first_overlap(self._plan, self._used)):
            notes.append(
                f"{overlap}, which the collision rule ignores; choose channel.channels that do "
                'not, or set channel.rule = "sinr"'
            )
        return notes

    def sender_at(self, slot: int, site: int) -> tuple[list[float], float] | None:
        budget = self._budget(slot, [site])
        return budget.tx[0].round(2).tolist(), float(budget.powers_dbm[0])

    def wall_loss_db(self, slot: int, site: int) -> float:
        if not self._section.walls or site in self.placement.tracks:
            return 0
        budget = self._budget(slot, [site])
        return float(self.propagation.wall_loss_db(budget.tx, budget.rx)[0])

    def places(self, slot: int, sites: Sequence[int]) -> list[tuple[float, float, float, float]]:
        budget = self._budget(slot, sites)
        return [tuple(row) for row in np.hstack([budget.tx, budget.rx]).round(3).tolist()]

    def jammer(
        self, slot: int, sites: Sequence[int], position: Point | None, power_dbm: float | None
    ) -> dict[str, Any]:
        if self.rule != "sinr":
            return super().jammer(slot, sites, position, power_dbm)
        budget = self._budget(slot, sites or [0])
        if not position:  # amid the receivers, but not on a wall, which would weaken nothing
            near = (budget.rx.mean(axis=0) + np.array([[0, 0], [0.1, 0.1], [0.1, 0.2]])).round(1)
            free = (
                at
                for at in near
                if (metres_to_walls(self.propagation.walls, at) > TOUCHING_M).all()
            )
            position = tuple(next(free, near[0]).tolist())
        if power_dbm is None:
            wanted = self.propagation.snr_db(budget.powers_dbm, budget.tx, budget.rx)
            at_0_dbm = self.propagation.snr_db(np.zeros(1), budget.rx, np.array(position))
            enough = math.ceil((wanted - at_0_dbm).max()) + _JAMMER_OVER_LINK_DB
            power_dbm = min(max(enough, -MOST_DECIBELS), MOST_DECIBELS)
        return {"position": position, "power_dbm": power_dbm}

    def _channel_plan(self) -> ChannelPlan | None:
        return self._plan

    def _connect(self) -> None:
        """Check that every site and gateway has a place for its receiver, and only one."""
        for number, gateway in enumerate(self.gateways):
            if not gateway.position:
                raise InputError(f"gateways[{number}]: in a geometry, give its position")
        for site, placed in enumerate(self._section.sites):
            if not (placed.rx or self.gateways):
                raise InputError(f"channel.sites[{site}]: give its rx, or add [[gateways]]")
            if placed.rx and site in self._gateway_of:
                gateway = self.gateways[self._gateway_of[site]]
                if placed.rx != gateway.position:
                    raise InputError(
                        f"channel.sites[{site}].rx: the site reports to gateway "
                        f"{gateway.name!r}, which stands elsewhere; leave rx out"
                    )
        free = (s for s in self.placement.tracks.keys() - self._gateway_of if self.gateways[1:])
        self._roaming = {site for site in free if not self.placement.first_place(site).rx}

    def _check_event(self, event: MoveEvent | MeansEvent) -> None:
        if not isinstance(event, MoveEvent):
            return super()._check_event(event)
        self._check_site(event)
        coordinates = (*(event.tx or ()), *(event.rx or ()), *(event.position or ()))
        if not coordinates:
            raise bad_event(event, "give a new tx, a new rx, or both")
        if max(map(abs, coordinates)) > MOST_METRES:
            raise bad_event(event, f"a coordinate may be at most {MOST_METRES:,.0f} m from 0")
        if event.site is None:
            if event.gateway not in (names := [one.name for one in self.gateways]):
                hint = suggest(event.gateway or "", names)
                raise bad_event(event, f"there is no gateway {event.gateway!r}; {hint}")
            return None
        site = self.site_names.index(event.site)
        if event.rx and (site in self._gateway_of or not self.placement.first_place(site).rx):
            raise bad_event(event, f"site {event.site} reports to a gateway; move that instead")
        if event.tx and site in self.placement.tracks:
            raise bad_event(event, f"site {event.site} follows its path, and cannot be moved")
        return None

    def _short_links(self, sites: Sequence[int]) -> list[str]:
        budget, drawn = self._budget(0, sites), [s >= len(self._section.sites) for s in sites]
        tracks, by_chance = self.placement.tracks, []
        for row, site in enumerate(sites):
            if site in tracks:  # it may pass right by its receiver, so its farthest place counts
                places = tracks[site].places
                budget.tx[row] = places[np.hypot(*(places - budget.rx[row]).T).argmax()]
            drawn[row] &= site not in tracks
            by_chance.append(drawn[row] and self.gateway_of(site) is not None)
        names = [self.site_names[site] for site in sites]
        return doubts.of_short_links(names, budget.tx, budget.rx, drawn, by_chance)

    def _wall_doubts(self, sites: Sequence[int]) -> list[str]:
        if not (self._section.walls and sites):
            return []
        budget, tracks, radios = self._budget(0, sites), self.placement.tracks, dict[str, Floats]()
        for site, tx, rx in zip(sites, budget.tx, budget.rx, strict=True):
            name, gateway = f"site {self.site_names[site]}", self.gateway_of(site)
            radios |= {} if site in tracks else {name: tx}
            radios |= {f"the receiver of {name}": rx} if gateway is None else {}
        for one, place in zip(self.gateways, budget.gateway_places, strict=True):
            radios[f"gateway {one.name}"] = place
        for _, settings, *_ in self._interferers if self._places_interferers else ():
            radios[f"interferer {settings.name}"] = np.array(settings.position)
        visited = np.vstack([*radios.values(), *(track.places for track in tracks.values())])
        return [*doubts.of_walls(self._section, self.propagation, radios, visited)]

    def _saturation_advice(self, sites: Sequence[int]) -> str:
        if self._short_links(sites):
            return "check the links that are shorter than a metre"
        return super()._saturation_advice(sites)

    def _snr_db(self, slot: int, sites: Sequence[int]) -> Floats:
        return self._budget(slot, sites).snr_db()

    def _air_under(
        self, interferers: Sequence[InterferenceSource], slot: int, sites: Sequence[int]
    ) -> Air:
        if self.rule == "collision":
            return super()._air_under(interferers, slot, sites)
        budget = self._budget(slot, sites, interferers)
        heard = budget.side_by_side(budget.at_receiver, len(sites))
        return self._sinr_air(budget, budget.snr_db(), heard, interferers)

    def _sinr_air(
        self,
        budget: Budget,
        snr_db: Floats,
        heard: tuple[Floats, Floats],
        interferers: Sequence[InterferenceSource],
    ) -> SinrAir:
        return SinrAir(
            LinkBudget(snr_db, *heard, self._leakage),
            interferers,
            self._capture(self._section.capture_db),
            self._reward_model,
            lambda: CarrierSense(*budget.side_by_side(budget.at_transmitter, len(budget.tx))),
        )

    def _budget(
        self, slot: int, sites: Sequence[int], interferers: Sequence[InterferenceSource] = ()
    ) -> Budget:
        gateways = [self.gateway_at(slot, site) for site in sites]
        return Budget(
            self.placement, self.propagation, slot, sites, gateways, interferers, self._shadowing_of
        )

    def _shadowing_of(self, site: int) -> Floats:
        """That of a site's path to each gateway, or else to its own receiver, by channel."""
        if site not in self._own_shadowing:
            paths = list(range(len(self.gateways) or 1))
            drawn = self.propagation.drawn_shadowing_db(Stream.SHADOWING, site, paths)
            self._own_shadowing[site] = drawn
        return self._own_shadowing[site]

    @cached_property
    def _gateway_ends(self) -> Ints:
        return np.array([rays.end_of(rays.GATEWAY, n) for n in range(len(self.gateways))], np.int64)

    @cached_property
    def _leakage(self) -> Floats:
        return self._plan.leakage(self._section.leakage_db)[np.ix_(self._used, self._used)]
