"""The packets and transmissions of a run with traffic over time, in fixed memory.

It has the same points as `Timeline`: the spacing doubles whenever they run out.
"""

from dataclasses import dataclass

import numpy as np

from airlink.plan import SILENT
from airlink.records import Fate
from monitor.analysis.played_block import PlayedBlock
from monitor.analysis.stretches import Floats, Ints
from monitor.analysis.timeline import MAX_POINTS, merge_pairs, room_to_add

_DELIVERED, _LOST, _LATENCY = range(3)
_INTERVALS = MAX_POINTS + 2  # one may be unfinished, and pairs of them must come out even


@dataclass(frozen=True)
class PacketPoints:
    """Running sums. Row p covers the slots before `slots[p]`."""

    slots: Ints
    sites: list[int]  # the site index of each column of the next three
    delivered: Ints
    lost: Ints
    latency: Ints  # in slots, summed over the delivered packets
    sent: Ints  # transmissions, with a column for each channel
    channel_use: Ints  # those of the whole run, with a row for each of `sites`

    @property
    def worst_delivery(self) -> Floats:
        """The lowest share that any site has delivered so far, or NaN before a packet has ended."""
        shares = ratio(self.delivered, self.delivered + self.lost)
        worst: Floats = np.fmin.reduce(shares, axis=1, initial=np.nan)
        return worst


def ratio(part: Ints, whole: Ints) -> Floats:
    """NaN where there is nothing to divide by."""
    shares: Floats = np.divide(part, whole, out=np.full(part.shape, np.nan), where=whole > 0)
    return shares


class PacketTimeline:
    """Counts of packets for each site, and of transmissions for each channel, in each interval."""

    def __init__(self, channels: int) -> None:
        self._spacing = 1
        self._end = 0
        self._columns: dict[int, int] = {}
        self._packets = np.zeros((_INTERVALS, 0, 3), np.int64)
        self._sent = np.zeros((_INTERVALS, channels), np.int64)
        self._channel_use = np.zeros((0, channels), np.int64)

    def add(self, played: PlayedBlock) -> None:
        while played.end // self._spacing > MAX_POINTS:
            self._thin()
        self._end = played.end
        columns = self._columns_of(played.solved.sites.tolist())
        seats, offsets, fates, latencies, _ = played.packets.T
        places = (played.start + offsets) // self._spacing * self._packets.shape[1] + columns[seats]
        delivered, counts = fates == Fate.DELIVERED, self._packets.ravel()
        np.add.at(counts, 3 * places + np.where(delivered, _DELIVERED, _LOST), 1)
        np.add.at(counts, 3 * places + _LATENCY, latencies * delivered)
        self._add_transmissions(played, columns)

    def abandon(self, site: int, packets: int) -> None:
        """Count the packets that a node took with it as lost in the next slot."""
        self._packets[self._end // self._spacing, self._columns[site], _LOST] += packets

    def points(self) -> PacketPoints:
        count = -(-self._end // self._spacing)
        sites = sorted(self._columns)
        columns = np.array([self._columns[site] for site in sites], dtype=np.intp)
        sums = self._packets[:count, columns].cumsum(axis=0)
        return PacketPoints(
            np.minimum(np.arange(1, count + 1) * self._spacing, self._end),
            sites,
            sums[:, :, _DELIVERED],
            sums[:, :, _LOST],
            sums[:, :, _LATENCY],
            self._sent[:count].cumsum(axis=0),
            self._channel_use[columns],
        )

    def _add_transmissions(self, played: PlayedBlock, columns: Ints) -> None:
        cells, width = played.cells, self._sent.shape[1]
        sent = np.flatnonzero(cells.channels != SILENT)
        channels, each = cells.channels[sent], cells.each[sent]
        starts, left = each["start"], each["end"] - each["start"]
        np.add.at(self._channel_use.ravel(), columns[each["seat"]] * width + channels, left)
        while len(left):  # a cell may reach into further intervals
            intervals = starts // self._spacing
            slots = np.minimum(left, (intervals + 1) * self._spacing - starts)
            np.add.at(self._sent.ravel(), intervals * width + channels, slots)
            more = left > slots
            channels, starts, left = channels[more], (starts + slots)[more], (left - slots)[more]

    def _columns_of(self, sites: list[int]) -> Ints:
        columns = [self._columns.setdefault(site, len(self._columns)) for site in sites]
        if new := room_to_add(len(self._columns), len(self._channel_use)):
            self._packets = np.pad(self._packets, ((0, 0), (0, new), (0, 0)))
            self._channel_use = np.pad(self._channel_use, ((0, new), (0, 0)))
        return np.array(columns, dtype=np.int64)

    def _thin(self) -> None:
        merge_pairs(self._packets)
        merge_pairs(self._sent)
        self._spacing *= 2
