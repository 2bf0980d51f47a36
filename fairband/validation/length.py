"""How long the runs of a validation must be to tell whether the needs are met."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple, TypedDict

import numpy as np

from fairband.capacity.needs import stated_needs
from fairband.scenario.loading import Loaded
from monitor.analysis.counts import ON_TIME, RISK, Count, clump_of, fewest_packets

FEWEST_SEEDS = 3  # for a pass with needs or checks, since a protocol may start well by luck

_LOOKS_AT_A_LINK = 100  # in one run, at most: its periods and its twentieths, for each claim
_SPARE = 1.25  # packets, for the time that a node is away and for clumps of its own making
_SLOTS_A_DRILLED_PACKET = 50
_LONGEST_RUN = 10**12


class Length(TypedDict):
    """How long the runs must be, by the claim that takes longest to judge."""

    site: str
    need: float
    of_latency: bool
    of_alarms: bool
    fewest_packets: int  # that could show it, if none were lost
    packets: int  # that the runs give this link, with all seeds
    enough_slots: int  # to judge a link that loses half or twice what it may
    chosen: bool  # whether the user left the length open, and it had to grow


class _Claim(NamedTuple):
    """A share that some packets of one link must reach."""

    site: str
    need: float
    rate: float  # of those packets, a slot
    clump: float
    of_latency: bool
    alarm: int | None  # the one whose packets alone it is about


def risk_of_a_look(trials: int, seeds: int, links: int) -> float:
    """The risk of a false failure, shared among every run, and all runs together, of each trial."""
    return RISK / (trials * (seeds + 1) * max(links, 1) * _LOOKS_AT_A_LINK)


def length_for(trials: list[Loaded], seeds: int, *, alarms: bool = True) -> Length | None:
    """The same for any number of seeds, so that more can be added to a folder later."""
    slots = {one: n for one, n in _enough_slots(trials).items() if alarms or one.alarm is None}
    if not slots:
        return None
    claim = max(slots, key=slots.__getitem__)
    return {
        "site": claim.site,
        "need": claim.need,
        "of_latency": claim.of_latency,
        "of_alarms": claim.alarm is not None,
        "fewest_packets": math.ceil(fewest_packets(claim.need) * claim.clump),
        "packets": round(claim.rate * trials[0].scenario.last_slot * seeds),
        "enough_slots": round_length(slots[claim]),
        "chosen": False,
    }


def drills_for(trials: list[Loaded], slots: int) -> dict[str, int]:
    """The keys that raise each alarm often enough to judge it in runs of this length.

    The network must stay the one that it is. So drills come no more often than a link's own
    packets, one is over before the next, and all together hardly load any receiver.
    """
    scenario, (medium, script) = trials[0].scenario, trials[0].stage()
    if not (traffic := scenario.traffic):
        return {}
    receivers = {medium.site_names[site]: medium.gateway_of(site) for site in script.sites}
    links = Counter(receivers.values())
    reports = Counter(
        at for one in traffic.alarms for s, at in receivers.items() if one.concerns(s)
    )
    limit, keys = (scenario.checks.max_latency_ms or 0) / medium.slot_ms, {}

    def least_between_drills(site: str) -> float:
        turns = max(links[receivers[site]], len(medium.channel_numbers))  # that a try may wait
        together = _SLOTS_A_DRILLED_PACKET * reports[receivers[site]]
        own = traffic.period_at(site, medium.slot_ms)
        return max(own, together, 2 * traffic.tries * turns, 4 * limit)

    claims = _enough_slots(trials).items()
    for number, alarm in enumerate(traffic.alarms):
        own = [(one, n * one.rate) for one, n in claims if one.alarm == number]
        if own and alarm.drill_slots is None:
            enough = slots // max(packets for _, packets in own)
            drill = math.ceil(max(enough, *(least_between_drills(one.site) for one, _ in own)))
            if drill < alarm.periods(medium.slot_ms).real:
                keys[f"traffic.alarms[{number}].drill_slots"] = drill
    return keys


def _enough_slots(trials: list[Loaded]) -> dict[_Claim, float]:
    claims = [claim for loaded in trials for claim in _claims(loaded) if claim.need < 1]
    risk = risk_of_a_look(1, FEWEST_SEEDS, len(claims))
    enough = {need: _enough_packets(need, len(claims), risk) for need in {c.need for c in claims}}
    return {one: _SPARE * enough[one.need] * one.clump / one.rate / FEWEST_SEEDS for one in claims}


def round_length(slots: float) -> int:
    """Rounded up to two digits."""
    step = 10 ** max(int(math.log10(max(slots, 1))) - 1, 0)
    return int(min(math.ceil(slots / step) * step, _LONGEST_RUN))


def _claims(loaded: Loaded) -> Iterator[_Claim]:
    (medium, script), scenario = loaded.stage(), loaded.scenario
    slots = {0, *(event.slot for event in scenario.events if event.action == "switch-on")}
    bursts = filter(None, (medium.bursts(slot, script.starters[:1]) for slot in slots))
    memory, needs = max((max(one.memory) for one in bursts), default=1), stated_needs(loaded)
    for site in (medium.site_names[index] for index in script.sites):
        traffic, rates = scenario.traffic, dict[int | None, float]()
        for number, alarm in enumerate(traffic.alarms if traffic else ()):
            if alarm.concerns(site):
                rates[number] = 1 / alarm.periods(medium.slot_ms).played
        own = 1 / traffic.period_at(site, medium.slot_ms) if traffic else 1
        for which, rate in ({None: own + sum(rates.values())} | rates).items():
            if site in needs:
                yield _Claim(site, needs[site], rate, clump_of(memory, rate), False, which)
            if traffic and scenario.checks.max_latency_ms:
                yield _Claim(site, ON_TIME, rate, clump_of(memory, rate), True, which)


def _enough_packets(need: float, claims: int, risk: float) -> float:
    """So many are all but sure to show every claim at half its losses, and refute one at twice."""
    from scipy.special import ndtri

    packets, luck = np.geomspace(10, _LONGEST_RUN, 1000), -ndtri(5 * RISK / claims)
    half, twice = packets * (1 - need) / 2, packets * min(2 * (1 - need), 1)
    unlucky = Count(packets, packets - half - luck * np.sqrt(half * (1 + need) / 2))
    lucky = Count(packets, (packets - twice + 2 * np.sqrt(twice)).clip(max=packets))
    enough = unlucky.shows(need) & (lucky.chance(need) < risk)
    return float(packets[enough].min(initial=_LONGEST_RUN))
