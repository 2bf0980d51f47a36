"""Real-time slots that late plans missed, by site."""

from collections import Counter

from airlink.records import SERVER_HOLDS_BACK, Block, Header, Seat

NOTABLE_LATENESS = 0.01


class MissedSlots:
    """Counts the real-time slots that each site has missed."""

    def __init__(self) -> None:
        self._missed: Counter[str] = Counter()
        self._slots: Counter[str] = Counter()
        self.late_slots = 0  # that the channel broker itself played late

    def add(self, block: Block, seats: list[Seat], slots: int) -> None:
        self.late_slots += block.late_slots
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

    def warnings(self, header: Header, slots: int) -> list[str]:
        warnings = [SERVER_HOLDS_BACK] if header.server_holds_back else []
        if not (slot_ms := header.slot_ms):
            return warnings
        late = self.late_slots / max(slots, 1)
        site, missed = self.worst()
        if late >= NOTABLE_LATENESS:
            warnings.append(
                f"The host did not keep up with {slot_ms:g} ms slots: the channel broker played "
                f"{late:.1%} of them late. That is not the protocol's fault; try a longer slot_ms."
            )
        if missed >= NOTABLE_LATENESS:
            culprit = "its host, its link or its policy"
            if header.server_holds_back:
                culprit = "without `set_tcp_nodelay true`, the MQTT server"
            harm = "delay packets" if header.traffic else "add to the regret"
            warnings.append(
                f"Site {site} missed {missed:.1%} of its slots: {culprit} "
                f"did not keep up with {slot_ms:g} ms slots. Missed slots {harm}, and "
                "say nothing about the allocation."
            )
        return warnings
