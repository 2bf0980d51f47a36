"""What the air offers links that send only when they have a packet, and try each several times.

The three levels of `offer.py` are then shares of the packets that come, after all their tries.
Links that are mostly silent can share a channel, so there may be more of them than channels.
A gateway tries one packet a slot for each radio, and only on the channels where it can listen.
"""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from channel_broker.channels.air import Flags, Floats
from channel_broker.channels.medium import Medium
from channel_broker.channels.physics.sinr import SinrAir
from channel_broker.radio.traffic import TrafficSettings
from fairband.capacity.offer import NOTHING, ROUNDING, Offer, taking_turns
from fairband.scenario.paths import OWN_RECEIVER, GatewayLoad, Paths, is_overloaded
from monitor.analysis.counts import ON_TIME
from monitor.analysis.optimum import fairest

_UNSCHEDULED_USE = 1 / math.e  # the share of a channel's slots that slotted ALOHA can use
_MOST_STATES = 130  # of a queue whose chain is solved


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
        self._chances = paths.chances * paths.on[:, None]
        self._per_try: Floats = self._chances.mean(axis=1)
        delivered = self._after_all_tries(self._chances).mean(axis=1)
        self.best = np.minimum(delivered, self._per_try / self._rates)
        busy = self._rates * np.minimum(traffic.tries, 1 / np.maximum(self._per_try, ROUNDING))
        for link in np.flatnonzero(busy.clip(max=1) ** traffic.queue > ROUNDING):  # it may overflow
            own = (
                float(self._per_try[link]),
                float(self._rates[link]),
                traffic.pattern == "periodic" and not traffic.alarms,
            )
            self.best[link] = min(
                self.best[link], _most_delivered(*own, traffic.queue, traffic.tries)
            )

    def load_of(self, gateway: int) -> GatewayLoad:
        return self._paths.load_of(self._medium, gateway)

    def effort(self, link: int) -> tuple[float, float | None]:
        """A lone link's sends a slot on its best channel, and the slots within which 99% arrive.

        The second is None if next to nothing arrives. It leaves out any wait in the queue.
        """
        tries = np.arange(self._traffic.tries)
        missed = (1 - self._chances[link, :, None]) ** (tries + 1)
        arrived = 1 - missed.mean(axis=0)  # by the end of each try
        sends = min(float(self._rates[link] * (1 + (1 - arrived[:-1]).sum())), 1)
        if arrived[-1] < NOTHING:
            return sends, None
        needed = 1 + int(arrived.searchsorted(ON_TIME * arrived[-1]))
        wait = self._rounds(self._per_try)[link] / 2
        return sends, float(needed * (1 + wait) + self._backoffs[: needed - 1].sum())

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
        time_at, radios = self._paths.time_at, [one.radios for one in self._medium.gateways]
        shares: Floats = time_at @ (amounts @ time_at / radios)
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
        others = (self._share_of_gateway(self._rates) - self._rates / self._radios).clip(0)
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

    def _fairest_beside_each_other(self, shared: SinrAir) -> float:
        """Each link has a channel of its own here, so a search would gain little for its time."""
        return float(shared.means_of(np.array(fairest(shared.means).channels)[:, None]).min())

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
        failures = np.arange(1, self._traffic.tries)
        backoffs = (1 - mean)[:, None] ** failures @ self._backoffs
        slots: Floats = tries + backoffs + tries * self._rounds(mean)
        return slots

    @cached_property
    def _backoffs(self) -> Floats:
        """The mean wait after each failure but the last."""
        failures = np.arange(1, self._traffic.tries)
        return (2.0 ** np.minimum(failures, self._traffic.backoff_exponent) - 1) / 2

    def _rounds(self, mean: Floats) -> Floats:
        """By link: the slots between two visits of its receiver to one channel."""
        radio, channels, gateway = self._medium.radio, self.means.shape[1], self._paths.gateway
        away = (1 - np.minimum(self._rates, mean)) ** radio.linger(self._medium.slot_ms)
        own = away * (channels - 1) * (radio.receiver == "hopping")
        rounds = [
            (channels / one.radios - 1) * (one.receiver == "hopping")
            for one in self._medium.gateways
        ]
        return np.where(gateway == OWN_RECEIVER, own, np.array([*rounds, 0])[gateway])


@lru_cache(maxsize=4096)
def _most_delivered(chance: float, rate: float, periodic: bool, queue: int, tries: int) -> float:
    """A bound on the share that a link delivers: it tries in every slot, and never backs off.

    A state of the chain is the queue's length and its oldest packet's failures. Where that makes
    too many, no packet is ever dropped, which keeps the sender busier and so delivers more.
    """
    if queue > _MOST_STATES or chance < ROUNDING:
        return 1
    counted = tries if queue * tries <= _MOST_STATES else 1
    states = np.arange(1, queue * counted + 1)  # 0 is the empty queue
    length, failures = (states - 1) // counted + 1, (states - 1) % counted
    served = np.maximum((length - 2) * counted + 1, 0)
    failed = states if counted < tries else np.where(failures + 1 < tries, states + 1, served)
    same = np.eye(len(states) + 1)
    send = np.vstack([same[0], chance * same[served] + (1 - chance) * same[failed]])
    come = same[np.append(1, np.where(length < queue, states + counted, states))]
    step = ((1 - rate) * same + rate * come) @ send
    if periodic:
        step = come @ np.linalg.matrix_power(send, math.ceil(round(1 / rate, 9)))
    full = np.linalg.matrix_power(step, 2**20)[0, -counted:].sum()
    return float((1 - full) * (1 if counted < tries else 1 - (1 - chance) ** tries))
