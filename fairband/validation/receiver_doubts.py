"""What a user must say of a receiver that several sites name, before there is a "Deploy"."""

import json
import shlex
from typing import TypedDict

from airlink.wording import named
from channel_broker.channels.models.geometry.model import GeometrySection
from fairband.scenario import receivers
from fairband.scenario.loading import Loaded
from fairband.scenario.paths import is_overloaded
from fairband.sweeps.request import setting
from fairband.validation.wording import what_radios_take


class Question(TypedDict):
    """The open question, in words."""

    fact: str  # a clause
    why: str  # sentences on why it matters
    step: str  # sentences on what to type


def question(loaded: Loaded) -> Question | None:
    """None unless the scenario leaves open whether some receiver is one radio."""
    if not loaded.receiver_doubts:
        return None
    scenario, (medium, script) = loaded.scenario, loaded.stage()
    shared = receivers.shared(scenario, receivers.without_gateway(medium, script))
    why = "Each link is given a radio of its own, so the figures are too good for a shared one."
    if not shared:
        fact = receivers.bypassed(scenario, medium, script) or ""
        return {"fact": fact, "why": why, "step": receivers.HOW_TO_CONNECT}
    capacity = 1000 / medium.slot_ms

    def offered(receiver: str) -> float:
        traffic, sites = scenario.traffic, shared[receiver]
        return sum(
            capacity / (traffic.period_at(s, medium.slot_ms) if traffic else 1) for s in sites
        )

    busiest = max(shared, key=offered)
    fact = f"{named('site', shared[busiest])} have the same receiver, {busiest}"
    if others := [receiver for receiver in shared if receiver != busiest]:
        fact += f", others share {named('receiver', others)}"
    if is_overloaded(offered(busiest) / capacity):
        takes = what_radios_take(1, capacity, offered(busiest))
        why += f" {takes}, so if {busiest} is one radio, the installation is short."
    gateways = [one.model_dump(mode="json", exclude_defaults=True) for one in scenario.gateways]
    for number, receiver in enumerate(shared, len(gateways) + 1):
        if isinstance(scenario.channel, GeometrySection):
            gateways.append({"name": f"gateway-{number}", "position": json.loads(receiver)})
        else:
            gateways.append({"name": receiver})
    typed = f"--set {shlex.quote(setting('gateways', gateways))}"
    if not scenario.traffic:
        typed += " and your own period between packets, as in --set traffic.period_slots=100"
    step = (
        f"If each such receiver is one radio, add {typed}. If every link has a radio of its own, "
        "add --set radio.separate_receivers=true."
    )
    return {
        "fact": f"{fact}, and the scenario does not say if that is one radio",
        "why": why,
        "step": step,
    }
