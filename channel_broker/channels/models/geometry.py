"""Sites on a plane: a link budget gives the SNR of each, and what it takes in from the others."""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import count, islice
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from airlink.errors import InputError
from airlink.limits import MAX_CHANNELS, MAX_NODES, MAX_SITES
from airlink.section import Name, Section, unset
from channel_broker.channels.air import Air, Floats
from channel_broker.channels.draws import Stream, generator
from channel_broker.channels.gateways import ALONE, Deployment
from channel_broker.channels.interferers import MAX_INTERFERERS, InterferenceSource
from channel_broker.channels.keys import (
    MOST_DECIBELS,
    MOST_METRES,
    ChannelNumbers,
    Decibels,
    Megahertz,
    Point,
    channel_indices,
    refuse_repeats,
)
from channel_broker.channels.medium import Medium
from channel_broker.channels.models.overlap import first_overlap
from channel_broker.channels.models.radio import RadioMedium, RadioSection
from channel_broker.channels.physics.rates import db_to_ratio
from channel_broker.channels.physics.sinr import CarrierSense, LinkBudget, SinrAir
from channel_broker.channels.physics.spectrum import PLANS, ChannelPlan, likely_spacing_mhz
from channel_broker.channels.scripted import bad_event
from channel_broker.game.events import ChannelEvent, MeansEvent, MoveEvent

_THERMAL_NOISE_DBM_PER_HZ = -174
_LIGHT_METRES_PER_SECOND = 299_792_458
_DEFAULT_NODES = 4
_MOST_DEGREES = 360
_JAMMER_OVER_LINK_DB = 20

Length = Annotated[float, Field(ge=0, le=MOST_METRES)]
Loss = Annotated[float, Field(ge=0, le=MOST_DECIBELS)]


class Site(Section):
    """A transmitter and its receiver."""

    name: Name | None = Field(None, description="Left out, its place in the list, from 0.")
    tx: Point = Field(description="The transmitter's [x, y], in metres.")
    rx: Point | None = Field(
        None, description="The receiver's [x, y], in metres. Left out, the site has a gateway."
    )
    tx_power_dbm: Decibels | None = Field(
        None, description="This site's transmit power, in dBm, if it differs from the others'."
    )


