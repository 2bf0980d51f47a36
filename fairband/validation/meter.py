"""Measures what each link delivers over the course of a run."""

from collections.abc import Sequence

import numpy as np

from airlink.limits import REWARD_SCALE
from airlink.records import Block, Fate
from channel_broker.channels.air import Ints
from monitor.analysis.packets import overdue

_MOST_TOTALS = 50_000  # that wait to be summed


class DeliveryMeter:
    """Sums each link's rewards in bins of slots, and finds its longest outage to the slot."""

    def __init__(self, links: Sequence[int], edges: Ints) -> None:
        """`links` are site indexes. Bin b has the slots from `edges[b]` up to `edges[b + 1]`."""
        self.edges = edges
        self.delivered = np.zeros((len(edges) - 1, len(links)))  # in packets, by bin and link
        self.present = np.zeros_like(self.delivered)  # the slots in which the link had a node
        self.offered = self.present  # its packets; a busy link has one in every slot
        self.outages = [(0, 0)] * len(links)  # each link's longest: its first slot and its length
        self._columns = {site: column for column, site in enumerate(links)}
        self._silent_from = [0] * len(links)  # the slot after each link's latest delivery
        self._seen_until = [0] * len(links)
        self._seated: Sequence[int] = []  # the sites of the blocks that are not summed yet
        self._ends: list[int] = []  # their first slot, and then each of their cuts and ends
        self._totals: list[int] = []  # the rewards up to each, from the start of its block
        self._firsts: list[int] = []  # the place among those of each block's first

    def add_block(self, sites: Sequence[int], block: Block) -> None:
        """Take a block of nodes at these sites, which has its outages and a cut at each edge."""
        if not block.outages:
            return
        start, end = block.start, block.end
        if sites is not self._seated or len(self._totals) > _MOST_TOTALS:
            self.flush()
            self._seated, self._ends = sites, [start]
        self._firsts.append(len(self._ends) - 1)
        self._ends += *block.cuts, end
        self._totals += block.cut_rewards + block.rewards
        for column, outages in zip(
            map(self._columns.__getitem__, sites), block.outages, strict=True
        ):
            # A link without a node has no outage.
            since = self._silent_from[column] if self._seen_until[column] == start else start
            self._seen_until[column] = self._silent_from[column] = end
            for first, length in outages:
                last, first = first + length, since if first == start else first
                self._silent_from[column] = first if last == end else end
                if last - first > self.outages[column][1]:
                    self.outages[column] = first, last - first

    def flush(self) -> None:
        """Bring the sums up to date. Summing many blocks at once costs no more than one."""
        if not self._totals:
            return
        totals = np.reshape(self._totals, (-1, len(self._seated)))
        rewards = np.diff(totals, axis=0, prepend=0)
        rewards[self._firsts] = totals[self._firsts]
        bins, columns = self._note_presence(self._seated, self._ends[0], self._ends[-1])
        firsts = np.searchsorted(self._ends, self.edges[bins].clip(self._ends[0]))
        self.delivered[bins, columns] += np.add.reduceat(rewards, firsts) / REWARD_SCALE
        self._seated, self._totals, self._firsts = [], [], []

    def _note_presence(self, sites: Sequence[int], start: int, end: int) -> tuple[slice, list[int]]:
        """Returns the bins of these slots, and the sites' columns."""
        first = int(self.edges.searchsorted(start, side="right")) - 1
        last = int(self.edges.searchsorted(end))
        cuts = self.edges[first : last + 1].clip(start, end) - start
        columns = [self._columns[site] for site in sites]
        self.present[first:last, columns] += np.diff(cuts)[:, None]
        return slice(first, last), columns


class PacketMeter(DeliveryMeter):
    """The meter under traffic. A packet counts once it has ended, in the bin where it arrived."""

    def __init__(self, links: Sequence[int], edges: Ints) -> None:
        super().__init__(links, edges)
        self.offered = np.zeros_like(self.present)
        self._waiting: dict[int, int] = {}  # by column

    def flush(self) -> None:
        for site in self._columns:
            self.give_up_on(site)

    def give_up_on(self, site: int) -> None:
        """Count what is overdue in a site's queue as lost, evenly since its last delivery."""
        column = self._columns[site]
        if count := overdue(self._waiting.pop(column, 0)):
            last = self._seen_until[column] - 1
            slots = np.linspace(min(self._silent_from[column], last), last, count)
            np.add.at(self.offered[:, column], self.edges.searchsorted(slots, side="right") - 1, 1)

    def add_block(self, sites: Sequence[int], block: Block) -> None:
        if not block.packets:
            return
        start, end = block.start, block.end
        columns = np.array(self._note_presence(sites, start, end)[1])
        rows, ends, fates, latencies, _ = np.reshape(block.packets.ended, (-1, 5)).astype(int).T
        ends, arrived = ends + start, fates == Fate.DELIVERED
        cells = self.edges.searchsorted(ends + 1 - latencies, side="right") - 1, columns[rows]
        np.add.at(self.offered, cells, 1)
        np.add.at(self.delivered, cells, arrived)
        self._waiting.update(zip(columns.tolist(), block.packets.waiting, strict=True))
        deliveries: list[list[int]] = [[] for _ in columns]
        for row, slot in zip(rows[arrived].tolist(), ends[arrived].tolist(), strict=True):
            deliveries[row].append(slot)
        for column, slots in zip(columns.tolist(), deliveries, strict=True):
            self._follow_outages(column, start, end, slots)

    def _follow_outages(self, column: int, start: int, end: int, deliveries: list[int]) -> None:
        # A link without a node has no outage.
        first = self._silent_from[column] if self._seen_until[column] == start else start
        for slot in (*deliveries, end):
            if slot - first > self.outages[column][1]:
                self.outages[column] = first, slot - first
            self._silent_from[column], first = first, slot + 1
        self._seen_until[column] = end
