"""Packets that come, wait in a queue, and are tried until they arrive or are dropped.

In each slot, packets first arrive, and then the radio may send the oldest. A packet that finds the
queue full is lost, and so is one that has failed too often. After its k-th failure a packet sits
out between 0 and 2^k − 1 slots, as in the CSMA of TSCH.
"""

import math
from dataclasses import dataclass, field
from typing import Literal

from pydantic import Field

from airlink.plan import FULL_QUEUE
from airlink.records import Fate
from airlink.section import Name, Section, unset
from channel_broker.channels.draws import SingleDraws, Stream
from channel_broker.radio.durations import Duration, in_slots
from channel_broker.radio.gate import Gate
from channel_broker.radio.log import RadioLog


class TrafficSettings(Section):
    """`[traffic]`: when packets come, and how hard a radio tries to deliver each."""

    period_slots: Duration = Field(
        100.0, description='The mean time between a link\'s packets, in slots or as in "1 s".'
    )
    sites: dict[Name, Duration] = Field(
        default_factory=dict,
        exclude_if=unset,
        description="`[traffic.sites]`: by site, a period of its own. With 1 it is always busy.",
    )
    pattern: Literal["random", "periodic"] = Field(
        "random",
        description="`random`: every slot is as likely to bring a packet. `periodic`: they come "
        "evenly, from a moment that is drawn for each node.",
    )
    queue: int = Field(
        FULL_QUEUE, ge=1, le=1000, description="The packets that fit, with the one being sent."
    )
    tries: int = Field(8, ge=1, le=1000, description="A packet that fails so often is dropped.")
    backoff_exponent: int = Field(
        5,
        ge=0,
        le=16,
        description="After its k-th failure a packet waits under 2^k slots, with k up to this.",
    )

    def period_at(self, site: str, slot_ms: float) -> float:
        """The mean number of slots between a site's packets."""
        place = f"traffic.sites.{site}" if site in self.sites else "traffic.period_slots"
        return in_slots(self.sites.get(site, self.period_slots), slot_ms, place, least=1)


@dataclass(slots=True)
class QueueState:
    """What a queue holds."""

    next_arrival: float  # a slot, with a fraction so that any period can be kept
    arrivals: list[int] = field(default_factory=list)  # of the waiting packets, the oldest first
    failures: int = 0  # of the oldest
    backoff_until: int = 0


class PacketQueue(Gate):
    """A gate that is open while a packet is waiting and not backing off."""

    def __init__(
        self, traffic: TrafficSettings, period: float, seed: int, site: int, *, backs_off: bool
    ) -> None:
        self._period, self._random = period, traffic.pattern == "random" and period > 1
        self._log_of_none = math.log1p(-1 / period) if self._random else 0.0  # in one slot
        self._room, self._tries = traffic.queue, traffic.tries
        self._exponent = traffic.backoff_exponent * backs_off
        self._arrival_draws = SingleDraws(seed, Stream.ARRIVAL, site)
        self._backoff_draws = SingleDraws(seed, Stream.BACKOFF, site)

    def empty(self, slot: int) -> QueueState:
        """The state of a queue that is switched on in this slot."""
        phase = self._arrival_draws.at(slot) * self._period
        return QueueState(self._first_arrival(slot) if self._random else slot + phase)

    def bind(self, state: QueueState, row: int, log: RadioLog) -> None:
        """Work on this state, and log packets under this row."""
        self._state, self._row, self._log = state, row, log

    def opens(self, slot: int, channel: int | None) -> int:
        state = self._state
        ready = state.backoff_until if state.arrivals else int(state.next_arrival)
        return ready if ready > slot else slot

    def note(self, slot: int, channel: int, delivered: bool) -> None:
        self.pass_to(slot + 1)
        state = self._state
        if not state.arrivals:  # a probe with nothing to carry
            return
        tries = state.failures + 1
        if delivered or tries == self._tries:
            fate = Fate.DELIVERED if delivered else Fate.OUT_OF_TRIES
            self._log.ended += self._row, slot, fate, slot + 1 - state.arrivals.pop(0), tries
            state.failures = state.backoff_until = 0
        else:
            choices = 1 << min(tries, self._exponent)
            state.failures = tries
            state.backoff_until = slot + 1 + int(self._backoff_draws.at(slot) * choices)

    def pass_to(self, slot: int) -> None:
        state = self._state
        while state.next_arrival < slot:
            arrival = int(state.next_arrival)
            self._log.offered.append(self._row)
            if len(state.arrivals) < self._room:
                state.arrivals.append(arrival)
            else:
                self._log.ended += self._row, arrival, Fate.QUEUE_FULL, 1, 0
            if self._random:
                state.next_arrival = self._first_arrival(arrival + 1)
            else:
                state.next_arrival += self._period

    def _first_arrival(self, slot: int) -> int:
        """The first slot from this one that brings a packet, by the geometric distribution."""
        return slot + int(math.log1p(-self._arrival_draws.at(slot)) / self._log_of_none)
