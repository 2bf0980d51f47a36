"""Finds the link and the channel at which a trial aims its interferer."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from airlink.records import Block, Conditions, Record
from channel_broker.channels.medium import Medium
from channel_broker.game.script import Script
from channel_broker.radio.scheduler import SCHEDULED_POLICY
from fairband.runs.launch.direct import DirectRun
from fairband.scenario.loading import Loaded
from fairband.scenario.model import FULL_SPEED
from monitor.analysis.optimum import fairest
from monitor.analysis.run import Analysis
from monitor.summary import NodeSummary

Play = Callable[[DirectRun], Analysis] | None  # None if no policy may be run

_LATEST_POINTS = 100  # of the timeline, or transmissions, in which a node's channel is looked up


def target(loaded: Loaded, slot: int, play: Play) -> tuple[int, int]:
    """The worst node's site, and the index of the channel that it would be using in this slot.

    Runs repeat exactly, so playing the first part shows that. Hopping uses every channel.
    """
    (medium, script), scenario = loaded.stage(), loaded.scenario
    hops = scenario.policy.name == SCHEDULED_POLICY and not scenario.policies
    if hops or not play:
        return _weakest_link(medium, script)
    scenario = scenario.with_slot_length(scenario.slot_ms)
    until_then = scenario.model_copy(update={**FULL_SPEED, "slots": max(slot, 1)})
    sent = _LatestTransmissions() if scenario.traffic else None
    analysis = play(DirectRun(replace(loaded, scenario=until_then), on_record=sent))
    points, going = analysis.timeline.points(), [s for _, s in script.at(slot)]
    for node in sorted(analysis.summary()["nodes"], key=_how_well):
        site = medium.site_names.index(node["site"])
        latest = points.channels[-_LATEST_POINTS:, points.sites.index(site)]
        used = Counter(sent.channels[site] if sent else latest[latest >= 0].tolist())
        if site not in going and used:
            return site, used.most_common(1)[0][0]
    return _weakest_link(medium, script)


def _weakest_link(medium: Medium, script: Script) -> tuple[int, int]:
    """The site that the fairest assignment leaves worst off, and its channel's index."""
    sites = script.starters
    means = medium.air(0, sites).means
    crowded = len(sites) > means.shape[1]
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
