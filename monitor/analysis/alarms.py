"""The packets that alarms bring. Each link's are counted apart too, as if they were a link."""

from collections.abc import Mapping, Sequence

import numpy as np

from airlink.records import Header, Seat
from monitor.analysis.deliveries import DeliveryMeter
from monitor.analysis.packets import LinkTotals, ended_by_seat
from monitor.analysis.played_block import PlayedBlock
from monitor.analysis.stretches import Ints
from monitor.analysis.waiting import WaitingPackets
from monitor.summary import AlarmSummary


class AlarmPackets:
    """Sums up the alarms' part of the blocks. `catch_up` must come before any change of nodes."""

    def __init__(self, header: Header) -> None:
        self.links = {site: LinkTotals() for site in header.alarms}
        self.waiting = WaitingPackets()
        self.meter: DeliveryMeter | None = None
        self._slot_ms = header.slot_duration_ms
        self._start = 0
        self._latest: PlayedBlock | None = None  # this and the next: not yet summed up
        self._recent: list[tuple[list[int], Ints, Ints]] = []  # offered, ended and came

    def add(self, played: PlayedBlock) -> None:
        if log := played.block.packets and played.block.packets.alarms:
            self._start, self._latest = self._start if self._latest else played.start, played
            ended = np.array(log.ended, np.int64).reshape(-1, 5) + np.array(
                [0, played.start, 0, 0, 0]
            )
            came = np.array(log.came, np.int64).reshape(-1, 2) + np.array([0, played.start])
            self._recent.append((log.offered, ended, came))

    def catch_up(self, stays: Sequence[LinkTotals], links: Mapping[str, LinkTotals]) -> None:
        """`stays` are the totals of the nodes on air, and `links` those of every site."""
        if not (latest := self._latest):
            return
        assert latest.block.packets and latest.block.packets.alarms
        offered, *tables = zip(*self._recent, strict=True)
        (ended, came), sites = map(np.concatenate, tables), latest.solved.sites
        counts, self._latest, self._recent = latest.block.packets.alarms.waiting, None, []
        self.waiting.add(sites, np.array(counts), came, ended)
        if self.meter:
            self.meter.add_packets(sites, self._start, latest.end, ended)
        sums, by_seat = np.sum(offered, axis=0).tolist(), ended_by_seat(ended)
        overdue = self.waiting.overdue(sites, latest.end).tolist()
        for row, seat in enumerate(latest.seats):
            if link := self.links.get(seat.site):
                link.offered += sums[row]
                link.waiting, link.overdue = counts[row], overdue[row]
                if own := by_seat.get(row):
                    link.add_ended(own)
                    stays[row].alarm_tries += own.tries
                    links[seat.site].alarm_tries += own.tries

    def leave(self, seat: Seat) -> None:
        if link := self.links.get(seat.site):
            link.leave()
            if len(lost := self.waiting.abandon(seat.index)) and self.meter:
                self.meter.add_abandoned(seat.index, lost)

    def summary(self, site: str) -> AlarmSummary | None:
        if not (link := self.links.get(site)):
            return None
        slots = link.latency_p99_slots
        return {
            "offered": link.offered,
            "delivered": link.delivery,
            "latency_p99_ms": slots and slots * self._slot_ms,
        }
