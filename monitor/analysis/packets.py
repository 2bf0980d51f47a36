"""What became of a link's packets, and what its radios did."""

import math
from collections import Counter
from operator import add
from typing import NamedTuple

import numpy as np

from airlink.limits import REWARD_SCALE
from airlink.records import Fate
from monitor.analysis.stretches import Ints
from monitor.summary import PacketSummary

_EXACT_LATENCIES = 1000  # slots; longer ones are rounded up to three digits, to bound memory


class LinkSums(NamedTuple):
    """The sums over some slots of one node. `waiting` and `overdue` are as of their end."""

    slots: int
    waiting: int
    overdue: int
    sent: int
    utility: int
    collisions: int  # in units, as is `utility`
    reward: int
    sensed: int
    jammed: int
    missed: int
    listened: int
    offered: int
    repeats: int
    duplicates: int


class EndedPackets(NamedTuple):
    """The sums over one node's packets that ended in some slots."""

    fates: list[int]  # how many had each
    tries: int
    latency_sum: int  # this and the next: of those that were delivered
    latencies: list[tuple[int, int]]  # slots, and how many took so long


def ended_by_seat(packets: Ints) -> dict[int, EndedPackets]:
    """Sum up the rows of a `PacketLog.ended`. A seat without any is left out."""
    if not len(packets):
        return {}
    seats, _, fates, latencies, tries = packets.T
    latencies = latencies * (fates == Fate.DELIVERED)
    sums = np.zeros((seats.max() + 1, 2 + len(Fate)), np.int64)
    for column, values in ((0, tries), (1, latencies), (2 + fates, 1)):
        np.add.at(sums.ravel(), seats * sums.shape[1] + column, values)
    ended = {
        seat: EndedPackets(counts, tried, waited, [])
        for seat, (tried, waited, *counts) in enumerate(sums.tolist())
        if any(counts)
    }
    keys, counts = np.unique((latencies * len(sums) + seats)[latencies > 0], return_counts=True)
    for key, count in zip(keys.tolist(), counts.tolist(), strict=True):
        slots, seat = divmod(key, len(sums))
        ended[seat].latencies.append((_rounded_up(slots), count))
    return ended


class LinkTotals:
    """The sums over the packets and the transmissions of one node, or of all nodes of one site."""

    def __init__(self) -> None:
        self.slots = self.sent = self.listened = self.reward = 0
        self.offered = self.waiting = self.overdue = self.tries = self.duplicates = 0
        self.repeats, self.drill_tries = 0, 0.0  # among its tries; the second, without repeats
        self.fates = [0] * len(Fate)
        self.abandoned = 0  # still waiting when their node left
        self.keep_alives = self.quiet_slots = 0  # the second: since its last contact
        self.sharers = 1  # the links that now take turns on its channel offset, itself included
        self.slots_by_sharers: Counter[int] = Counter()
        self._latency_sum = 0
        self._latencies: Counter[int] = Counter()

    def add(self, recent: LinkSums, ended: EndedPackets | None) -> None:
        self.slots += recent.slots
        self.slots_by_sharers[self.sharers] += recent.slots
        self.sent += recent.sent
        self.reward += recent.reward
        self.listened += recent.listened
        self.offered += recent.offered
        self.waiting, self.overdue = recent.waiting, recent.overdue
        self.tries += recent.repeats
        self.duplicates += recent.duplicates
        self.repeats += recent.repeats
        if ended:
            self.add_ended(ended)

    def add_ended(self, ended: EndedPackets) -> None:
        self.fates = list(map(add, self.fates, ended.fates))
        self.tries += ended.tries
        self._latency_sum += ended.latency_sum
        for slots, count in ended.latencies:
            self._latencies[slots] += count

    def leave(self) -> None:
        """The node has gone, and has taken its queue with it."""
        self.abandoned, self.waiting, self.overdue = self.abandoned + self.waiting, 0, 0

    @property
    def reward_a_slot(self) -> float:
        return self.reward / (REWARD_SCALE * self.slots)

    @property
    def ended(self) -> int:
        """The packets that have been delivered or lost."""
        return sum(self.fates) + self.abandoned

    @property
    def delivery(self) -> float | None:
        due = self.ended + self.overdue
        return self.fates[Fate.DELIVERED] / due if due else None

    @property
    def latency_p99_slots(self) -> int | None:
        left = math.ceil(99 * self._latencies.total() / 100)
        for slots, count in sorted(self._latencies.items()):
            if (left := left - count) <= 0:
                return slots
        return None

    def summary(self) -> PacketSummary:
        delivered = self.fates[Fate.DELIVERED]
        return {
            "offered": self.offered,
            "delivered": delivered,
            "duplicates": self.duplicates,
            "lost": self.ended - delivered,
            "waiting": self.waiting,
            "lost_to_full_queue": self.fates[Fate.QUEUE_FULL],
            "lost_after_tries": self.fates[Fate.OUT_OF_TRIES],
            "lost_on_leaving": self.abandoned,
            "delivery": self.delivery,
            "latency_mean_slots": self._latency_sum / delivered if delivered else None,
            "latency_p99_slots": self.latency_p99_slots,
            "tries_per_packet": self.tries / delivered if delivered else None,
        }


def _rounded_up(slots: int) -> int:
    step = 1 if slots <= _EXACT_LATENCIES else int(10 ** (len(str(slots)) - 3))
    return -(-slots // step) * step
