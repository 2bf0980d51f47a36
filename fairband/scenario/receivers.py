"""Finds the sites that have the same receiver, and hands them to the gateway that it is.

Unless a scenario says whether such a receiver is one radio, each link gets one of its own. That
flatters the network, so it is warned of.
"""

from collections import defaultdict
from collections.abc import Collection

from airlink.errors import InputError
from airlink.section import suggest
from airlink.wording import named
from channel_broker.channels.gateways import Gateway
from channel_broker.channels.medium import Medium
from channel_broker.channels.models.geometry.keys import named_place
from channel_broker.channels.models.geometry.model import GeometrySection
from channel_broker.game.script import Script
from fairband.scenario.model import Scenario

HOW_TO_CONNECT = (
    "If a site reports to a gateway, list it under that gateway's sites, and give it no rx. If "
    "every such link has a radio of its own, set radio.separate_receivers = true."
)


def with_sites(scenario: Scenario) -> list[Gateway]:
    """The gateways, each also listing the sites whose receiver has its position or its name."""
    listed = {site for gateway in scenario.gateways for site in gateway.sites}
    others = {s: one for s, one in scenario.channel.receivers().items() if s not in listed}
    gateways: list[Gateway] = []
    measured = not isinstance(scenario.channel, GeometrySection)
    in_file = list(dict.fromkeys(scenario.channel.receivers().values())) if measured else []
    for gateway in scenario.gateways:
        label = named_place(gateway.position) if gateway.position else gateway.name
        own = [site for site, receiver in others.items() if receiver == label]
        others = {site: receiver for site, receiver in others.items() if receiver != label}
        # A file with several receivers leaves no doubt that this name is meant to be one of them.
        if not (own or gateway.sites or gateway.position) and len(in_file) > 1:
            raise InputError(
                f"gateways[{len(gateways)}].name: it lists no sites, and the file has no receiver "
                f"{gateway.name!r}; {suggest(gateway.name, in_file)}"
            )
        gateways.append(gateway.model_copy(update={"sites": [*gateway.sites, *own]}))
    return gateways


def without_gateway(medium: Medium, script: Script) -> list[str]:
    """The sites that ever play, and have a receiver of their own."""
    return [medium.site_names[site] for site in script.sites if medium.gateway_of(site) is None]


def shared(scenario: Scenario, sites: Collection[str]) -> dict[str, list[str]]:
    """By receiver: those of these sites, which lack a gateway, that may share its radio."""
    sharers: dict[str, list[str]] = defaultdict(list)
    for site, receiver in scenario.channel.receivers().items():
        sharers[receiver] += [site] * (site in sites and not scenario.radio.separate_receivers)
    return {receiver: names for receiver, names in sharers.items() if len(names) > 1}


def bypassed(scenario: Scenario, medium: Medium, script: Script) -> str | None:
    """A clause, if a gateway serves nobody while some sites go without one."""
    serving, alone = set(map(medium.gateway_of, script.sites)), without_gateway(medium, script)
    idle = [gateway.name for number, gateway in enumerate(medium.gateways) if number not in serving]
    if not (idle and alone) or scenario.radio.separate_receivers:
        return None
    return (
        f"no site reports to {named('gateway', idle)}, and fairband emulates a separate receiver "
        f"for {named('site', alone)}"
    )


def doubts(scenario: Scenario, medium: Medium, script: Script) -> list[str]:
    """A warning for each receiver that may be shared, and for gateways that are bypassed."""
    sites, clause = without_gateway(medium, script), bypassed(scenario, medium, script)
    needs = "" if scenario.traffic else ", which needs [traffic]"
    return [
        f"{named('site', names)} have the same receiver, {receiver}, but each is emulated with a "
        f"radio of its own. If it is one radio, declare it in [[gateways]]{needs}. If not, set "
        "radio.separate_receivers = true."
        for receiver, names in shared(scenario, sites).items()
    ] + [f"{clause}. {HOW_TO_CONNECT}"] * bool(clause)
