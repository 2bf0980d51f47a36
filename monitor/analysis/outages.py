"""The stretches of slots in which a link delivers nothing."""

from collections import Counter
from collections.abc import Iterator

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
    arrivals: list[list[int]] = [[-1] for _ in played.seats]
    for seat, slot in played.packets[played.packets[:, 2] == Fate.DELIVERED, :2].tolist():
        arrivals[seat].append(slot)
    for slots in arrivals:
        lengths = [b - a - 1 for a, b in zip(slots, [*slots[1:], played.slots], strict=True)]
        chosen = sorted({0, lengths.index(max(lengths)), len(slots) - 1})
        yield [(played.start + slots[n] + 1, lengths[n]) for n in chosen]
