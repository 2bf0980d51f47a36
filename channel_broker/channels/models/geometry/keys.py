"""The `[channel]` keys of a geometry."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from airlink.limits import MAX_CHANNELS, MAX_SITES
from airlink.section import Name, Section, refuse_repeats, unset
from channel_broker.channels.building.tracks import MAX_WAYPOINTS, Waypoint, fault_of
from channel_broker.channels.building.walls import (
    MAX_WALL_PIECES,
    MaterialOrLoss,
    Wall,
    refuse_too_many,
)
from channel_broker.channels.keys import (
    MOST_METRES,
    ChannelNumbers,
    Decibels,
    Loss,
    Megahertz,
    Point,
)
from channel_broker.channels.models.radio import RadioSection
from channel_broker.channels.spectrum import PLANS, ChannelPlan, likely_spacing_mhz

_SHADOWING_DISTANCE_M, _HANDOVER_DB, _FACES_M = 5, 3, 0.5

Length = Annotated[float, Field(ge=0, le=MOST_METRES)]
Waypoints = Annotated[list[Waypoint], Field(max_length=MAX_WAYPOINTS)]


class Site(Section):
    """A transmitter and its receiver."""

    name: Name | None = Field(None, description="Left out, its place in the list, from 0.")
    tx: Point | None = Field(
        None,
        exclude_if=unset,
        description="The transmitter's [x, y], in metres. A site that moves needs none.",
    )
    rx: Point | None = Field(
        None, description="The receiver's [x, y], in metres. Left out, the site has a gateway."
    )
    tx_power_dbm: Decibels | None = Field(
        None, description="This site's transmit power, in dBm, if it differs from the others'."
    )
    path: Waypoints = Field(
        [],
        exclude_if=unset,
        description="In place of `tx`: the [seconds, x, y] between which the transmitter moves.",
    )
    loop: bool = Field(
        False, exclude_if=unset, description="Whether the path repeats. It must end where it began."
    )

    @model_validator(mode="after")
    def _path_can_be_meant(self) -> Self:
        if self.path and self.tx:
            raise ValueError("give a site either its tx or its path, which begins with a place")
        if fault := fault_of(self.path, jumps=False):
            raise ValueError(f"path: {fault}")
        if self.loop and len(self.path) < 2:
            raise ValueError(
                "loop needs a path of two waypoints or more; a movement file cannot repeat"
            )
        if self.loop and self.path[0][1:] != self.path[-1][1:]:
            raise ValueError(
                f"a loop must end where it began, at {named_place(self.path[0][1:])}; add a "
                "waypoint with the time at which it is back"
            )
        return self


class GeometryKeys(RadioSection):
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
    walls: Annotated[list[Wall], AfterValidator(refuse_too_many)] = Field(
        [],
        max_length=MAX_WALL_PIECES,
        exclude_if=unset,
        description="They weaken every path that crosses them.",
    )
    floor_plan_file: str | None = Field(
        None, exclude_if=unset, description="A DXF drawing, whose lines are further walls."
    )
    floor_plan_layers: dict[str, MaterialOrLoss] = Field(
        {},
        exclude_if=unset,
        description="The layers of that drawing that hold walls, each with a material or its dB.",
    )
    floor_plan_unit: Literal["m", "cm", "mm", "in", "ft"] | None = Field(
        None, exclude_if=unset, description="The drawing's unit. Left out, the one that it states."
    )
    floor_plan_origin: tuple[float, float] | None = Field(
        None,
        exclude_if=unset,
        description="The drawing's [x, y], in its own unit, that is [0, 0] for your sites.",
    )
    floor_plan_thickness_m: float = Field(
        _FACES_M,
        ge=0,
        le=10,
        exclude_if=lambda metres: metres == _FACES_M,
        description="The `thickness_m` of its walls, since most drawings show both faces.",
    )
    movement_file: str | None = Field(
        None,
        exclude_if=unset,
        description="A BonnMotion or ns-2 file. Its node 0 is the first site, and so on.",
    )
    movement: list[Waypoints] = Field(
        [],
        max_length=MAX_SITES,
        exclude_if=unset,
        description="What that file holds: the [seconds, x, y] of each node.",
    )
    shadowing_distance_m: float = Field(
        _SHADOWING_DISTANCE_M,
        ge=0.01,
        le=MOST_METRES,
        exclude_if=lambda metres: metres == _SHADOWING_DISTANCE_M,
        description="How far a moving site goes before its shadowing is another, in metres.",
    )
    handover_db: Loss = Field(
        _HANDOVER_DB,
        exclude_if=lambda margin: margin == _HANDOVER_DB,
        description="A moving site changes to a gateway that it hears better by more than this.",
    )

    @field_validator("movement")
    @classmethod
    def _nodes_can_move_so(cls, movement: list[Waypoints]) -> list[Waypoints]:
        for node, waypoints in enumerate(movement):
            if fault := fault_of(waypoints, jumps=True):
                raise ValueError(f"node {node}: {fault}")
        return movement

    @model_validator(mode="after")
    def _waypoints_fit(self) -> Self:
        count = sum(map(len, [*self.movement, *(site.path for site in self.sites)]))
        if count > MAX_WAYPOINTS:
            raise ValueError(f"{count:,} waypoints are over the limit of {MAX_WAYPOINTS:,}")
        return self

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

    def whole_plan(self) -> ChannelPlan:
        """The channel plan, including the channels that the scenario does not use."""
        if self.frequencies_mhz and self.bandwidth_mhz:
            numbers = self.channels or list(range(len(self.frequencies_mhz)))
            band = self.frequencies_mhz, self.bandwidth_mhz
            plan = ChannelPlan(numbers, *band, likely_spacing_mhz(*band))
        else:
            plan = PLANS[self.plan]
        return plan._replace(
            bandwidth_mhz=self.bandwidth_mhz or plan.bandwidth_mhz,
            spacing_mhz=self.spacing_mhz or plan.spacing_mhz,
        )


def named_place(point: tuple[float, float]) -> str:
    """A position as a scenario would write it."""
    return f"[{point[0] + 0:.10g}, {point[1] + 0:.10g}]"
