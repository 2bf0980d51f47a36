"""Gateways, contention and the channels of the baselines, written out for the plain loop."""

from functools import partial

import numpy as np

from airlink.plan import SILENT
from channel_broker.draws import Stream, generator

TSCH_ORDER = [16, 17, 23, 18, 26, 15, 25, 22, 19, 11, 12, 13, 24, 14, 20, 21]


def visits(scenario, index, channels):
    """A hopping receiver's channel in each slot."""
    rounds = np.tile(np.arange(channels, dtype=np.uint8), (256, 1))
    pages = range(scenario.slots // rounds.size + 1)
    streams = [generator(scenario.seed, Stream.RECEIVER, index, page) for page in pages]
    return np.ravel([stream.permuted(rounds, axis=1) for stream in streams])


class PlainGateway:
    def __init__(self, scenario, number, numbers):
        self.settings, self.width = scenario.gateways[number], len(numbers)
        self.fixed = [numbers.index(channel) for channel in self.settings.channels]
        self.visits, self.links = visits(scenario, 1000 + number, len(numbers)), []
        self.switches = [
            e.slot for e in scenario.events if getattr(e, "gateway", None) == self.name
        ]

    @property
    def name(self):
        return self.settings.name

    def is_on(self, slot):
        return sum(at <= slot for at in self.switches) % 2 == 0

    def channels(self, slot):
        if self.settings.receiver == "wideband":
            return range(self.width)
        followed = [link.hops[slot % len(link.hops)] for link in self.links if link.hops]
        first, radios = slot - slot % self.width, self.settings.radios
        apart = [radio * self.width // radios for radio in range(radios)]
        return (
            self.fixed or followed or [self.visits[first + (slot + n) % self.width] for n in apart]
        )

    def taken(self, slot):
        """The links whose packets it tries: the earliest on each channel, while it has radios."""
        channels = {}
        for link in sorted(self.links, key=lambda link: (link.faint, link.starts(slot))):
            if link.sent in self.channels(slot):
                channels.setdefault(link.sent, link)
        return list(channels.values())[: self.settings.radios]


def hold_back(nodes, air, slot):
    """Silence those that hear an earlier sender or an interferer."""
    times = {link: int(8 * link.starts(slot)) for link in nodes}
    for link in sorted(nodes, key=times.get):
        earlier = [other.sent if times[other] < times[link] else SILENT for other in nodes]
        busy = link.senses and air.busy(slot, nodes.index(link), earlier, link.sent)
        link.held_back, link.sent = (link.sent, SILENT) if busy else (SILENT, link.sent)
        row, silence = nodes.index(link), [SILENT] * len(nodes)
        link.counts["jammed"] += busy and air.is_occupied(slot, row, silence, link.held_back)
        link.faint = air.is_faint(row, link.sent)


def schedule(nodes, gateways, powers, first_means):
    """Give each new link of `tsch` or `csma` its channels, and share out the turns again.

    `first_means` has a row for each site that ever plays, with its gateway.
    """
    placed = [link for link in nodes if link.hops]
    for gateway in gateways:
        gateway.links = [link for link in nodes if link.gateway is gateway]
    for link in nodes:
        if link.policy in ("tsch", "csma") and not link.hops:
            peers = [other for other in placed if link.gateway and other.gateway is link.gateway]
            _place(
                link,
                peers,
                partial(_load, nodes, powers),
                partial(_best, placed, gateways, first_means),
            )
            placed.append(link)
    for link in (one for one in nodes if one.scheduled):
        sharers = [other for other in nodes if other.offset == link.offset]
        link.place, link.sharers = sharers.index(link), len(sharers)


def _place(link, peers, load, best):
    numbers, gateway = link.numbers, link.gateway
    told = link.params.get("hopping") or [n for n in [link.params.get("channel")] if n]
    order = [numbers.index(n) for n in told or [n for n in TSCH_ORDER if n in numbers]]
    groups = list(dict.fromkeys(tuple(peer.hops) for peer in peers))
    fixed = gateway and gateway.fixed
    radios = gateway and (1 if told and not (link.scheduled or fixed) else gateway.settings.radios)
    if gateway and len(groups) >= radios:
        hops = min(groups, key=[tuple(peer.hops) for peer in peers].count)
        first = next(peer for peer in peers if tuple(peer.hops) == hops)
        link.hops, link.scheduled = list(hops), link.scheduled or len(hops) > 1
        link.offset = first.offset if link.scheduled else None
    elif fixed:
        link.hops = [next(channel for channel in fixed if (channel,) not in groups)]
    elif link.scheduled:
        link.offset = min(range(len(order)), key=partial(load, link))
        link.hops = order[link.offset :] + order[: link.offset]
    else:
        link.hops = order if told else [best(link, [hops[0] for hops in groups])]
    if link.scheduled and link.offset is None:
        link.offset = len(numbers) + link.hops[0]


def _load(nodes, powers, link, offset):
    row, others = nodes.index(link), [n for n, other in enumerate(nodes) if other.offset == offset]
    if powers is None:
        return 0, len(others)
    return sum((powers[row, other] + powers[other, row]).sum() for other in others), len(others)


def _best(placed, gateways, first_means, link, own):
    means = np.array(
        [
            row
            for name, (gateway, row) in first_means.items()
            if name == link.name or (gateway and gateway is link.gateway)
        ]
    )
    staying = {(one.gateway or one, one.hops[0]) for one in placed if len(one.hops) == 1}
    users = [channel for _, channel in staying] + [n for one in gateways for n in one.fixed]
    ranks = [
        (n in own, not column.min(), users.count(n), -column.min(), -column.mean())
        for n, column in enumerate(means.T)
    ]
    return ranks.index(min(ranks))
