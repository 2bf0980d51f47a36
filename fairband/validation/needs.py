"""What each link needs, as the share of its packets that it must deliver."""

import math
from collections.abc import Mapping
from typing import Any

from airlink.errors import InputError
from channel_broker.channels.medium import Medium
from channel_broker.game.script import Script
from fairband.scenario.model import Scenario

# The checks that state a need. A failure of one may be the site's fault, and not the protocol's.
CHECKS_ON_DELIVERY = (
    "min_delivery",
    "min_reward",
    "min_throughput_bps",
    "meet_demands",
    "min_packet_delivery",
)

_SURE_OUTAGES = 3  # with so many too long outages expected, 95% of all runs have one
_HALVINGS = 40


def with_need(overrides: Mapping[str, Any] | None, need: float | str | None) -> dict[str, Any]:
    """The overrides, with `--need` as the key that it stands for."""
    if need is None:
        return dict(overrides or {})
    text = str(need).strip()
    try:
        share = round(float(text.removesuffix("%")) / (100 if text.endswith("%") else 1), 12)
    except ValueError:
        share = math.nan
    if not 0 < share <= 1:
        raise InputError(
            f"--need takes a share of the packets above 0 and up to 1, such as 0.9 or 90%, "
            f"not {need!r:.60}"
        )
    return {**(overrides or {}), "trials.need": share}


def links_of(script: Script) -> list[int]:
    """The indexes of the sites that have a node at some time."""
    return sorted({*script.starters, *(site for _, site in script.joins())})


def common_need(scenario: Scenario, medium: Medium) -> float:
    """What every link needs by `--need` or by a check, or 0."""
    of_packets = scenario.traffic and scenario.checks.min_packet_delivery
    return max(scenario.trials.need or 0, _need_of_checks(scenario, medium), of_packets or 0)


def stated_needs(scenario: Scenario, medium: Medium, script: Script) -> dict[str, float]:
    """By site: the highest of `--need`, its demand and the checks on delivery, if it has any."""
    common = common_need(scenario, medium)
    names = [medium.site_names[site] for site in links_of(script)]
    needs = {name: max(common, script.demands.get(name, 0)) for name in names}
    return {name: need for name, need in needs.items() if need}


def settling_slots(scenario: Scenario, medium: Medium) -> int:
    """For how long after a change a need may be missed. Only checks allow time to settle."""
    by_checks = _need_of_checks(scenario, medium) or scenario.checks.meet_demands
    return scenario.checks.settle_slots if by_checks and not scenario.trials.need else 0


def delivery_for_outages(scenario: Scenario) -> float:
    """The delivery below which chance alone breaks `max_outage_slots`, or 0 without that check."""
    limit, slots = scenario.checks.max_outage_slots, scenario.last_slot
    if limit is None or scenario.traffic:
        return 0.0

    def expected_outages(delivery: float) -> float:
        return (slots - limit) * delivery * (1 - delivery) ** (limit + 1)

    low, high = 1 / (limit + 2), 1.0  # outages are most frequent at `low`
    if expected_outages(low) < _SURE_OUTAGES:
        return 0.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if expected_outages(middle) > _SURE_OUTAGES else (low, middle)
    return low


def _need_of_checks(scenario: Scenario, medium: Medium) -> float:
    checks, rate = scenario.checks, medium.full_rate_bps
    throughput = (checks.min_throughput_bps or 0) / rate if rate and not scenario.traffic else 0
    return max(checks.min_delivery or 0, checks.min_reward or 0, throughput)
