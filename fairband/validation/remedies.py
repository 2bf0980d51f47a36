"""The changes that might mend a short link. Each kind gives its *steps*, the smallest first."""

import math
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from airlink.wording import counted
from channel_broker.channels.air import Floats
from channel_broker.channels.building.walls import metres_to_walls
from channel_broker.channels.models.geometry.keys import named_place
from channel_broker.channels.models.geometry.model import GeometryMedium, GeometrySection
from fairband.scenario.loading import Loaded

_MOST_MORE_DB, _MOST_TRIES = 63, 128
_LEGAL_DBM = 20  # at 2.4 GHz in Europe
_CANDIDATES_A_SIDE, _AROUND_M, _FROM_A_WALL_M, _FROM_A_SITE_M = 32, 3, 0.4, 2


class Step(NamedTuple):
    """One change: its overrides, and what it is in the words that follow "needs"."""

    keys: dict[str, Any]
    words: str
    warning: str = ""
    position: list[float] | None = None


def more_radios(loaded: Loaded, site: int) -> list[Step]:
    medium = loaded.stage()[0]
    if (number := medium.gateway_of(site)) is None:
        return []
    gateway, steps = medium.gateways[number], []
    channels = [*dict.fromkeys([*gateway.channels, *medium.channel_numbers])]
    for radios in range(gateway.radios + 1, len(channels) + 1):
        keys: dict[str, Any] = {f"gateways[{number}].radios": radios}
        keys |= {f"gateways[{number}].channel": channels[:radios]} if gateway.channels else {}
        more = radios - gateway.radios
        like = counted(math.ceil(more / gateway.radios), "more gateway")
        words = (
            f"{counted(more, 'more radio')} at gateway {gateway.name}, or {like} to share its sites"
        )
        steps.append(Step(keys, words))
    return steps


def more_power(loaded: Loaded, site: int, *, own: bool) -> list[Step]:
    """With `own`, at this site alone, if the scenario has a key for that."""
    channel, steps = loaded.scenario.channel, range(1, _MOST_MORE_DB + 1)
    if not isinstance(channel, GeometrySection):
        if (noise_dbm := getattr(channel, "noise_floor_dbm", None)) is None:
            return []
        words = "{} dB more signal, tried here by lowering the noise of all links"
        return [Step({"channel.noise_floor_dbm": noise_dbm - db}, words.format(db)) for db in steps]
    key, power_dbm, who = "channel.tx_power_dbm", channel.tx_power_dbm, " at every site"
    if site < len(channel.sites) and (own or channel.sites[site].tx_power_dbm is not None):
        given = channel.sites[site].tx_power_dbm
        key, who = f"channel.sites[{site}].tx_power_dbm", ""
        power_dbm = power_dbm if given is None else given
    too_much = f"That is over the {_LEGAL_DBM} dBm that most radios can or may send."
    return [
        Step(
            {key: int(total) if total.is_integer() else total},
            f"{db} dB more{who}, which makes {total:g} dBm",
            too_much * (total > _LEGAL_DBM),
        )
        for db, total in ((db, round(float(power_dbm) + db, 6)) for db in steps)
    ]


def more_tries(loaded: Loaded) -> list[Step]:
    if not (traffic := loaded.scenario.traffic):
        return []
    return [
        Step({"traffic.tries": tries}, f"{tries} tries in place of {traffic.tries}")
        for tries in range(traffic.tries + 1, _MOST_TRIES + 1)
    ]


def new_gateways(loaded: Loaded, site: int, short: Sequence[int], *, own: bool) -> Iterator[Step]:
    """A place for all short links, and with `own` then for ever fewer of this one's neighbours."""
    medium, section = loaded.stage()[0], loaded.scenario.channel
    if not (isinstance(medium, GeometryMedium) and isinstance(section, GeometrySection)):
        return
    if (number := medium.gateway_of(site)) is None:
        return
    short = [one for one in short if medium.gateway_of(one) is not None]
    taken = {*medium.site_names, *(one.name for one in medium.gateways)}
    name = next(
        name for n in count(len(medium.gateways) + 1) if (name := f"gateway-{n}") not in taken
    )
    like = medium.gateways[number].model_dump(exclude={"sites"}, exclude_defaults=True)
    freed: dict[str, Any] = {}  # so that it takes the gateway that it hears best
    if (link := medium.site_names[site]) in (listed := medium.gateways[number].sites):
        freed[f"gateways[{number}].sites"] = [one for one in listed if one != link]
    if site < len(section.sites) and section.sites[site].rx:
        freed[f"channel.sites[{site}].rx"] = None
    spots = np.array([_worst_place(medium, one, loaded.scenario.last_slot) for one in short])
    nearness = medium.propagation.snr_db(0, spots, spots[short.index(site)])[:, 0]
    spots = spots[np.argsort(-nearness, kind="stable")]
    while len(spots):
        if place := _place_for(medium, spots):
            added = {f"gateways[{len(medium.gateways)}]": {**like, "name": name, "position": place}}
            yield Step(
                added | freed, f"a gateway at about {named_place((place[0], place[1]))}", "", place
            )
        spots = spots[: len(spots) // 2 * own]


def _worst_place(medium: GeometryMedium, site: int, slots: int) -> Floats:
    if track := medium.track_of(site):
        moments = track.moments(0, slots, 1024)
        return track.at(moments[medium.along(0, site, moments)[0].max(axis=1).argmin()])
    return np.array(medium.places(slots - 1, [site])[0][:2])


def _place_for(medium: GeometryMedium, spots: Floats) -> list[float] | None:
    """The place, in half metres, from which the weakest of these spots is heard best."""
    sides = np.linspace(
        spots.min(axis=0) - _AROUND_M, spots.max(axis=0) + _AROUND_M, _CANDIDATES_A_SIDE
    )
    places = np.unique(
        (2 * np.stack(np.meshgrid(*sides.T), axis=-1).reshape(-1, 2)).round() / 2, axis=0
    )
    levels = np.full(len(places), np.inf)
    for spot in spots:
        heard = medium.propagation.snr_db(0, places, spot)[:, 0]
        levels = np.minimum(
            levels, np.where(np.hypot(*(places - spot).T) < _FROM_A_SITE_M, -np.inf, heard)
        )
    for place in places[np.argsort(-levels, kind="stable")[: np.isfinite(levels).sum()]]:
        if (metres_to_walls(medium.propagation.walls, place) >= _FROM_A_WALL_M).all():
            return [int(one) if one.is_integer() else one for one in place.tolist()]
    return None
