"""The packets that wait in the nodes' queues, and which of them are overdue.

A packet from the run's *last moments* may yet arrive. Those last as long as the slowest packet that
did arrive has taken, and at most a twentieth of the run. Any older packet that waits is overdue.
"""

import numpy as np

from airlink.limits import MAX_SLOT
from airlink.records import Fate
from monitor.analysis.played_block import PlayedBlock
from monitor.analysis.stretches import Ints

PARTS_OF_A_RUN = 20


class WaitingPackets:
    """Each waiting packet's site index, and the slot in which it came."""

    def __init__(self, planned_slots: int | None) -> None:
        self.sites, self.since = np.empty((2, 0), np.int64)
        self.last_moments = 0  # in slots
        self._longest_moments = (planned_slots or MAX_SLOT) // PARTS_OF_A_RUN

    def add(self, sites: Ints, counts: Ints, came: Ints, ended: Ints) -> None:
        """Take the latest blocks of these sites, after which each holds its count of packets.

        `came` has rows of a seat and a slot, and `ended` the rows of a `PacketLog`.
        """
        slowest = int(ended[ended[:, 2] == Fate.DELIVERED, 3].max(initial=0))
        self.last_moments = min(max(self.last_moments, slowest), self._longest_moments)
        held = np.zeros(sites.max() + 1, np.int64)
        held[sites] = counts
        site, since = np.append(self.sites, sites[came[:, 0]]), np.append(self.since, came[:, 1])
        order = np.lexsort((-since, site))
        site, since = site[order], since[order]
        newest = np.arange(len(site)) - site.searchsorted(site) < held[site]  # queues are in order
        self.sites, self.since = site[newest], since[newest]

    def overdue(self, sites: Ints, now: int) -> Ints:
        """How many each of these sites holds."""
        old = self.sites[self.since < now - self.last_moments]
        counts: Ints = np.bincount(old, minlength=sites.max() + 1)[sites]
        return counts

    def abandon(self, site: int) -> Ints:
        """Drop the queue of a node that leaves, and return when its packets came."""
        own = self.sites == site
        lost: Ints = self.since[own]
        self.sites, self.since = self.sites[~own], self.since[~own]
        return lost


def newly_waiting(played: PlayedBlock) -> Ints:
    """A row for each packet that came in a block and waits at its end: its seat and its slot."""
    log = played.block.packets
    if not (log and any(log.waiting)):
        return np.empty((0, 2), np.int64)
    if log.came:
        return np.column_stack((log.came[::2], np.add(log.came[1::2], played.start)))
    # Releases up to 0.6 gave only counts, so these are spaced evenly, back from the block's end.
    seats, offsets, _, latencies, _ = played.packets.T
    offered = np.array(log.offered)
    counts = offered - np.bincount(seats[latencies <= offsets + 1], minlength=len(offered))
    seats = np.repeat(np.arange(len(counts)), counts)
    ages = (np.arange(len(seats)) - seats.searchsorted(seats)) * played.slots // offered[seats]
    return np.column_stack((seats, played.end - 1 - ages))