class GeometrySection(RadioSection):
    """Positions, powers and a channel plan."""

    model: Literal["geometry"] = Field("geometry", description="Selects this model.")
    plan: Literal["802.15.4", "wifi-2.4", "custom"] = Field(
        "802.15.4", description="The channels: 11–26, 1–13, or those of `frequencies_mhz`."
    )
    channels: ChannelNumbers | None = Field(
        None, description="The plan's channel numbers to use. In a custom plan, what to call each."
    )
    frequencies_mhz: (
        Annotated[list[Megahertz], Field(min_length=1, max_length=MAX_CHANNELS)] | None
    ) = Field(None, description="The centre of each channel of a custom plan, in MHz.")
    bandwidth_mhz: Megahertz | None = Field(
        None, description="A channel's width, in MHz. Left out, 2 for 802.15.4 and 20 for Wi-Fi."
    )
    spacing_mhz: Megahertz | None = Field(
        None,
        exclude_if=unset,
        description="SINR rule: the distance from a channel to the adjacent one, in MHz. Left out, "
        "5, or in a custom plan its smallest gap, up to 5 MHz and 2.5 widths.",
    )
    sites: list[Site] = Field(
        [], max_length=MAX_SITES, description="Sites placed by hand. Further ones are drawn."
    )
    area_m: tuple[Length, Length] = Field(
        (100, 100), description="Drawn transmitters lie between [0, 0] and this [x, y], in metres."
    )
    link_m: tuple[Length, Length] = Field(
        (20, 40), description="The [shortest, longest] length of a drawn link, in metres."
    )
    tx_power_dbm: Decibels = Field(0, description="Transmit power with antenna gains, in dBm.")
    path_loss_exponent: float = Field(
        3, ge=1, le=10, description="The loss grows by 10 times this many dB per tenfold distance."
    )
    reference_loss_db: Loss | None = Field(
        None, description="The loss at 1 m, in dB. Left out, that of free space on each channel."
    )
    shadowing_db: float = Field(
        4, ge=0, le=30, description="Standard deviation of each path's loss on each channel, in dB."
    )
    noise_figure_db: Loss = Field(10, description="The receivers' noise figure, in dB.")
    rule: Literal["collision", "sinr"] = Field(
        "collision", description="Whether any overlap collides, or received powers decide."
    )
    capture_db: Decibels = Field(
        6, description="SINR rule: the least signal-to-interference ratio that survives, in dB."
    )
    leakage_db: list[Loss] = Field(
        [30, 50],
        max_length=MAX_CHANNELS,
        description="SINR rule: attenuation from the adjacent channel, the next, and so on, in dB.",
    )

    @field_validator("sites")
    @classmethod
    def _distinct_sites(cls, sites: list[Site]) -> list[Site]:
        refuse_repeats([site.name or str(index) for index, site in enumerate(sites)])
        return sites

    @field_validator("link_m")
    @classmethod
    def _shortest_first(cls, link_m: tuple[float, float]) -> tuple[float, float]:
        if link_m[0] > link_m[1]:
            raise ValueError("give the shortest length first")
        return link_m

    @model_validator(mode="after")
    def _plan_is_whole(self) -> Self:
        if self.phy and self.plan == "wifi-2.4":
            raise ValueError('phy = "802.15.4" is not for Wi-Fi channels; give Wi-Fi its rates')
        if self.plan != "custom":
            if self.frequencies_mhz:
                raise ValueError('frequencies_mhz needs plan = "custom"')
        elif not (self.frequencies_mhz and self.bandwidth_mhz):
            raise ValueError("a custom plan needs frequencies_mhz and bandwidth_mhz")
        elif self.channels and len(self.channels) != len(self.frequencies_mhz):
            raise ValueError("in a custom plan, channels needs one number for each frequency")
        else:
            refuse_repeats(self.frequencies_mhz)
        return self

    def setting_warnings(self) -> list[str]:
        keys = ("capture_db", "leakage_db", "spacing_mhz")
        unused = self._unused(self.rule != "sinr", 'rule = "sinr"', *keys)
        if self.plan == "802.15.4" and not (self.phy or self.rates):
            unused.append(
                "rates in bit/s are Shannon's bound, far beyond an 802.15.4 radio; "
                'channel.phy = "802.15.4" plays its packets'
            )
        return [*super().setting_warnings(), *unused]

    def receivers(self) -> dict[str, str]:
        placed = enumerate(self.sites)
        return {site.name or str(n): named_place(site.rx) for n, site in placed if site.rx}

    def build(
        self, seed: int, events: Sequence[ChannelEvent], deployment: Deployment = ALONE
    ) -> Medium:
        return GeometryMedium(self, seed, events, deployment)


