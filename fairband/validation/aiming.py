"""Finds the link and the channel at which a trial aims its interferer."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from airlink.records import Block, Conditions, Record
from channel_broker.channels.medium import Medium
from channel_broker.events import NodeEvent
from channel_broker.game.scheduler import CSMA_POLICY, SCHEDULED_POLICY, chosen_channels
from channel_broker.game.script import Script
from fairband.runs.launch.direct import DirectRun
from fairband.scenario.loading import Loaded
from fairband.scenario.model import FULL_SPEED, Scenario
from fairband.scenario.paths import listens
from monitor.analysis.optimum import fairest
from monitor.analysis.run import Analysis
from monitor.summary import NodeSummary

Play = Callable[[DirectRun], Analysis] | None  # None if no policy may be run

_LATEST_POINTS = 100  # of the timeline, or transmissions, in which a node's channel is looked up


def target(loaded: Loaded, slot: int, play: Play) -> tuple[int, int]:
    """The worst node's site, and the index of the channel that it would be using in this slot.

    Runs repeat exactly, so playing the first part shows that. Hopping uses all its channels.
    """
    (medium, script), scenario = loaded.stage(), loaded.scenario
    hops = scenario.policy.name == SCHEDULED_POLICY and not scenario.policies
    if hops or not play:
        return _weakest_link(scenario, medium, script)
    scenario = scenario.with_slot_length(scenario.slot_ms)
    until_then = scenario.model_copy(update={**FULL_SPEED, "slots": max(slot, 1)})
    if CSMA_POLICY in scenario.policy_names and slot > 1:
        until_then = _with_every_site(until_then, medium, script)
    sent = _LatestTransmissions() if scenario.traffic else None
    analysis = play(DirectRun(replace(loaded, scenario=until_then), on_record=sent))
    points, going = analysis.timeline.points(), [s for _, s in script.at(slot)]
    for node in sorted(analysis.summary()["nodes"], key=_how_well):
        site = medium.site_names.index(node["site"])
        latest = points.channels[-_LATEST_POINTS:, points.sites.index(site)]
        used = Counter(sent.channels[site] if sent else latest[latest >= 0].tolist())
        if site not in going and used:
            return site, used.most_common(1)[0][0]
    return _weakest_link(scenario, medium, script)


def _with_every_site(cut: Scenario, medium: Medium, script: Script) -> Scenario:
    """A run that is cut short, in whose last slot all later sites join, as an installer plans."""
    last = cut.last_slot - 1
    known = {*script.starters, *(site for slot, site in script.joins() if slot <= last)}
    names = (medium.site_names[site] for site in script.sites if site not in known)
    joins = [NodeEvent(slot=last, action="join", site=name) for name in names]
    return cut.model_copy(update={"events": [*(e for e in cut.events if e.slot <= last), *joins]})


def _weakest_link(scenario: Scenario, medium: Medium, script: Script) -> tuple[int, int]:
    """The site that the fairest assignment leaves worst off, and its channel's index.

    Only the channels count on which both the policy and the receiver can be.
    """
    sites, policy = script.starters, scenario.policy
    usable = listens(medium, sites)
    if chosen := chosen_channels(policy.name, policy.params, medium.channel_numbers):
        usable[usable.all(axis=1)] = np.isin(np.arange(usable.shape[1]), chosen)
    means = np.where(usable, medium.air(0, sites).means, -1)
    crowded = medium.gateways or len(sites) > usable.any(axis=0).sum()
    channels = means.argmax(axis=1) if crowded else np.array(fairest(means).channels)
    row = int(means[np.arange(len(sites)), channels].argmin())
    return sites[row], int(channels[row])


class _LatestTransmissions:
    """The channels on which each site sent last. Under traffic a timeline shows only silence."""

    def __init__(self) -> None:
        self.channels: dict[int, deque[int]] = defaultdict(lambda: deque(maxlen=_LATEST_POINTS))
        self._sites: list[int] = []

    def __call__(self, record: Record) -> None:
        if isinstance(record, Conditions):
            self._sites = [seat.index for seat in record.seats]
        elif isinstance(record, Block):
            channels = record.filled().channels
            for row, site in enumerate(self._sites):
                own = np.array(channels[row :: len(self._sites)])
                self.channels[site] += own[own >= 0][-_LATEST_POINTS:].tolist()


def _how_well(node: NodeSummary) -> tuple[float, float]:
    """Sorts the node that fares worst to the front."""
    if packets := node["packets"]:
        return packets["delivery"] or 0, -(packets["tries_per_packet"] or 0)
    return node["drawn_reward"], 0
