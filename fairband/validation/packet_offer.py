"""What the air offers links that send only when they have a packet, and try each several times.

The three levels of `offer.py` are then shares of the packets that come, after all their tries.
Links that are mostly silent can share a channel, so there may be more of them than channels.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from channel_broker.channels.air import Flags, Floats
from channel_broker.channels.medium import Medium
from channel_broker.radio.traffic import TrafficSettings
from fairband.validation.offer import NOTHING, ROUNDING, Offer, taking_turns

_UNSCHEDULED_USE = 1 / math.e  # the share of a channel's slots that slotted ALOHA can use


class PacketOffer(Offer):
    """An offer under `[traffic]`."""

    def __init__(
        self,
        medium: Medium,
        slot: int,
        sites: Sequence[int],
        needs: Floats,
        traffic: TrafficSettings,
    ) -> None:
        super().__init__(medium, slot, sites, needs)
        periods = [traffic.period_at(medium.site_names[site], medium.slot_ms) for site in sites]
        self._traffic, self._rates = traffic, 1 / np.array(periods)  # in packets a slot
        self._per_try: Floats = self.means.max(axis=1)
        mean = np.maximum(self._per_try, ROUNDING)
        delivery = self._after_all_tries(mean)
        # Evenly spaced packets may all find room, if only the link keeps up with them.
        room = self._finds_room(mean / delivery) if traffic.pattern == "random" else 1
        self.best = np.minimum(delivery * room, self._per_try / self._rates)

    @cached_property
    def reach(self) -> Floats:
        wanted = np.minimum(self.needs, self.best) * self._rates
        air_time = wanted / np.maximum(self.means.mean(axis=1), ROUNDING)
        if air_time.max() <= 1 and air_time.sum() <= self.means.shape[1]:  # hopping would do
            return self.best
        carried, rivals = self._per_try.copy(), wanted > 0
        carried[rivals] = taking_turns(self.means[rivals], wanted[rivals])
        reach: Floats = np.minimum(self.best, carried / self._rates)
        return reach

    @cached_property
    def contested(self) -> bool:
        return False

    @cached_property
    def starved(self) -> Flags:
        return self._per_try < NOTHING

    @cached_property
    def even_turns(self) -> Floats:
        return self.best

    @cached_property
    def fair_share(self) -> Floats:
        """What a link's queue would deliver on a fair channel, without any schedule."""
        links, channels = self.means.shape
        mean, air_time = self.means.mean(axis=1), _UNSCHEDULED_USE * channels / links
        if links <= channels:
            mean, air_time = np.maximum(mean, self._fair_channel()), 1
        mean = np.maximum(mean, ROUNDING)
        delivery = self._after_all_tries(mean)
        tries = delivery / mean
        slots = np.maximum(self._slots_a_packet(mean, tries), tries / air_time)
        fair: Floats = np.minimum(delivery * self._finds_room(1 / slots), self.best)
        return fair

    def _finds_room(self, service: Floats) -> Floats:
        """The share of packets that find room in a Geo/Geo/1/K queue.

        `service` is the chance, in each slot, that the oldest packet ends.
        """
        arrival, service = (one.clip(ROUNDING, 1 - ROUNDING) for one in (self._rates, service))
        growth = np.log(arrival * (1 - service) / ((1 - arrival) * service))
        logs = growth[:, None] * np.arange(self._traffic.queue + 1)  # the odds of each length
        logs[:, -1] += np.log1p(-arrival)  # a full queue takes no arrival, so it shrinks sooner
        odds = np.exp(logs - logs.max(axis=1, keepdims=True))
        share: Floats = 1 - odds[:, -1] / odds.sum(axis=1)
        return share

    def _after_all_tries(self, mean: Floats) -> Floats:
        return 1 - (1 - mean) ** self._traffic.tries

    def _slots_a_packet(self, mean: Floats, tries: Floats) -> Floats:
        """With its back-offs, and its waits for a hopping receiver."""
        traffic, radio = self._traffic, self._medium.radio
        failures = np.arange(1, traffic.tries)
        backoffs = (2.0 ** np.minimum(failures, traffic.backoff_exponent) - 1) / 2
        slots: Floats = tries + (1 - mean)[:, None] ** failures @ backoffs
        if radio.receiver == "hopping":
            away = (1 - np.minimum(self._rates, mean)) ** radio.linger(self._medium.slot_ms)
            slots += tries * away * (self.means.shape[1] - 1)
        return slots
