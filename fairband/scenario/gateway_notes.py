"""Warns of gateways that will not work as the rest of a scenario seems to expect."""

from collections.abc import Iterator

from airlink.wording import named
from channel_broker.channels.gateways import Gateway
from channel_broker.channels.medium import Medium
from channel_broker.game.scheduler import CSMA_POLICY, SCHEDULED_POLICY, chosen_channels
from channel_broker.game.script import Script
from fairband.scenario.model import Scenario
from fairband.scenario.paths import is_overloaded
from fairband.scenario.receivers import without_gateway


def gateway_notes(scenario: Scenario, medium: Medium, script: Script) -> list[str]:
    notes: list[str] = []
    for number, gateway in enumerate(medium.gateways):
        sites = [site for site in script.sites if medium.gateway_of(site) == number]
        notes += _of_baselines(scenario, medium, gateway, sites)
        notes += _of_passing_overload(scenario, medium, script, gateway, sites)
    unused = {"receiver", "linger_slots"} & scenario.radio.model_fields_set
    if unused and medium.gateways and not without_gateway(medium, script):
        notes.append(
            f"radio.{min(unused)} has no effect, since every site reports to a gateway. A gateway "
            "has its own key `receiver`, and never lingers."
        )
    return list(dict.fromkeys(notes))


def _of_baselines(
    scenario: Scenario, medium: Medium, gateway: Gateway, sites: list[int]
) -> Iterator[str]:
    policies = [scenario.policy_at(medium.site_names[site]) for site in sites]
    baselines = {one.name: one for one in policies if one.name in (SCHEDULED_POLICY, CSMA_POLICY)}
    for name, policy in baselines.items():
        chosen = chosen_channels(name, policy.params, medium.channel_numbers)
        numbers = [medium.channel_numbers[channel] for channel in chosen]
        if gateway.channels and numbers and set(numbers) != set(gateway.channels):
            yield (
                f"Gateway {gateway.name} is fixed on {named('channel', gateway.channels)}, so its "
                f"sites stay there, although {name} was given {named('channel', numbers)}."
            )
        elif 0 < len(numbers) < gateway.radios:
            yield (
                f"{name} was given only {named('channel', numbers)}, so it can use only "
                f"{len(numbers)} of the {gateway.radios} radios of gateway {gateway.name}. The "
                "gateway's load counts them all."
            )
        if gateway.receiver == "hopping" and any(one.name not in baselines for one in policies):
            yield (
                f"Gateway {gateway.name} listens only where {name} sends, so its sites with other "
                "policies may never be heard. Give those a gateway of their own."
            )


def _of_passing_overload(
    scenario: Scenario, medium: Medium, script: Script, gateway: Gateway, sites: list[int]
) -> Iterator[str]:
    """The results give the load over the whole run, which would hide this."""
    assert scenario.traffic
    rate_at, names = scenario.traffic.rate_at, medium.site_names
    loads = {site: rate_at(names[site], medium.slot_ms) / gateway.radios for site in sites}
    present = {site: loads[site] for site in script.starters if site in loads}
    totals: dict[int, float] = {}  # from each slot on
    slot: int | None = 0
    while slot is not None:
        for event, site in script.at(slot):
            present[site] = loads.get(site, 0) * (event.action == "join")
        totals[slot] = sum(present.values())
        slot = script.next_slot(slot)
    overloaded = [slot for slot, load in totals.items() if is_overloaded(load)]
    if 0 < len(overloaded) < len(totals):
        yield (
            f"From slot {overloaded[0]:,}, gateway {gateway.name} is offered "
            f"{totals[overloaded[0]]:.2f} times as many packets as it can take, so some are lost "
            "under any protocol."
        )
