"""The verdict on a site in words, which `validate` and `inspect` share."""

from collections.abc import Mapping
from typing import Any

from fairband.validation.trials import ALL, AS_WRITTEN
from fairband.validation.wording import RunTime, capitalised, needed, percent, under
from monitor.phrases import listed, named

_MOST_GROUPS = 6

Group = list[Mapping[str, Any]]  # shortfalls that one sentence can describe


def problems(site: Mapping[str, Any], time: RunTime | None, seeds: int) -> list[str]:
    """A clause for each group of links that are short for the same reason, the worst first."""
    groups = _groups(site)
    clauses = [_problem(group, time, seeds) for group in groups[:_MOST_GROUPS]]
    if others := [one["site"] for group in groups[_MOST_GROUPS:] for one in group]:
        clauses.append(f"the same holds for {named('link', others)}")
    return clauses


def is_proven(site: Mapping[str, Any]) -> bool:
    """Whether the first problem holds for every protocol, and not only for fixed channels."""
    first = site["shortfalls"][0]
    return bool(first["proven"] or first["starved"])


def remedy(site: Mapping[str, Any]) -> str:
    """A sentence on what would mend the first problem."""
    group = _groups(site)[0]
    first, links = group[0], named("link", [one["site"] for one in group])
    steps = {
        "weak-link": [f"strengthen {links} with a shorter path, a better antenna or more power"],
        "too-few-channels": ["add channels", "take links off the network"],
        "lost-channel": ["add a spare channel"],
    }[first["cause"]]
    if first["cause"] == "lost-channel" and _as_written(first):
        steps.append("remove the interferer")
    if first.get("traffic") and not first["starved"]:
        steps.append(
            "send less often"
            if first["cause"] == "too-few-channels"
            else "allow more tries and a longer queue"
        )
    if first["need"] and not first["starved"]:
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


def _groups(site: Mapping[str, Any]) -> list[Group]:
    groups: dict[tuple[object, ...], Group] = {}
    for one in site["shortfalls"]:
        alone = one["site"] if one["cause"] == "weak-link" else None
        groups.setdefault((one["trial"], one["cause"], one["starved"], alone), []).append(one)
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
    most = "can deliver at most" if first["proven"] else "on the best fixed channels found delivers"
    reach = f"{most} {percent(first['reach'])}"
    if first["starved"] and first["cause"] != "weak-link":
        fact = (
            f"{links} cannot each have a usable channel, because {_cause(first)}. Even if they "
            f"took perfect turns, link {first['site']} would deliver {percent(first['reach'])}"
        )
    elif first["starved"]:
        fact = f"{links} delivers next to nothing on every channel"
    elif len(group) > 1:
        fact = (
            f"{links} cannot all meet their needs, because {_cause(first)}. Link {first['site']} "
            f"needs {needed(first['need'])} and {reach}"
        )
    else:
        fact = f"{links} needs {needed(first['need'])} and {reach}, because {_cause(first)}"
    return ", ".join([*setting, fact])


def _cause(shortfall: Mapping[str, Any]) -> str:
    if shortfall["cause"] == "weak-link":
        too_many = ", or too slow for so many packets" * bool(shortfall.get("traffic"))
        return f"even its best channel is too weak{too_many}"
    if shortfall["cause"] == "lost-channel":
        lost = sorted({channel for some in shortfall["interferers"].values() for channel in some})
        verb = "are" if len(lost) > 1 else "is"
        return f"{named('channel', lost)} {verb} lost to {listed([*shortfall['interferers']])}"
    links, channels = shortfall["links"], shortfall["channels"]
    if shortfall.get("traffic"):
        return f"the {channels} channels cannot carry the packets of all {links} links"
    if links > channels:
        return f"there are too few channels: {channels} for {links} busy links"
    return f"too few of the {channels} channels are good enough for all {links} links"
