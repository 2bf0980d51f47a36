"""The packets that alarms bring. Those of each alarm and link are also counted apart."""

from collections.abc import Mapping, Sequence

import numpy as np

from airlink.records import AlarmSites, Header, Packets, Seat
from airlink.wording import named
from monitor.analysis.deliveries import Deliveries, DeliveryMeter
from monitor.analysis.packets import LinkTotals, ended_by_seat
from monitor.analysis.played_block import PlayedBlock
from monitor.analysis.stretches import Ints
from monitor.analysis.waiting import WaitingPackets
from monitor.summary import AlarmSummary


class _Alarm:
    """The sums over one alarm's packets."""

    def __init__(self, sites: AlarmSites) -> None:
        self.sites, self.drill_share = set(sites.sites), sites.drill_share
        self.links: dict[str, LinkTotals] = {}  # of the sites that have had a node
        self.waiting = WaitingPackets()
        self.meter: DeliveryMeter | None = None

    def add(
        self, logs: list[tuple[int, Packets]], latest: PlayedBlock, totals: list[list[LinkTotals]]
    ) -> None:
        """Take some blocks' logs, each after its first slot. `totals` has those of each seat."""
        rows = [
            n for n, seat in enumerate(latest.seats) if not self.sites or seat.site in self.sites
        ]
        if not rows:
            return
        ended, came = (
            np.concatenate([_rows(getattr(log, name), width, start) for start, log in logs])
            for name, width in (("ended", 5), ("came", 2))
        )
        for table in (ended, came):
            table[:, 0] = np.searchsorted(rows, table[:, 0])
        sites, counts = latest.solved.sites[rows], np.take(logs[-1][1].waiting, rows)
        self.waiting.add(sites, counts, came, ended)
        if self.meter:
            self.meter.add_packets(sites, logs[0][0], latest.end, ended)
        offered, by_seat = np.sum([log.offered for _, log in logs], axis=0), ended_by_seat(ended)
        for place, overdue in enumerate(self.waiting.overdue(sites, latest.end).tolist()):
            link = self.links.setdefault(latest.seats[rows[place]].site, LinkTotals())
            link.offered += int(offered[rows[place]])
            link.waiting, link.overdue = int(counts[place]), overdue
            if own := by_seat.get(place):
                link.add_ended(own)
                for total in totals[rows[place]]:
                    total.drill_tries += own.tries * self.drill_share


def _rows(numbers: Sequence[int], width: int, start: int) -> Ints:
    """As a table whose second column has the run's slots."""
    table = np.array(numbers, np.int64).reshape(-1, width)
    table[:, 1] += start
    return table


class AlarmPackets:
    """Sums up the alarms' part of the blocks. `catch_up` must come before any change of nodes."""

    def __init__(self, header: Header) -> None:
        self._alarms, self._slot_ms = [*map(_Alarm, header.alarms)], header.slot_duration_ms
        self._latest: PlayedBlock
        self._recent: list[tuple[int, list[Packets]]] = []  # each block's start and its logs

    @property
    def links(self) -> list[LinkTotals]:
        return [link for alarm in self._alarms for link in alarm.links.values()]

    def count_in(self, edges: Ints, latency_slots: float) -> None:
        for alarm in self._alarms:
            alarm.meter = DeliveryMeter(edges, latency_slots)

    def deliveries(self, memory: float) -> list[Deliveries]:
        """Of each alarm, after `count_in`."""
        return [one.meter.read(one.waiting, memory) for one in self._alarms if one.meter]

    def add(self, played: PlayedBlock) -> None:
        if played.block.packets and played.block.packets.alarms:
            self._latest = played
            self._recent.append((played.start, played.block.packets.alarms))

    def catch_up(self, stays: Sequence[LinkTotals], links: Mapping[str, LinkTotals]) -> None:
        """`stays` are the totals of the nodes on air, and `links` those of every site."""
        recent, self._recent = self._recent, []
        for number, alarm in enumerate(self._alarms if recent else ()):
            seats = zip(stays, self._latest.seats, strict=True)
            totals = [[stay, links[seat.site]] for stay, seat in seats]
            alarm.add([(start, logs[number]) for start, logs in recent], self._latest, totals)

    def leave(self, seat: Seat) -> None:
        for alarm in (one for one in self._alarms if seat.site in one.links):
            alarm.links[seat.site].leave()
            if len(lost := alarm.waiting.abandon(seat.index)) and alarm.meter:
                alarm.meter.add_abandoned(seat.index, lost)

    def summary(self, site: str) -> AlarmSummary | None:
        if not (own := [one.links[site] for one in self._alarms if site in one.links]):
            return None
        slots = max(link.latency_p99_slots or 0 for link in own)
        shares = (share for link in own if (share := link.delivery) is not None)
        return {
            "offered": sum(link.offered for link in own),
            "delivered": min(shares, default=None),
            "latency_p99_ms": slots * self._slot_ms or None,
        }

    def warnings(self) -> list[str]:
        silent = sorted({site for one in self._alarms for site in one.sites - one.links.keys()})
        return (
            [f"No node was at {named('site', silent)}, so no alarm came from there."]
            if silent
            else []
        )
