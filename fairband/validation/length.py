"""How long the runs of a validation must be to tell whether the needs are met."""

import math
from collections.abc import Iterator
from typing import TypedDict

import numpy as np

from fairband.capacity.needs import stated_needs
from fairband.scenario.loading import Loaded
from monitor.analysis.counts import ON_TIME, RISK, Count, clump_of, fewest_packets

FEWEST_SEEDS = 3  # for a pass with needs or checks, since a protocol may start well by luck

_LOOKS_AT_A_LINK = 100  # in one run, at most: its periods and its twentieths, for each claim
_SPARE = 1.25  # packets, for the time that a node is away and for clumps of its own making
_LONGEST_RUN = 10**12


class Length(TypedDict):
    """How long the runs must be, by the claim that takes longest to judge."""

    site: str
    need: float
    of_latency: bool
    fewest_packets: int  # that could show it, if none were lost
    packets: int  # that the runs give this link, with all seeds
    enough_slots: int  # to judge a link that loses half or twice what it may
    chosen: bool  # whether the user left the length open, and it had to grow


def risk_of_a_look(trials: int, seeds: int, links: int) -> float:
    """The risk of a false failure, shared among every run, and all runs together, of each trial."""
    return RISK / (trials * (seeds + 1) * max(links, 1) * _LOOKS_AT_A_LINK)


def length_for(trials: list[Loaded], seeds: int) -> Length | None:
    """The same for any number of seeds, so that more can be added to a folder later."""
    claims = [claim for loaded in trials for claim in _claims(loaded) if claim[1] < 1]
    if not claims:
        return None
    risk = risk_of_a_look(1, FEWEST_SEEDS, len(claims))
    enough = {need: _enough_packets(need, len(claims), risk) for need in {c[1] for c in claims}}
    site, need, rate, clump, of_latency = max(claims, key=lambda c: enough[c[1]] * c[3] / c[2])
    return {
        "site": site,
        "need": need,
        "of_latency": of_latency,
        "fewest_packets": math.ceil(fewest_packets(need) * clump),
        "packets": round(rate * trials[0].scenario.last_slot * seeds),
        "enough_slots": round_length(_SPARE * enough[need] * clump / rate / FEWEST_SEEDS),
        "chosen": False,
    }


def round_length(slots: float) -> int:
    """Rounded up to two digits."""
    step = 10 ** max(int(math.log10(max(slots, 1))) - 1, 0)
    return int(min(math.ceil(slots / step) * step, _LONGEST_RUN))


def _claims(loaded: Loaded) -> Iterator[tuple[str, float, float, float, bool]]:
    """Each with its site, its share, the link's packets a slot, a clump's size, and its kind."""
    (medium, script), scenario = loaded.stage(), loaded.scenario
    slots = {0, *(event.slot for event in scenario.events if event.action == "switch-on")}
    bursts = filter(None, (medium.bursts(slot, script.starters[:1]) for slot in slots))
    memory, needs = max((max(one.memory) for one in bursts), default=1), stated_needs(loaded)
    for site in (medium.site_names[index] for index in script.sites):
        rate = 1 / scenario.traffic.period_at(site, medium.slot_ms) if scenario.traffic else 1
        if site in needs:
            yield site, needs[site], rate, clump_of(memory, rate), False
        if scenario.traffic and scenario.checks.max_latency_ms:
            yield site, ON_TIME, rate, clump_of(memory, rate), True


def _enough_packets(need: float, claims: int, risk: float) -> float:
    """So many are all but sure to show every claim at half its losses, and refute one at twice."""
    from scipy.special import ndtri

    packets, luck = np.geomspace(10, _LONGEST_RUN, 1000), -ndtri(5 * RISK / claims)
    half, twice = packets * (1 - need) / 2, packets * min(2 * (1 - need), 1)
    unlucky = Count(packets, packets - half - luck * np.sqrt(half * (1 + need) / 2))
    lucky = Count(packets, (packets - twice + 2 * np.sqrt(twice)).clip(max=packets))
    enough = unlucky.shows(need) & (lucky.chance(need) < risk)
    return float(packets[enough].min(initial=_LONGEST_RUN))
