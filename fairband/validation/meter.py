"""Measures what each link delivers over the course of a run."""

from collections.abc import Sequence

import numpy as np

from airlink.limits import REWARD_SCALE
from airlink.records import Block, Fate
from channel_broker.channels.air import Floats, Ints
from monitor.analysis.packets import overdue

_BUFFERED_CELLS = 2**19  # many short blocks cost far less as one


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
        self._buffer: list[Floats] = []
        self._sites: Sequence[int] = ()
        self._start = self._end = 0

    def add(self, sites: Sequence[int], start: int, rewards: Floats) -> None:
        """Take the rewards of the slots from `start`, in millionths, with a row for each site."""
        full = (self._end - self._start) * len(sites) > _BUFFERED_CELLS
        if full or start != self._end or sites != self._sites:
            self.flush()
            self._sites, self._start = sites, start
        self._buffer.append(rewards)
        self._end = start + rewards.shape[1]

    def flush(self) -> None:
        """Bring the sums up to date."""
        if not self._buffer:
            return
        rewards, start, end = np.hstack(self._buffer), self._start, self._end
        self._buffer, self._start = [], end
        bins, cuts, columns = self._note_presence(self._sites, start, end)
        self.delivered[bins, columns] += np.add.reduceat(rewards, cuts, axis=1).T / REWARD_SCALE
        for column, own in zip(columns, rewards, strict=True):
            self._follow_outages(column, start, end, np.flatnonzero(own > 0) + start)

    def _note_presence(
        self, sites: Sequence[int], start: int, end: int
    ) -> tuple[slice, Ints, list[int]]:
        """Returns the bins of these slots, where each begins in them, and the sites' columns."""
        first = int(self.edges.searchsorted(start, side="right")) - 1
        last = int(self.edges.searchsorted(end))
        cuts = self.edges[first : last + 1].clip(start, end) - start
        columns = [self._columns[site] for site in sites]
        self.present[first:last, columns] += np.diff(cuts)[:, None]
        return slice(first, last), cuts[:-1], columns

    def _follow_outages(self, column: int, start: int, end: int, deliveries: Ints) -> None:
        if self._seen_until[column] != start:  # a link without a node has no outage
            self._silent_from[column] = start
        self._seen_until[column] = end
        firsts = np.append(self._silent_from[column], deliveries + 1)
        lengths = np.append(deliveries, end) - firsts
        self._silent_from[column] = int(firsts[-1])
        if lengths[longest := lengths.argmax()] > self.outages[column][1]:
            self.outages[column] = int(firsts[longest]), int(lengths[longest])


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
        columns = np.array(self._note_presence(sites, start, end)[2])
        rows, ends, fates, latencies, _ = np.reshape(block.packets.ended, (-1, 5)).astype(int).T
        ends, arrived = ends + start, fates == Fate.DELIVERED
        cells = self.edges.searchsorted(ends + 1 - latencies, side="right") - 1, columns[rows]
        np.add.at(self.offered, cells, 1)
        np.add.at(self.delivered, cells, arrived)
        self._waiting.update(zip(columns.tolist(), block.packets.waiting, strict=True))
        for row, column in enumerate(columns.tolist()):
            self._follow_outages(column, start, end, ends[arrived & (rows == row)])
