"""What each link needs, as a share of its packets."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from airlink.errors import InputError
from airlink.quantities import share
from fairband.scenario.loading import Loaded
from fairband.scenario.model import Scenario

_SURE_OUTAGES = 3  # with so many too long outages expected, 95% of all runs have one


def with_need(overrides: Mapping[str, Any] | None, need: float | str | None) -> dict[str, Any]:
    """The overrides, with `--need` as the key that it stands for."""
    try:
        if need is not None and not 0 < (need := share(str(need))) <= 1:
            raise ValueError
    except ValueError:
        raise InputError(
            f"--need takes a share of the packets above 0 and up to 1, such as 0.9 or 90%, "
            f"not {need!r:.60}"
        ) from None
    return {**(overrides or {}), **({"trials.need": need} if need else {})}


def stated_needs(loaded: Loaded) -> dict[str, float]:
    """By site with a node: the highest of `--need`, its demand and the checks on delivery."""
    (medium, script), scenario = loaded.stage(), loaded.scenario
    checks, rate = scenario.checks, medium.full_rate_bps
    throughput = (checks.min_throughput_bps or 0) / rate if rate and not scenario.traffic else 0
    of_packets = checks.min_packet_delivery if scenario.traffic else None
    stated = scenario.trials.need, checks.min_delivery, checks.min_reward, throughput, of_packets
    names, common = (
        (medium.site_names[site] for site in script.sites),
        max(one or 0 for one in stated),
    )
    needs = {name: max(common, script.demands.get(name, 0)) for name in names}
    return {name: need for name, need in needs.items() if need}


def settling_slots(scenario: Scenario) -> int:
    """For how long after a change needs may be missed. Only checks on windows allow that."""
    checks = scenario.checks
    windows = checks.min_delivery, checks.min_reward, checks.min_throughput_bps, checks.meet_demands
    return checks.settle_slots if any(windows) and not scenario.traffic else 0


def delivery_for_outages(scenario: Scenario) -> float:
    """The delivery below which chance alone breaks `max_outage_slots`, or 0 without that check."""
    if (limit := scenario.checks.max_outage_slots) is None or scenario.traffic:
        return 0.0
    shares = np.linspace(0, 1, 10_001)
    outages = (scenario.last_slot - limit) * shares * (1 - shares) ** (limit + 1)
    return float(shares[outages > _SURE_OUTAGES].max(initial=0))
