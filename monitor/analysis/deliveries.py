"""Each link's packets over the course of a run, counted by when they were offered.

A busy link is offered a packet in every slot. Under traffic, the packets of the run's last moments
are left out, whatever became of them. Any other that still waits is lost and late.
"""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from airlink.limits import MAX_SLOT, REWARD_SCALE
from airlink.records import Fate
from monitor.analysis.counts import BATCHES, Count, clump_of
from monitor.analysis.stretches import Floats, Ints
from monitor.analysis.timeline import room_to_add
from monitor.analysis.waiting import WaitingPackets

Figure = Literal["delivery", "latency"]

_BINS = 1000
_PRESENT, _OFFERED, _DELIVERED, _TIMED, _PROMPT = range(5)


def bin_edges(slots: int | None, also: Sequence[int] = ()) -> Ints:
    """Equal bins, cut again at these slots. In a run without an end, each is 2% longer."""
    even = np.linspace(0, slots, _BINS + 1) if slots else np.geomspace(1, MAX_SLOT, 2 * _BINS)
    return np.unique(np.concatenate([[0], even, also]).round().astype(np.int64))


class Deliveries(NamedTuple):
    """The counts so far. Each table has a row for each bin, and a column for each of `sites`."""

    edges: Ints  # bin b has the slots from `edges[b]` up to `edges[b + 1]`
    sites: list[int]
    memory: float  # the most slots for which a burst or a fade lasts
    left_out: int  # the most slots at the end whose packets do not count
    present: Floats  # the slots in which the link had a node
    offered: Floats
    delivered: Floats
    timed: Floats  # those that arrived or still wait
    prompt: Floats  # those that arrived within the limit on latency

    def of_sites(self, sites: list[int]) -> "Deliveries":
        """With a column for each of these, even if it never had a node."""
        known = {site: column for column, site in enumerate(self.sites)}
        columns = [known.get(site, -1) for site in sites]
        tables = (np.pad(table, ((0, 0), (0, 1)))[:, columns] for table in self[4:])
        return Deliveries(self.edges, sites, self.memory, self.left_out, *tables)

    def bins(self, start: int, end: int) -> slice:
        first, last = self.edges.searchsorted([start, end]).clip(max=len(self.present))
        return slice(first, last)

    def tally(self, figure: Figure, bins: slice = slice(None), counted: Any = True) -> Count:
        """Of every link over some bins. `counted` says which of their cells count."""
        tables = (
            (self.timed, self.prompt) if figure == "latency" else (self.offered, self.delivered)
        )
        packets, good, present = (one[bins] * counted for one in (*tables, self.present))
        if starts := self.edges[:-1][bins].tolist():
            marks = np.linspace(starts[0], starts[-1], BATCHES, endpoint=False)
            firsts = np.unique(np.searchsorted(starts, marks))
            packets, good = np.add.reduceat(packets, firsts), np.add.reduceat(good, firsts)
        rates = packets.sum(axis=0) / np.maximum(present.sum(axis=0), 1)
        return Count.of(packets, good, clump_of(self.memory, rates))


class DeliveryMeter:
    """Fills the tables of `Deliveries`. For busy links, the blocks need a cut at every edge."""

    def __init__(self, edges: Ints, latency_slots: float) -> None:
        self._edges, self._latency_slots = edges, latency_slots
        self._columns: dict[int, int] = {}
        self._tables = np.zeros((5, len(edges) - 1, 0))
        self._now = 0

    def add_rewards(self, sites: Ints, cuts: Ints, totals: Ints) -> None:
        """Take some slots of busy links, from the first cut to the last, and the totals at each."""
        columns = self._add_slots(sites, cuts[0], cuts[-1], (_PRESENT, _OFFERED))
        cells = self._bins(cuts[:-1])[:, None], columns
        np.add.at(self._tables[_DELIVERED], cells, np.diff(totals, axis=0) / REWARD_SCALE)

    def add_packets(self, sites: Ints, start: int, end: int, ended: Ints) -> None:
        """Take some slots with traffic. `ended` is as in a `PacketLog`, with the run's slots."""
        columns = self._add_slots(sites, start, end, (_PRESENT,))
        seats, slots, fates, latencies, _ = ended.T
        places = self._bins(slots + 1 - latencies) * self._tables.shape[2] + columns[seats]
        arrived = fates == Fate.DELIVERED
        prompt = arrived & (latencies <= self._latency_slots)
        kinds = {_OFFERED: slice(None), _DELIVERED: arrived, _TIMED: arrived, _PROMPT: prompt}
        for table, which in kinds.items():
            np.add.at(self._tables[table].ravel(), places[which], 1.0)

    def add_abandoned(self, site: int, since: Ints) -> None:
        np.add.at(self._tables[_OFFERED, :, self._columns[site]], self._bins(since), 1.0)

    def read(self, waiting: WaitingPackets, memory: float) -> Deliveries:
        used = self._edges.searchsorted(self._now)
        tables = self._tables[:, :used, : len(self._columns)].copy()
        columns = np.array([self._columns[site] for site in waiting.sites.tolist()], np.int64)
        for table in (_OFFERED, _TIMED):
            np.add.at(tables[table], (self._bins(waiting.since), columns), 1.0)
        edges, sites = self._edges[: used + 1], [*self._columns]
        moments = waiting.last_moments(self._now)[sites]
        firsts = np.where(moments > 0, self._bins(self._now - moments), used)  # that are left out
        tables *= np.arange(used)[:, None] < firsts
        left_out = max(self._now - int(edges[firsts.min(initial=used)]), 0)
        return Deliveries(edges, sites, memory, left_out, *tables)

    def _bins(self, slots: Any) -> Ints:
        bins: Ints = self._edges[1:-1].searchsorted(slots, side="right")
        return bins

    def _add_slots(self, sites: Ints, start: int, end: int, tables: Sequence[int]) -> Ints:
        """Add the slots themselves to these tables, and return the sites' columns."""
        known = self._columns
        columns = np.array([known.setdefault(site, len(known)) for site in sites.tolist()])
        if new := room_to_add(len(known), self._tables.shape[2]):
            self._tables = np.pad(self._tables, ((0, 0), (0, 0), (0, new)))
        first, last = self._bins(start), self._edges.searchsorted(end)
        slots = np.diff(self._edges[first : last + 1].clip(start, end))[:, None]
        for table in tables:
            self._tables[table][first:last, columns] += slots
        self._now = int(end)
        return columns
