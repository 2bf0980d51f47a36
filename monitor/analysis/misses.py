"""Real-time slots that late plans missed, by site."""

from collections import Counter

from airlink.records import Block, Seat

NOTABLE_LATENESS = 0.01


class Misses:
    def __init__(self) -> None:
        self._missed: Counter[str] = Counter()
        self._slots: Counter[str] = Counter()

    def add(self, block: Block, seats: list[Seat], slots: int) -> None:
        for seat, missed in zip(seats, block.missed, strict=True):
            self._missed[seat.site] += missed
            self._slots[seat.site] += slots

    @property
    def total(self) -> int:
        return self._missed.total()

    @property
    def rate(self) -> float:
        return self.total / max(self._slots.total(), 1)

    def worst(self) -> tuple[str, float]:
        """The site that missed the largest share of its slots, and that share."""
        rates = ((site, self._missed[site] / slots) for site, slots in self._slots.items())
        return max(rates, key=lambda pair: pair[1], default=("", 0.0))
