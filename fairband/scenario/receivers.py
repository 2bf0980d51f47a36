"""Finds the sites that have the same receiver, and hands them to the gateway that it is.

Unless a scenario says whether such a receiver is one radio, each link gets one of its own. That
flatters the network, so it is warned of.
"""

from collections import defaultdict
from collections.abc import Collection

from channel_broker.channels.gateways import Gateway
from channel_broker.channels.models.geometry import named_place
from fairband.scenario.model import Scenario
from monitor.phrases import named


def with_sites(scenario: Scenario) -> list[Gateway]:
    """The gateways, each also listing the sites whose receiver has its position or its name."""
    listed = {site for gateway in scenario.gateways for site in gateway.sites}
    others = {s: one for s, one in scenario.channel.receivers().items() if s not in listed}
    gateways = []
    for gateway in scenario.gateways:
        label = named_place(gateway.position) if gateway.position else gateway.name
        own = [site for site, receiver in others.items() if receiver == label]
        others = {site: receiver for site, receiver in others.items() if receiver != label}
        gateways.append(gateway.model_copy(update={"sites": [*gateway.sites, *own]}))
    return gateways


def shared(scenario: Scenario, sites: Collection[str]) -> dict[str, list[str]]:
    """By receiver: those of these sites, which lack a gateway, that may share its radio."""
    sharers: dict[str, list[str]] = defaultdict(list)
    for site, receiver in scenario.channel.receivers().items():
        sharers[receiver] += [site] * (site in sites and not scenario.radio.separate_receivers)
    return {receiver: names for receiver, names in sharers.items() if len(names) > 1}


def doubts(scenario: Scenario, sites: Collection[str]) -> list[str]:
    """A warning for each of those receivers."""
    needs = "" if scenario.traffic else ", which needs [traffic]"
    return [
        f"{named('site', names)} have the same receiver, {receiver}, but each is emulated with a "
        f"radio of its own. If it is one radio, declare it in [[gateways]]{needs}. If not, set "
        "radio.separate_receivers = true."
        for receiver, names in shared(scenario, sites).items()
    ]
