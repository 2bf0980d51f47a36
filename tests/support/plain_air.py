"""The air, written out for one link in one slot. It is slow, and shares no draw with the product.

`ingredients` and `slow_gain` are the only places that look into the product's channel models.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from airlink.plan import SILENT
from channel_broker.channels.physics.packets import PacketRate
from channel_broker.channels.physics.rewards import NoisyMeans
from channel_broker.channels.physics.slow_fading import CHUNK_KNOTS, PAGE_KNOTS
from channel_broker.draws import Stream, generator

MILLION = 1_000_000
_PAGE = 512  # numbers drawn at once


@dataclass
class Ingredients:
    """Powers are multiples of the noise. A table that the model does not have is None."""

    interferers: list  # those switched on: (place in the scenario, settings, channel indexes)
    means: Any = None  # of a matrix: [row, channel]
    noise: float = 0
    signal: Any = None  # [row, channel]
    delivery: Any = None  # as a trace measured it: [row, channel]
    rate: Any = None
    slow_fading: Any = None
    # The SINR rule:
    from_nodes: Any = None  # at each receiver: [sender's row, row, channel]
    from_interferers: Any = None  # [place in `interferers`][row, channel]
    leakage: Any = None  # [sender's channel, channel]
    bearable: Any = None  # [row, channel]
    carrier_sense: Any = None  # at each listener: from nodes, from interferers, the least noticed


def ingredients(medium, slot, sites):
    sources = medium._switched_on(slot)
    parts = Ingredients([(one.number, one.settings, one.channels) for one in sources])
    air = medium.air(slot, sites)
    if isinstance(air.reward_model, NoisyMeans):
        parts.means, parts.noise = air.reward_model
        return parts
    parts.rate, parts.delivery = medium._rate, getattr(air.reward_model, "delivery", None)
    parts.signal, parts.slow_fading = air.signal, getattr(air.reward_model, "slow_fading", None)
    if medium.rule == "collision":
        return parts
    parts.bearable, parts.from_nodes, parts.leakage = air.bearable, air.from_nodes, air.leakage
    parts.from_interferers = [medium._air_under([one], slot, sites).outside[-1] for one in sources]
    parts.carrier_sense = *air.carrier_sense(), 10 ** (medium.radio.busy_db / 10)
    return parts


def slow_gain(fading, site, channel_number, slot):
    """The field at a knot is the sum of the chunks that cover it. A slot lies between two knots."""

    def field_at(knot):
        places = [(n, knot - n * PAGE_KNOTS) for n in (knot // PAGE_KNOTS - 1, knot // PAGE_KNOTS)]
        return sum(
            _chunk(fading, site, channel_number, n)[at] for n, at in places if at < CHUNK_KNOTS
        )

    knot, past = divmod(slot, fading.stride)
    earlier, later = fading.weights[past]
    field = field_at(knot) * earlier + field_at(knot + 1) * later + fading.steady_path
    return field.real * field.real + field.imag * field.imag


@lru_cache(maxsize=128)
def _chunk(fading, site, channel_number, number):
    return fading._chunk(site, channel_number, number)


def uniform(seed, stream, index, slot):
    """The slot's number in a stream. A slot before 0 lies at the end of the generator's period."""
    return _page(seed, stream, index, slot // _PAGE)[slot % _PAGE]


@lru_cache(maxsize=1024)
def _page(seed, stream, index, page):
    numbers = generator(seed, stream, index)
    numbers.bit_generator.advance(page * _PAGE % 2**128)
    return numbers.random(_PAGE).tolist()


def splitmix(seed, stream, site, slot):
    """The slot's number in a stream of arrivals or back-offs, by SplitMix64."""
    bits = (_key(seed, stream, site) + slot * 0x9E3779B97F4A7C15) % 2**64
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9 % 2**64
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB % 2**64
    return ((bits ^ (bits >> 31)) >> 11) / 2**53


@lru_cache(maxsize=1024)
def _key(seed, stream, site):
    return int(generator(seed, stream, site).integers(2**63))


def transmits(seed, number, interferer, slot):
    """Each slot repeats the one before or renews, and is then on with probability `duty`."""
    duty, burst = interferer.duty, interferer.burst_slots
    if duty == 1:
        return True
    renewal = 1 if burst is None else min(1, 1 / (burst * (1 - duty)))
    while (drawn := uniform(seed, Stream.INTERFERER, number, slot)) >= renewal:
        slot -= 1
    return drawn < renewal * duty


class Outcome(NamedTuple):
    reward: int = 0  # in millionths
    sensed: bool = False
    collided: bool = False
    jammed: bool = False


