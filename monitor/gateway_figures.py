"""How a gateway listens and how full it is, as every screen gives them."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from airlink.wording import named

LOAD_MEANING = "the packets offered to a gateway, over the most that it can take"
_LISTENING = {"hopping": "hopping", "wideband": "on all channels", "scheduled": "by schedule"}


def listening(gateway: Mapping[str, Any]) -> str:
    """How it listens, as in "on channel 15" or "hopping, 2 radios"."""
    how = _LISTENING.get(gateway["receiver"]) or f"on {named('channel', gateway['channels'])}"
    return f"{how}, {gateway['radios']} radios" if gateway["radios"] > 1 else how


def title(gateway: Mapping[str, Any]) -> str:
    return str(gateway["name"]) + " (off)" * (not gateway["on"])


def busiest_first(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    return sorted(summary["gateways"], key=lambda gateway: -gateway["load"])


def by_site(summary: Mapping[str, Any]) -> dict[str, str]:
    """The gateway of each site that has one. That is the first, if it changes between them."""
    return {link["site"]: link["gateway"] for link in summary["links"] if link["gateway"]}


def tells_links_apart(summary: Mapping[str, Any]) -> bool:
    """Whether a column of gateways would say more than the same name in every row."""
    return len({link["gateway"] for link in summary["links"]}) > 1


def present_loads(summary: Mapping[str, Any], gateway_of: Mapping[str, str]) -> dict[str, float]:
    """By gateway: its load, with each node at its rate since it joined.

    `gateway_of` has the sites that are on air, each with the gateway that it has now.
    """
    rates: dict[str, float] = defaultdict(float)
    for node in summary["nodes"]:
        if node["site"] in gateway_of and node["slots"]:
            rates[gateway_of[node["site"]]] += node["packets"]["offered"] / node["slots"]
    return {one["name"]: rates[one["name"]] / one["radios"] for one in summary["gateways"]}
