"""The verdict on an installation in words, which `validate` and `inspect` share."""

from collections.abc import Mapping, Sequence
from typing import Any

from airlink.wording import listed, named, needed, percent
from fairband.capacity.site import GATEWAY_CAUSES
from fairband.scenario.paths import is_overloaded
from fairband.validation.trials import ALL, AS_WRITTEN
from fairband.validation.wording import RunTime, capitalised, per_second, under, what_radios_take

_MOST_GROUPS = 6

Group = list[Mapping[str, Any]]  # shortfalls that one sentence can describe


def problems(site: Mapping[str, Any], time: RunTime | None, seeds: int) -> list[str]:
    """A clause for each group of links that are short for the same reason, the worst first."""
    groups = _groups(site)
    clauses = [_problem(group, time, seeds) for group in groups[:_MOST_GROUPS]]
    if others := [one["site"] for group in groups[_MOST_GROUPS:] for one in group]:
        clauses.append(f"the same holds for {named('link', others)}")
    return clauses


def remedy(site: Mapping[str, Any], advice: Sequence[Mapping[str, Any]]) -> str:
    """A sentence on what would mend the first problem, with figures if the advice has any."""
    group = _groups(site)[0]
    first, links = group[0], named("link", [one["site"] for one in group])
    steps = {
        "weak-link": [f"strengthen {links} with a shorter path, a better antenna or more power"],
        "too-few-channels": ["add channels", "take links off the network"],
        "lost-channel": ["add a spare channel"],
        "gateway-off": ["keep the gateway switched on"],
        "busy-gateway": ["give the gateway more radios", "add a gateway"],
    }[first["cause"]]
    if (fixed := _fixed_gateway(first)) and first["cause"] not in GATEWAY_CAUSES:
        steps = [*steps[: first["cause"] == "weak-link"], f"let {fixed} use other channels"]
    if first["cause"] == "lost-channel" and _as_written(first):
        steps.append("remove the interferer")
    if first.get("traffic") and not first["starved"]:
        crowded = first["cause"] in ("too-few-channels", "busy-gateway")
        steps.append("send less often" if crowded else "allow more tries and a longer queue")
    if changes := [one["change"] for one in advice if one["link"] == first["site"]]:
        steps = [
            f"give link {first['site']} {changes[0]}",
            *["take other advice"][: len(advice) - 1],
        ]
    if first["need"] and not (first["starved"] or _overloads(first)):
        steps.append("lower the need")
    sentence = capitalised(", or ".join(steps)) + "."
    if first["trial"] in (AS_WRITTEN, ALL):
        return sentence
    return f"{sentence} {how_to_skip(first['trial'])}"


def how_to_skip(trial: str) -> str:
    return (
        f"If the {trial} trial does not apply to you, add --set 'trials.skip=[\"{trial}\"]' "
        "to leave it out."
    )


def _as_written(shortfall: Mapping[str, Any]) -> bool:
    return bool(shortfall["trial"] == AS_WRITTEN)


def _overloads(shortfall: Mapping[str, Any]) -> bool:
    return shortfall["cause"] == "busy-gateway" and bool(
        is_overloaded(shortfall["gateway"]["load"])
    )


def _fixed_gateway(shortfall: Mapping[str, Any]) -> str | None:
    gateway = shortfall["gateway"]
    return f"gateway {gateway['name']}" if gateway and gateway["channels"] else None


def _groups(site: Mapping[str, Any]) -> list[Group]:
    groups: dict[tuple[object, ...], Group] = {}
    for one in site["shortfalls"]:
        alone = one["site"] if one["cause"] == "weak-link" else None
        gateway = one["gateway"]["name"] if one["cause"] in GATEWAY_CAUSES else _fixed_gateway(one)
        key = one["trial"], one["cause"], one["starved"], alone, gateway
        groups.setdefault(key, []).append(one)
    return list(groups.values())