class PlainAir:
    """The air between some sites, from a slot until conditions change.

    A site's *row* is its place in `sites`, and `sent` has the channel of each row.
    """

    def __init__(self, scenario, medium, slot, sites):
        self.scenario, self.sites, self.numbers = scenario, sites, medium.channel_numbers
        self.parts = ingredients(medium, slot, sites)

    def outcome(self, slot, row, sent):
        """What comes of this row's transmission."""
        if sent[row] == SILENT:
            return Outcome()
        rule = self._by_overlap if self.parts.from_nodes is None else self._by_sinr
        reward, flag, collided, jammed = rule(slot, row, sent)
        if self.scenario.radio.feedback == "ack":
            arrived = self.arrives(slot, row, reward)
            reward, flag = MILLION * arrived, not arrived
        else:
            flag = self._as_sensed(slot, row, flag)
        return Outcome(int(reward), bool(flag), bool(collided), bool(jammed))

    def arrives(self, slot, row, reward):
        """A reward is the chance that the packet arrives."""
        return self._drawn(Stream.ACKNOWLEDGEMENT, slot, row) * MILLION < reward

    def acknowledgement_returns(self, slot, row, channel):
        loss, parts, table = self.scenario.radio.ack_loss, self.parts, self.scenario.channel
        if loss != "path":
            chance = 1 - loss
        else:
            if parts.means is not None or parts.delivery is not None:
                packet = (parts.delivery if parts.means is None else parts.means)[row, channel]
            else:
                snr = self._gain(slot, row, channel) * parts.signal[row, channel]
                packet = parts.rate.reward(np.array([snr]))[0]
            chance = packet ** (11 / (6 + (table.packet_bytes if getattr(table, "phy", 0) else 50)))
        return splitmix(self.scenario.seed, Stream.WAY_BACK, self.sites[row], slot) < chance

    def busy(self, slot, row, sent, channel):
        """The flag of a row that listens on this channel."""
        if channel == SILENT:
            return False
        return bool(self._as_sensed(slot, row, self.is_occupied(slot, row, sent, channel)))

    def is_occupied(self, slot, row, sent, channel):
        if self.parts.from_nodes is None:
            return channel in sent or bool(self._interferers_on(slot, channel))
        *tables, least = self.parts.carrier_sense
        return bool(sum(self._powers(slot, row, sent, channel, *tables)) >= least)

    def is_faint(self, row, channel):
        """Whether a receiver would fail to notice the start of this row's packet."""
        return self.parts.from_nodes is not None and self.parts.signal[row, channel] < 10**-0.5

    def _by_overlap(self, slot, row, sent):
        channel, signal = sent[row], self.parts.signal
        collided, jammed = sent.count(channel) > 1, bool(self._interferers_on(slot, channel))
        if collided or jammed:
            return 0, True, collided, jammed
        snr = None if signal is None else signal[row, channel]
        return self._reward(slot, row, channel, snr), False, False, False

    def _by_sinr(self, slot, row, sent):
        parts, channel = self.parts, sent[row]
        tables = parts.from_nodes, parts.from_interferers
        inside, outside = self._powers(slot, row, sent, channel, *tables)
        bearable = parts.bearable[row, channel]
        lost, collided = inside + outside > bearable, inside > bearable
        jammed = outside > bearable or (lost and not collided)

        def reward_under(power):
            return self._reward(slot, row, channel, parts.signal[row, channel] / (1 + power))

        if parts.delivery is not None or not isinstance(parts.rate, PacketRate):  # capture
            return 0 if lost else reward_under(inside + outside), lost, collided, jammed
        if reward := reward_under(inside + outside):
            return reward, False, collided, False
        # A lost packet is blamed on whatever it would have arrived without.
        return 0, lost or reward_under(0) > 0, collided, jammed or reward_under(inside) > 0

    def _powers(self, slot, row, sent, channel, from_nodes, from_interferers):
        """What this row takes in on a channel: from other nodes, and from interferers."""
        inside = outside = 0.0
        for other, theirs in enumerate(sent):
            if other != row and theirs != SILENT:
                inside += from_nodes[other, row, channel] * self.parts.leakage[theirs, channel]
        for place in self._interferers_on(slot, channel):
            outside += from_interferers[place][row, channel]
        return inside, outside

    def _interferers_on(self, slot, channel):
        return [
            place
            for place, (number, settings, covered) in enumerate(self.parts.interferers)
            if channel in covered and transmits(self.scenario.seed, number, settings, slot)
        ]

    def _reward(self, slot, row, channel, sinr):
        parts = self.parts
        if parts.means is not None:
            mean = parts.means[row, channel]
            half = min(parts.noise, mean, 1 - mean)
            above_lowest = self._drawn(Stream.REWARD, slot, row) * (2 * half * MILLION)
            return math.floor(above_lowest + ((mean - half) * MILLION + 0.5))
        if parts.delivery is not None:
            drawn = self._drawn(Stream.REWARD, slot, row)
            return MILLION * bool(sinr > 0 and drawn < parts.delivery[row, channel])
        reward = float(parts.rate.reward(np.array([self._gain(slot, row, channel) * sinr]))[0])
        if isinstance(parts.rate, PacketRate):
            return MILLION * (self._drawn(Stream.PACKET, slot, row) < reward)
        return round(reward * MILLION)

    def _gain(self, slot, row, channel):
        if not (fading := self.parts.rate.fading):
            return 1.0
        if slow := self.parts.slow_fading:
            return slow_gain(slow, self.sites[row], self.numbers[channel], slot)
        scatter, k = -np.log(1 - self._drawn(Stream.REWARD, slot, row)), fading.k_factor
        if not k:
            return scatter
        cosine = np.cos(math.pi * self._drawn(Stream.FADING_PHASE, slot, row))
        return max((scatter + (2 * math.sqrt(k * scatter) * cosine + k)) / (k + 1), 0)

    def _as_sensed(self, slot, row, flag):
        drawn, channel = self._drawn(Stream.SENSING, slot, row), self.scenario.channel
        return drawn >= channel.miss if flag else drawn < channel.false_alarm

    def _drawn(self, stream, slot, row):
        return uniform(self.scenario.seed, stream, self.sites[row], slot)
