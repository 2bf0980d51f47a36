"""What the air offers links that send only when they have a packet, and try each several times.

The three levels of `offer.py` are then shares of the packets that come, after all their tries.
Links that are mostly silent can share a channel, so there may be more of them than channels.
A gateway tries one packet a slot for each radio, and only on the channels where it can listen.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from channel_broker.channels.air import Flags, Floats
from channel_broker.channels.medium import Medium
from channel_broker.radio.traffic import TrafficSettings
from fairband.scenario.paths import OWN_RECEIVER, GatewayLoad, Paths, is_overloaded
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
        paths: Paths,
    ) -> None:
        super().__init__(medium, slot, sites, needs, paths.arrives * paths.on[:, None])
        self._traffic, self._paths, self._rates = traffic, paths, paths.rates
        self._radios = np.array([*(one.radios for one in medium.gateways), np.inf])[paths.gateway]
        self._per_try: Floats = self.means.max(axis=1)
        mean = np.maximum(self._per_try, ROUNDING)
        delivery = self._after_all_tries(mean)
        # Evenly spaced packets may all find room, if only the link keeps up with them.
        room = self._finds_room(mean / delivery) if traffic.pattern == "random" else 1
        self.best = np.minimum(delivery * room, self._per_try / self._rates)

    def load_of(self, gateway: int) -> GatewayLoad:
        return self._paths.load_of(self._medium, gateway)

    @cached_property
    def reach(self) -> Floats:
        limited = self.queued_at_gateway & (self._asked > 0)
        asked = self._asked / np.maximum(self._gateway_time, 1)
        most, wanted = np.where(limited, asked, self.best), asked * self._rates
        if self._fits_the_channels(wanted):
            return most
        carried, rivals = self._per_try.copy(), wanted > 0
        carried[rivals] = taking_turns(self.means[rivals], wanted[rivals])
        reach: Floats = np.minimum(most, carried / self._rates)
        return reach

    @cached_property
    def switched_off(self) -> Flags:
        return ~self._paths.on

    @cached_property
    def overloaded(self) -> Flags:
        return is_overloaded(self._share_of_gateway(self._rates))

    @cached_property
    def queued_at_gateway(self) -> Flags:
        return is_overloaded(self._gateway_time)

    @cached_property
    def _asked(self) -> Floats:
        """The share of its packets for which each link claims time on the air."""
        return np.minimum(np.where(self.overloaded & (self.needs == 0), 1, self.needs), self.best)

    @cached_property
    def _gateway_time(self) -> Floats:
        """The share of its gateway's slots that all those claims take, on the best channels."""
        tries = self._asked * self._rates / np.maximum(self._per_try, ROUNDING)
        return self._share_of_gateway(tries)

    def _share_of_gateway(self, amounts: Floats) -> Floats:
        """By link: the sum over its gateway's links, for each radio. It is 0 without a gateway."""
        groups = self._paths.gateway - OWN_RECEIVER
        shares: Floats = np.bincount(groups, amounts)[groups] / self._radios
        return shares

    def _fits_the_channels(self, wanted: Floats) -> bool:
        """Whether hopping, or each link's best channel, would carry these packets a slot."""
        listens = self._paths.listens
        hopping = wanted / np.maximum(self.means.sum(axis=1), ROUNDING)  # on each of its channels
        if max((hopping @ listens).max(), (hopping * listens.sum(axis=1)).max()) <= 1 + ROUNDING:
            return True
        staying = wanted / np.maximum(self._per_try, ROUNDING)
        return bool(np.bincount(self.means.argmax(axis=1), staying).max() <= 1 + ROUNDING)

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
        (links, channels), paths = self.means.shape, self._paths
        mean = self.means.sum(axis=1) / paths.listens.sum(axis=1)
        air_time = np.full(links, _UNSCHEDULED_USE * channels / links)
        if links <= channels:
            mean, air_time[:] = np.maximum(mean, np.minimum(self._fair_channel(), self._per_try)), 1
        # A try is lost if another sender of the gateway wants the same radio in its slot.
        others = self._share_of_gateway(self._rates) - self._rates / self._radios
        mean = np.maximum(mean * np.exp(-others), ROUNDING)
        sharers = self._share_of_gateway(np.ones(links))
        air_time = np.minimum(
            air_time, np.where(sharers > 1, _UNSCHEDULED_USE / sharers.clip(1), 1)
        )
        returns = paths.acknowledged.sum(axis=1) / np.maximum(paths.arrives.sum(axis=1), ROUNDING)
        confirmed = np.maximum(mean * returns, ROUNDING)
        tries = self._after_all_tries(confirmed) / confirmed
        slots = np.maximum(self._slots_a_packet(confirmed, tries), tries / air_time)
        room = self._finds_room(1 / slots)
        fair: Floats = np.minimum(self._after_all_tries(mean) * room, self.best)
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
        channels, gateway = self.means.shape[1], self._paths.gateway
        away = (1 - np.minimum(self._rates, mean)) ** radio.linger(self._medium.slot_ms)
        own = away * (channels - 1) * (radio.receiver == "hopping")
        rounds = [
            (channels / one.radios - 1) * (one.receiver == "hopping")
            for one in self._medium.gateways
        ]
        slots += tries * np.where(gateway == OWN_RECEIVER, own, np.array([*rounds, 0])[gateway])
        return slots