def _problem(group: Group, time: RunTime | None, seeds: int) -> str:
    first, links = group[0], named("link", [one["site"] for one in group])
    setting = [] if _as_written(first) else [under(first["trial"])]
    if len(with_seeds := {seed for one in group for seed in one["seeds"]}) < seeds:
        setting.append(f"with {len(with_seeds)} of {seeds} seeds")
    if first["worst_seed"] is not None:
        setting.append(f"at worst with seed {first['worst_seed']}")
    if not time and first["start"]:
        setting.append(f"from slot {first['start']:,}")
    elif time and (first["start"], first["end"]) != (0, time.slots):
        setting.append(time.stretch(first["start"], first["end"]))
    reach = percent(first["reach"])
    if first["proven"]:
        reach = (
            f"can deliver at most {reach}" if first["alone"] else f"gets {reach} in an even share"
        )
    else:
        reach = f"gets about {reach} by an estimate"
    need = needed(first["need"]) + " to keep its outages short" * first.get("for_outages", False)
    gateway, fixed = first.get("gateway", {}), _fixed_gateway(first)
    if first["cause"] == "gateway-off":
        fact = f"gateway {gateway['name']} is switched off, which silences {links}"
    elif _overloads(first):
        figures = (gateway[key] for key in ("radios", "capacity_per_second", "offered_per_second"))
        fact = f"{links} offer gateway {gateway['name']} too much. " + what_radios_take(*figures)
    elif first["starved"] and fixed:
        fact = f"next to nothing arrives from {links}, because {_cause(first)}"
    elif first["starved"] and first["cause"] != "weak-link":
        fact = (
            f"{links} cannot {'each ' * bool(group[1:])}have a usable channel, because "
            f"{_cause(first)}. If all "
            f"took even turns, link {first['site']} would deliver {percent(first['reach'])}"
        )
    elif first["starved"]:
        fact = f"{links} delivers next to nothing on every channel{_behind(first)}"
    elif len(group) > 1:
        fact = (
            f"{links} cannot all meet their needs, because {_cause(first)}. Link {first['site']} "
            f"needs {need} and {reach}"
        )
    else:
        fact = f"{links} needs {need} and {reach}, because {_cause(first)}"
    return ", ".join([*setting, fact])


def _cause(shortfall: Mapping[str, Any]) -> str:
    if shortfall["cause"] == "busy-gateway":
        gateway = shortfall["gateway"]
        return (
            f"gateway {gateway['name']} can take {per_second(gateway['capacity_per_second'])} "
            f"tries a second, which is too few to deliver "
            f"{per_second(gateway['offered_per_second'])} packets over these paths"
        )
    if fixed := _fixed_gateway(shortfall):
        channels = named("channel", shortfall["gateway"]["channels"])
        return f"{fixed} stays on {channels}, and {_cause_in_the_air(shortfall)}"
    return _cause_in_the_air(shortfall)


def _behind(shortfall: Mapping[str, Any]) -> str:
    return f" behind {walls:g} dB of walls" if (walls := shortfall.get("walls_db")) else ""


def _cause_in_the_air(shortfall: Mapping[str, Any]) -> str:
    fixed = _fixed_gateway(shortfall)
    behind = _behind(shortfall)
    if shortfall["cause"] == "weak-link":
        too_many = ", or too slow for so many packets" * bool(shortfall.get("traffic"))
        what = "the path there" if fixed else "even its best channel"
        return f"{what} is too weak{behind}{too_many}"
    if shortfall["cause"] == "lost-channel":
        lost = sorted({channel for some in shortfall["interferers"].values() for channel in some})
        verb = "are" if len(lost) > 1 else "is"
        others = shortfall["alone"] and len(lost) < shortfall["channels"] and not fixed
        rest = f", and the other channels are too weak{behind}" * others
        culprits = listed([*shortfall["interferers"]])
        return f"{named('channel', lost)} {verb} lost to {culprits}{rest}"
    links, channels = shortfall["links"], shortfall["channels"]
    if fixed:
        return "the air there cannot carry the packets of all links that use it"
    if shortfall.get("traffic"):
        return f"the {channels} channels cannot carry the packets of all {links} links"
    if links > channels:
        return f"there are too few channels: {channels} for {links} busy links"
    return f"too few of the {channels} channels are good enough for all {links} links"
