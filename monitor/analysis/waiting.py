"""The packets that wait in the nodes' queues, and which of them are overdue.

A packet from the run's *last moments* may yet arrive. For each link, those last as long as its
slowest packet that did arrive has taken, and at most a twentieth of the run.
"""

import numpy as np

from airlink.limits import MAX_SITES
from airlink.records import Fate
from monitor.analysis.played_block import PlayedBlock
from monitor.analysis.stretches import Ints

PARTS_OF_A_RUN = 20


class WaitingPackets:
    """Each waiting packet's site index, and the slot in which it came."""

    def __init__(self) -> None:
        self.sites, self.since = np.empty((2, 0), np.int64)
        self._slowest = np.zeros(MAX_SITES, np.int64)  # by site, in slots

    def last_moments(self, now: int) -> Ints:
        """By site, in slots."""
        return np.minimum(self._slowest, now // PARTS_OF_A_RUN)

    def add(self, sites: Ints, counts: Ints, came: Ints, ended: Ints) -> None:
        """Take the latest blocks of these sites, after which each holds its count of packets.

        `came` has rows of a seat and a slot, and `ended` the rows of a `PacketLog`.
        """
        seats, latencies = ended[ended[:, 2] == Fate.DELIVERED][:, [0, 3]].T
        np.maximum.at(self._slowest, sites[seats], latencies)
        held = np.zeros(sites.max() + 1, np.int64)
        held[sites] = counts
        site, since = np.append(self.sites, sites[came[:, 0]]), np.append(self.since, came[:, 1])
        order = np.lexsort((-since, site))
        site, since = site[order], since[order]
        newest = np.arange(len(site)) - site.searchsorted(site) < held[site]  # queues are in order
        self.sites, self.since = site[newest], since[newest]

    def overdue(self, sites: Ints, now: int) -> Ints:
        """How many each of these sites holds from before the last moments of any link."""
        old = self.sites[self.since < now - self.last_moments(now).max()]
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
    if not (log and log.came):
        return np.empty((0, 2), np.int64)
    return np.column_stack((log.came[::2], np.add(log.came[1::2], played.start)))
