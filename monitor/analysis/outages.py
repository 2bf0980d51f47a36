"""The stretches of slots in which a link delivers nothing."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from airlink.records import Fate
from monitor.analysis.played_block import PlayedBlock


class Outages:
    """Joins the outages of successive blocks. A node that is replaced on the spot ends none."""

    def __init__(self) -> None:
        self.longest: Counter[str] = Counter()  # by site, in slots
        self.recent: list[tuple[int, int, str]] = []  # of the latest block: first slot, end, site
        self._latest: dict[str, tuple[int, int]] = {}

    def add(self, played: PlayedBlock) -> None:
        self.recent = []
        listed = played.block.outages or (_between_packets(played) if played.block.packets else ())
        for seat, outages in zip(played.seats, listed, strict=False):
            for start, length in outages:
                first, end = self._latest.get(seat.site, (start, start))
                first, end = first if end == start else start, start + length
                self._latest[seat.site] = first, end
                self.longest[seat.site] = max(self.longest[seat.site], end - first)
                self.recent.append((first, end, seat.site))


def _between_packets(played: PlayedBlock) -> Iterator[list[tuple[int, int]]]:
    """For each seat, as first slot and length: its first outage, its longest and its last."""
    seats, slots = played.packets[played.packets[:, 2] == Fate.DELIVERED, :2].T
    order = seats.argsort(kind="stable")
    for own in np.split(slots[order], seats[order].searchsorted(range(1, len(played.seats)))):
        edges = np.concatenate(([-1], own, [played.slots]))
        lengths = edges[1:] - edges[:-1] - 1
        chosen = sorted({0, int(lengths.argmax()), len(own)})
        yield [(played.start + int(edges[n]) + 1, int(lengths[n])) for n in chosen]
