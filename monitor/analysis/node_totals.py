"""Running totals for one node, from its join to its leave."""

import math
from collections import Counter

from airlink.limits import REWARD_SCALE
from airlink.plan import SILENT, Report
from airlink.records import Fate, Header, Seat
from monitor.analysis.battery import Batteries
from monitor.analysis.packets import EndedPackets, LinkSums, LinkTotals
from monitor.analysis.present import PresentDelivery, Tally
from monitor.analysis.stretches import UNIT
from monitor.summary import NodeSummary

_BINS_PER_OCTAVE = 70  # a latency is known to 1%, in bounded memory
_SHORTEST_MS = 0.01


class NodeTotals:
    """The sums over one node's slots."""

    def __init__(self, seat: Seat, joined: int, *, traffic: bool) -> None:
        self.seat = seat
        self.joined = joined
        self.utility = 0
        self.collisions = 0  # in units
        self.missed = 0
        self.report: Report | None = None
        self.channel = SILENT  # this and the next three: in the latest slot
        self.mean = 0
        self.snr_db: float | None = None
        self.sinr_db: float | None = None
        self.last_sent_on = SILENT  # kept only with traffic, where most slots are silent
        self.link = LinkTotals()
        self.present = PresentDelivery(Tally(), Tally())
        self._traffic = traffic
        self._sensed = 0
        self._jammed = 0
        self._latencies: Counter[int] = Counter()

    @property
    def slots(self) -> int:
        return self.link.slots

    def add(self, recent: LinkSums, ended: EndedPackets | None) -> None:
        self.utility += recent.utility
        self.collisions += recent.collisions
        self.missed += recent.missed
        self._sensed += recent.sensed
        self._jammed += recent.jammed
        self.link.add(recent, ended)
        self.present.now, self.present.overdue = self._tally(), recent.overdue

    def add_latencies(self, milliseconds: list[float]) -> None:
        self._latencies.update(
            round(_BINS_PER_OCTAVE * math.log2(max(ms, _SHORTEST_MS))) for ms in milliseconds
        )

    def open_period(self) -> None:
        self.present = PresentDelivery(self._tally(), self._tally())

    def _tally(self) -> Tally:
        if self._traffic:
            return Tally(self.link.fates[Fate.DELIVERED], self.link.ended)
        return Tally(self.link.reward / REWARD_SCALE, self.slots)

    def latency_ms(self, quantile: float) -> float | None:
        left = quantile * self._latencies.total()
        for step, count in sorted(self._latencies.items()):
            left -= count
            if left <= 0:
                return round(math.pow(2, step / _BINS_PER_OCTAVE), 2)
        return None

    def summary(self, header: Header, battery: Batteries) -> NodeSummary:
        report, rate = self.report, header.full_rate_bps
        return {
            "site": self.seat.site,
            "node": self.seat.node,
            "policy": self.seat.policy,
            "joined": self.joined,
            "slots": self.slots,
            "channel": None if self.channel == SILENT else header.channel_numbers[self.channel],
            "mean": self.mean / UNIT,
            "snr_db": self.snr_db,
            "sinr_db": self.sinr_db,
            "throughput_bps": rate and rate * self.mean / UNIT,
            "average_mean": self.utility / (UNIT * self.slots),
            "drawn_reward": self.link.reward_a_slot,
            "drawn_throughput_bps": rate and rate * self.link.reward_a_slot,
            "collision_rate": self.collisions / (UNIT * self.slots),
            "sensed_collision_rate": self._sensed / self.slots,
            "jammed_rate": self._jammed / self.slots,
            "missed_slots": self.missed,
            "latency_median_ms": self.latency_ms(0.5),
            "latency_p99_ms": self.latency_ms(0.99),
            "phase": report.phase if report else None,
            "epoch": report.epoch if report else None,
            "gamma": report.gamma if report else None,
            "sent_slots": self.link.sent,
            "battery_days": battery.days(self.seat.site, self.link),
            "receiver_ua": battery.own_receiver_ua(self.seat.site, self.link),
            "packets": self.link.summary() if self._traffic else None,
        }