class GeometryMedium(RadioMedium):
    """The medium of the geometry model, with log-distance path loss and log-normal shadowing."""

    def __init__(
        self,
        section: GeometrySection,
        seed: int,
        events: Sequence[ChannelEvent],
        deployment: Deployment,
    ) -> None:
        self._section = section
        # By site. Every change of conditions asks for these again.
        self._drawn_places: dict[int, Site] = {}
        self._own_shadowing: dict[int, Floats] = {}  # of the path to each gateway, or to its own
        self._plan = plan = _whole_plan(section)
        self.channel_numbers = section.channels or list(plan.numbers)
        # Everything is worked out for the whole plan, so dropping a channel changes no other.
        self._used = channel_indices(self.channel_numbers, plan.numbers, "channel.channels")
        self.site_names = _site_names(section.sites, deployment.nodes)
        self.default_nodes = len(section.sites) or min(_DEFAULT_NODES, len(self._used))
        self.rule = section.rule
        self._places_interferers = self.rule == "sinr"
        super().__init__(section, seed, events, deployment, plan.bandwidth_mhz)
        if self.rule == "sinr":
            self._check_interferers()

        hertz = np.array(plan.centres_mhz)[self._used] * 1e6
        self._reference_loss_db = 20 * np.log10(4 * math.pi * hertz / _LIGHT_METRES_PER_SECOND)
        if section.reference_loss_db is not None:
            self._reference_loss_db[:] = section.reference_loss_db
        bandwidth_db = 10 * math.log10(plan.bandwidth_mhz * 1e6)
        self._noise_dbm = _THERMAL_NOISE_DBM_PER_HZ + bandwidth_db + section.noise_figure_db

    def gateway_of(self, site: int) -> int | None:
        if site not in self._gateway_of and not self.first_place(site).rx:
            tx = np.array(self.first_place(site).tx)
            levels = self._over_noise_db(np.zeros(1), self._gateway_places - tx)
            self._gateway_of[site] = int((levels + self._shadowing_of(site)).sum(axis=1).argmax())
        return self._gateway_of.get(site)

    def _connect(self) -> None:
        """Check that every site and gateway has a place for its receiver, and only one."""
        for number, gateway in enumerate(self.gateways):
            if not gateway.position:
                raise InputError(f"gateways[{number}]: in a geometry, give its position")
        self._gateway_places = np.reshape([one.position for one in self.gateways], (-1, 2))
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

    def warnings(self, sites: Sequence[int]) -> list[str]:
        notes = [*self._short_links(sites), *super().warnings(sites)]
        if self.rule == "collision" and (overlap := first_overlap(self._plan, self._used)):
            notes.append(
                f"{overlap}, which the collision rule ignores; choose channel.channels that do "
                'not, or set channel.rule = "sinr"'
            )
        return notes

    def _short_links(self, sites: Sequence[int]) -> list[str]:
        """Warn of links under a metre long, which are most likely in another unit."""
        tx, rx, _ = self._layout(0, sites)
        metres = np.linalg.norm(tx - rx, axis=1)
        by_chance = [  # a drawn sender may land right beside its gateway
            site >= len(self._section.sites) and self.gateway_of(site) is not None for site in sites
        ]
        short = np.flatnonzero((metres < 1 - 1e-9) & ~np.array(by_chance, np.bool_))
        if not len(short):
            return []
        first = short[0]
        if sites[first] >= len(self._section.sites):
            cause = "channel.link_m is in metres"
        elif np.abs([tx[short], rx[short]]).max() <= _MOST_DEGREES:
            cause = "the positions are most likely degrees of latitude and longitude; give metres"
        else:
            cause = "tx and rx are in metres"
        return [
            f"{len(short)} of {len(sites)} links are shorter than a metre, and count as 1 m long "
            f"(site {self.site_names[sites[first]]} has {metres[first]:.2g} m): {cause}"
        ]

    def _saturation_advice(self, sites: Sequence[int]) -> str:
        if self._short_links(sites):
            return "check the links that are shorter than a metre"
        return super()._saturation_advice(sites)

    def sender_at(self, slot: int, site: int) -> tuple[list[float], float] | None:
        tx, _, power_dbm = self._layout(slot, [site])
        return tx[0].round(2).tolist(), float(power_dbm[0])

    def places(self, slot: int, sites: Sequence[int]) -> list[tuple[float, float, float, float]]:
        tx, rx, _ = self._layout(slot, sites)
        return [tuple(row) for row in np.hstack([tx, rx]).round(3).tolist()]

    def jammer(
        self, slot: int, sites: Sequence[int], position: Point | None, power_dbm: float | None
    ) -> dict[str, Any]:
        if self.rule != "sinr":
            return super().jammer(slot, sites, position, power_dbm)
        tx, rx, sent_dbm = self._layout(slot, sites or [0])
        position = position or tuple(rx.mean(axis=0).round(1).tolist())
        if power_dbm is None:
            wanted = self._over_noise_db(sent_dbm, tx - rx)
            at_0_dbm = self._over_noise_db(np.zeros(1), rx - position)
            enough = math.ceil((wanted - at_0_dbm).max()) + _JAMMER_OVER_LINK_DB
            power_dbm = min(max(enough, -MOST_DECIBELS), MOST_DECIBELS)
        return {"position": position, "power_dbm": power_dbm}

    def _check_interferers(self) -> None:
        for number, settings, _ in self._interferers:
            if settings.position is None:
                raise InputError(f"channel.interferers[{number}]: the SINR rule needs its position")

    def _check_event(self, event: MoveEvent | MeansEvent) -> None:
        if not isinstance(event, MoveEvent):
            return super()._check_event(event)
        self._check_site(event)
        coordinates = (*(event.tx or ()), *(event.rx or ()))
        if not coordinates:
            raise bad_event(event, "give a new tx, a new rx, or both")
        site = self.site_names.index(event.site)
        if event.rx and (site in self._gateway_of or not self.first_place(site).rx):
            raise bad_event(event, f"site {event.site} reports to a gateway, which cannot move")
        if max(map(abs, coordinates)) > MOST_METRES:
            raise bad_event(event, f"a coordinate may be at most {MOST_METRES:,.0f} m from 0")
        return None

    def _snr_db(self, slot: int, sites: Sequence[int]) -> Floats:
        tx, rx, power_dbm = self._layout(slot, sites)
        paths = [self._shadowing_of(site)[self.gateway_of(site) or 0] for site in sites]
        shadowing = np.reshape(paths, (-1, len(self._used)))
        return self._over_noise_db(power_dbm, tx - rx) + shadowing

    def _air_under(
        self, interferers: Sequence[InterferenceSource], slot: int, sites: Sequence[int]
    ) -> Air:
        if self.rule == "collision":
            return super()._air_under(interferers, slot, sites)
        tx, rx, power_dbm = self._layout(slot, sites)
        senders = np.concatenate(
            [tx, np.reshape([s.settings.position for s in interferers], (-1, 2))]
        )
        power_dbm = np.append(
            power_dbm, [interferer.settings.power_dbm for interferer in interferers]
        )
        # The interferers' paths lie after those of the first sites, and before the others.
        paths = [site + MAX_INTERFERERS * (site >= MAX_NODES) for site in sites]
        paths += [MAX_NODES + interferer.number for interferer in interferers]

        def heard_at(place: Floats, shadowing_db: Floats) -> Floats:
            """The power that arrives at a place from each node, and then each interferer."""
            return db_to_ratio(self._over_noise_db(power_dbm, senders - place) + shadowing_db)

        def table(columns: Iterable[Floats]) -> tuple[Floats, Floats]:
            """Those of each site side by side: from the nodes, and from the interferers."""
            heard = np.empty((len(paths), len(sites), len(self._used)))
            for row, column in enumerate(columns):
                heard[:, row] = column
            return heard[: len(sites)], heard[len(sites) :]

        @cache
        def at_gateway(number: int) -> Floats:
            """A sender's path to a gateway is the same, whether it is signal or interference."""
            shadowing = self._shadowing_db(Stream.CROSS_SHADOWING, MAX_SITES + number, paths)
            shadowing[: len(sites)] = [self._shadowing_of(site)[number] for site in sites]
            return heard_at(self._gateway_places[number], shadowing)

        def at_receiver(site: int, place: Floats) -> Floats:
            if (gateway := self.gateway_of(site)) is not None:
                return at_gateway(gateway)
            return heard_at(place, self._shadowing_db(Stream.CROSS_SHADOWING, site, paths))

        def at_sender(site: int, place: Floats) -> Floats:
            return heard_at(place, self._shadowing_db(Stream.LISTENER_SHADOWING, site, paths))

        def carrier_sense() -> CarrierSense:
            """What each site hears at its transmitter, from which another node may be hidden."""
            return CarrierSense(*table(map(at_sender, sites, tx)))

        leakage = self._plan.leakage(self._section.leakage_db)[np.ix_(self._used, self._used)]
        budget = LinkBudget(self._snr_db(slot, sites), *table(map(at_receiver, sites, rx)), leakage)
        capture = self._capture(self._section.capture_db)
        return SinrAir(budget, interferers, capture, self._reward_model, carrier_sense)

    def first_place(self, site: int) -> Site:
        """A site before any move: as the scenario places it, or else as the seed draws it."""
        section = self._section
        if site < len(section.sites):
            return section.sites[site]
        if site in self._drawn_places:
            return self._drawn_places[site]
        drawn = generator(self.seed, Stream.POSITION, site)
        x, y = drawn.uniform(0, section.area_m).tolist()
        length, angle = drawn.uniform(*section.link_m), drawn.uniform(0, math.tau)
        rx = x + length * math.cos(angle), y + length * math.sin(angle)
        self._drawn_places[site] = Site.model_construct(tx=(x, y), rx=None if self.gateways else rx)
        return self._drawn_places[site]

    def _layout(self, slot: int, sites: Sequence[int]) -> tuple[Floats, Floats, Floats]:
        """The transmitters, receivers and powers of these sites, after the moves up to `slot`."""
        tx, rx = np.empty((2, len(sites), 2))
        power_dbm = np.full(len(sites), self._section.tx_power_dbm, np.float64)
        for row, site in enumerate(sites):
            placed, gateway = self.first_place(site), self.gateway_of(site)
            tx[row], rx[row] = placed.tx, placed.rx or self._gateway_places[gateway]
            if placed.tx_power_dbm is not None:
                power_dbm[row] = placed.tx_power_dbm
        rows = {self.site_names[site]: row for row, site in enumerate(sites)}
        for event in self._events_until(slot):
            if isinstance(event, MoveEvent) and event.site in rows:
                row = rows[event.site]
                tx[row], rx[row] = event.tx or tx[row], event.rx or rx[row]
        return tx, rx, power_dbm

    def _over_noise_db(self, power_dbm: Floats, offsets: Floats) -> Floats:
        """The SNR over these distances before shadowing, with a last axis for the channel."""
        metres = np.maximum(np.linalg.norm(offsets, axis=-1), 1)
        level = power_dbm - 10 * self._section.path_loss_exponent * np.log10(metres)
        budget: Floats = level[..., None] - self._reference_loss_db - self._noise_dbm
        return budget

    def _shadowing_of(self, site: int) -> Floats:
        """That of a site's path to each gateway, or else to its own receiver, by channel."""
        if site not in self._own_shadowing:
            paths = list(range(len(self.gateways) or 1))
            self._own_shadowing[site] = self._shadowing_db(Stream.SHADOWING, site, paths)
        return self._own_shadowing[site]

    def _shadowing_db(self, stream: Stream, receiver: int, paths: list[int]) -> Floats:
        """Draw the shadowing of some paths to one receiver, indexed by [path, channel]."""
        shape = max(paths, default=0) + 1, len(self._plan.numbers)
        normal = generator(self.seed, stream, receiver).standard_normal(shape)
        return normal[paths][:, self._used] * self._section.shadowing_db


def named_place(point: tuple[float, float]) -> str:
    """A position as a scenario would write it."""
    return f"[{point[0] + 0:.10g}, {point[1] + 0:.10g}]"


def _whole_plan(section: GeometrySection) -> ChannelPlan:
    """Return the channel plan, including the channels that the scenario does not use."""
    if section.frequencies_mhz and section.bandwidth_mhz:
        numbers = section.channels or list(range(len(section.frequencies_mhz)))
        band = section.frequencies_mhz, section.bandwidth_mhz
        plan = ChannelPlan(numbers, *band, likely_spacing_mhz(*band))
    else:
        plan = PLANS[section.plan]
    return plan._replace(
        bandwidth_mhz=section.bandwidth_mhz or plan.bandwidth_mhz,
        spacing_mhz=section.spacing_mhz or plan.spacing_mhz,
    )


def _site_names(placed: Sequence[Site], nodes: int) -> list[str]:
    """Name all sites: first those placed by hand, then the drawn ones by number."""
    names = [site.name or str(index) for index, site in enumerate(placed)]
    free = (name for name in map(str, count(len(names))) if name not in names)
    return [*names, *islice(free, max(MAX_NODES, nodes, len(names)) - len(names))]
