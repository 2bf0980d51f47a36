"""`[[gateways]]`: receivers that many links share, and which site reports to which."""

from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from airlink.errors import InputError
from airlink.limits import MAX_CHANNELS, MAX_SITES
from airlink.records import USUAL_SLOT_MS
from airlink.section import Name, Section, refuse_repeats, suggest, unset
from channel_broker.channels.keys import ChannelNumbers, Point, channel_indices


class Gateway(Section):
    """A receiver that many links share. It takes at most one packet a slot for each radio."""

    name: Name = Field(description="What results and events call it.")
    sites: Annotated[list[Name], Field(max_length=MAX_SITES), AfterValidator(refuse_repeats)] = (
        Field(
            [],
            description="The sites that report to it. It also gets those whose receiver has its "
            "position, or its name in the file. In a geometry, a site without `rx` takes the "
            "gateway that it hears best, and one that moves may change. Elsewhere an only gateway "
            "without sites gets them all.",
        )
    )
    position: Point | None = Field(
        None, exclude_if=unset, description="In a geometry: its [x, y], in metres."
    )
    receiver: Literal["hopping", "fixed", "wideband"] = Field(
        "hopping",
        description="`hopping` visits the channels in turn, and does not linger. `fixed` stays on "
        "`channel`. `wideband` hears all channels at once.",
    )
    channel: Annotated[int, Field(ge=0)] | ChannelNumbers | None = Field(
        None,
        exclude_if=lambda channel: channel is None,
        description="Where a `fixed` gateway stays: a channel's number, or one for each radio.",
    )
    radios: int = Field(
        1, ge=1, le=MAX_CHANNELS, description="How many packets a slot it can take."
    )

    @model_validator(mode="after")
    def _channel_fits(self) -> Self:
        if (self.receiver == "fixed") != (self.channel is not None):
            raise ValueError('receiver = "fixed" and channel go together; give both or neither')
        if self.channels and len(self.channels) != self.radios:
            raise ValueError(
                f"channel needs a number for each radio: {self.radios}, not {len(self.channels)}. "
                "Two radios on one channel would both try the same packet"
            )
        return self

    @property
    def channels(self) -> list[int]:
        """The channel number of each radio, or none unless it is fixed."""
        return [self.channel] if isinstance(self.channel, int) else self.channel or []


class Deployment(NamedTuple):
    """What a channel model must know of the rest of the scenario."""

    gateways: Sequence[Gateway] = ()
    nodes: int = 0  # how many sites the scenario may start, if it says so
    traffic: bool = False
    slot_ms: float = USUAL_SLOT_MS


ALONE = Deployment()


def listed_sites(
    gateways: Sequence[Gateway], site_names: Sequence[str], channel_numbers: Sequence[int]
) -> dict[int, int]:
    """The gateway of each site that one lists, both by index. Raises InputError."""
    sites, found = {name: site for site, name in enumerate(site_names)}, dict[int, int]()
    for number, gateway in enumerate(gateways):
        place = f"gateways[{number}]"
        if gateway.name in sites:
            raise InputError(f"{place}.name: a site is called {gateway.name!r} too")
        channel_indices(gateway.channels, channel_numbers, f"{place}.channel")
        if gateway.radios > len(channel_numbers):
            raise InputError(
                f"{place}.radios: a gateway tries one packet on each channel, so it can use at "
                f"most {len(channel_numbers)} here"
            )
        for name in gateway.sites:
            if name not in sites:
                hint = suggest(name, site_names)
                raise InputError(f"{place}.sites: there is no site {name!r}; {hint}")
            if (first := found.setdefault(sites[name], number)) != number:
                raise InputError(
                    f"{place}.sites: site {name!r} reports to {gateways[first].name!r} already"
                )
    return found
