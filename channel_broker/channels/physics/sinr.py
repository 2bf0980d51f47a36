"""The SINR rule: other transmitters add to the noise, and a strong enough signal survives them.

Powers are multiples of the noise. Only the wanted signal fades, so whether a slot is lost depends
on who transmits and never on a fade.

With packet errors there is no capture threshold. Power beyond what is *bearable* then halves a
link's delivery, and is recorded as a collision. The radio flags a packet that is lost under such
power, or that would have arrived in the quiet, with the same draw and fade.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from operator import or_
from typing import NamedTuple

import numpy as np

from airlink.errors import InputError
from airlink.plan import SILENT
from channel_broker.channels.air import Air, Flags, Floats, Ints, Outcome, SlotOutcome
from channel_broker.channels.draws import LookAhead
from channel_broker.channels.layers.interferers import InterferenceSource
from channel_broker.channels.physics.rates import Rate, db_to_ratio
from channel_broker.channels.physics.rewards import RewardModel

MAX_BURSTY_PER_CHANNEL = 4  # a true mean sums over every combination of them
_CROWD = 48  # nodes
_MOST_PAIRS = 2**16  # senders × receivers × slots worked on at once
_RECEPTIONS_KEPT = 2048
_DEAD_LINK_MEAN = 1e-3  # a link with a lower mean reward counts as dead

_Reception = tuple[list[bool], list[float]]  # of one slot: who bears too much, and the SINR


class LinkBudget(NamedTuple):
    """The power that arrives at each receiver, from its own transmitter and from all others."""

    snr_db: Floats  # [site, channel], from its own transmitter
    from_nodes: Floats  # [sending site, site, channel], if both were on that channel
    from_interferers: Floats  # [interferer, site, channel], if it covered that channel
    leakage: Floats  # [sender's channel, channel]


class CarrierSense(NamedTuple):
    """The power that each site hears when it listens. The tables are as in `LinkBudget`."""

    from_nodes: Floats
    from_interferers: Floats
    busy: float  # the least power that it notices


def refuse_crowded_bursts(interferers: Sequence[InterferenceSource]) -> None:
    """Raise InputError if too many bursty interferers cover one channel."""
    bursty = Counter(
        n for interferer in interferers if interferer.bursts for n in interferer.settings.channels
    )
    for channel, covering in bursty.items():
        if covering > MAX_BURSTY_PER_CHANNEL:
            raise InputError(
                f"channel.interferers: {covering} bursty interferers cover channel {channel}; "
                f"the SINR rule allows {MAX_BURSTY_PER_CHANNEL}"
            )


class SinrAir(Air):
    """An air in which received powers decide, so that distant links can share a channel.

    "Inside" power comes from other nodes, and "outside" power from interferers. Every table has a
    last, empty channel, which SILENT indexes.
    """

    def __init__(
        self,
        budget: LinkBudget,
        interferers: Sequence[InterferenceSource],
        capture: float | Rate,
        reward_model: RewardModel,
        carrier_sense: Callable[[], CarrierSense],
    ) -> None:
        """`capture` is the capture threshold in dB, or a `PacketRate`, which needs no threshold."""
        site_count, channel_count = budget.snr_db.shape
        self._reward_model = reward_model
        self._sites = np.arange(site_count)[:, None]
        self._senders = self._sites[:, None]
        self._signal = _with_silence(db_to_ratio(budget.snr_db))
        self._signal_rows = self._signal.tolist()
        self.captures = not isinstance(capture, Rate)
        self._bearable = _bearable(self._signal, capture)
        self._interferers, self._make_carrier_sense = interferers, carrier_sense
        self._from_nodes = _with_silence(budget.from_nodes)
        self._from_nodes[self._sites, self._sites] = 0
        self._leakage = np.pad(budget.leakage, (0, 1))
        self._outside = _InterfererPower(interferers, _with_silence(budget.from_interferers))
        self._has_interferers = bool(interferers)
        self._receptions: dict[tuple[int, ...], _Reception] = {}
        self.snr_db = budget.snr_db
        self.steady = self._outside.steady and self.captures
        self._everywhere = np.tile(np.arange(channel_count), (site_count, 1))
        self.means = self.means_under(np.zeros(budget.snr_db.shape))
        self.from_nodes = self._from_nodes[..., :-1]  # as in `LinkBudget`; 0 from a site to itself
        self.leakage = budget.leakage
        self._last_column = np.full(site_count, SILENT)
        self._last_powers: Floats = np.zeros((site_count, site_count))

    def means_under(self, inside: Floats) -> Floats:
        """Each site's true mean on each channel, with this much power from other nodes there."""
        return self._means(self._everywhere, inside)

    def means_of(self, channels: Ints) -> Floats:
        """The true means under some assignments, a column each."""
        return self._means(channels, self._inside(channels))

    def sinr_db(self, channels: Ints | None = None) -> Floats:
        """The SINR before fading, while every interferer transmits.

        Without `channels`, it is that of each site on each channel, with no other node on air.
        """
        inside = 0.0 if channels is None else self._inside(channels)
        tuned = self._everywhere if channels is None else channels
        outside = self._outside.powers[-1][self._sites, tuned]
        with np.errstate(divide="ignore"):
            levels: Floats = 10 * np.log10(
                self._signal[self._sites, tuned] / (1 + inside + outside)
            )
        return levels

    def loudest(self, channels: Ints) -> Ints:
        """The node from which each receiver takes in most, or -1 for none."""
        pieces = map(self._powers, self._in_pieces(channels))
        return np.hstack([np.where(p.any(axis=0), p.argmax(axis=0), -1) for p in pieces])

    def resolve(self, start: int, slots: int, channels: Ints) -> Outcome:
        inside = self._inside_over_time(channels)
        outside = self._outside.block(start, slots, channels)
        lost, sinr = self._reception(channels, inside + outside)
        bearable = self._bearable[self._sites, channels]
        collided = inside > bearable
        jammed = (outside > bearable) | (lost & ~collided) if self._has_interferers else None
        rewards = self._reward_model.block(start, slots, channels, sinr)
        if not self.captures:

            def arrives_under(power: Floats) -> Flags:
                sinr = self._reception(channels, power)[1]
                return self._reward_model.block(start, slots, channels, sinr) > 0

            failed = rewards == 0
            if inside.any() or outside.any():
                lost = (lost | arrives_under(np.zeros(channels.shape))) & failed
            if jammed is not None:
                jammed = (jammed | arrives_under(inside)) & failed
        return Outcome(collided, lost, rewards, jammed, self._means(channels, inside))

    def resolve_slot(self, slot: int, channels: list[int]) -> SlotOutcome:
        lost, sinr = self._receive_slot(slot, channels)
        rewards = self._reward_model.one(slot, channels, sinr)
        if not self.captures and not all(rewards):
            quiet = [row[channel] for row, channel in zip(self._signal_rows, channels, strict=True)]
            lost = list(map(or_, lost, map(bool, self._reward_model.one(slot, channels, quiet))))
        return [flag and not reward for flag, reward in zip(lost, rewards, strict=True)], rewards

    def busy(self, start: int, slots: int, channels: Ints, tuned: Ints) -> Flags:
        from_nodes, outside, threshold = self._carrier_sense
        inside = [
            np.add.reduce(
                from_nodes[self._senders, self._sites, own] * self._leakage[sent[:, None], own]
            )
            for sent, own in zip(self._in_pieces(channels), self._in_pieces(tuned), strict=True)
        ]
        heard: Flags = np.hstack(inside) + outside.block(start, slots, tuned) >= threshold
        return heard

    @cached_property
    def _carrier_sense(self) -> tuple[Floats, "_InterfererPower", float]:
        """The powers that listeners hear from nodes and interferers, and the busy threshold.

        They are worked out only if a node listens. A listener is silent, so it cannot hear itself.
        """
        carrier_sense = self._make_carrier_sense()
        outside = _InterfererPower(self._interferers, _with_silence(carrier_sense.from_interferers))
        return _with_silence(carrier_sense.from_nodes), outside, carrier_sense.busy

    def _receive_slot(self, slot: int, channels: list[int]) -> _Reception:
        """`_reception` for one slot, cached because policies return to the same assignments."""
        states = self._outside.states(slot, channels)
        key = (*channels, *states)
        if (known := self._receptions.get(key)) is None:
            if len(self._receptions) >= _RECEPTIONS_KEPT:
                self._receptions.clear()
            column = np.array(channels, dtype=np.int64)[:, None]
            outside = self._outside.one(states, column)
            lost, sinr = self._reception(column, self._inside_over_time(column) + outside)
            known = self._receptions[key] = lost[:, 0].tolist(), sinr[:, 0].tolist()
        return known

    def _in_pieces(self, channels: Ints) -> Iterator[Ints]:
        """Split the columns, to bound the size of the arrays that `_powers` makes."""
        step = max(1, _MOST_PAIRS // max(1, len(channels) ** 2))
        return (channels[:, first : first + step] for first in range(0, channels.shape[1], step))

    def _powers(self, channels: Ints) -> Floats:
        """The power from each node at each receiver, indexed by [sender, receiver, column]."""
        powers: Floats = self._from_nodes[self._senders, self._sites, channels]
        powers *= self._leakage[channels[:, None], channels]
        return powers

    def _inside(self, channels: Ints) -> Floats:
        """The power from other nodes at each receiver."""
        total: Floats = np.add.reduce(self._powers(channels))
        return total

    def _inside_over_time(self, channels: Ints) -> Floats:
        """`_inside` for successive slots. In a crowd, only the nodes that moved are looked up."""
        if len(channels) < _CROWD:
            return np.hstack([self._inside(piece) for piece in self._in_pieces(channels)])
        known: dict[bytes, Floats] = {}
        columns = [(column.tobytes(), column) for column in channels.T]
        for key, column in columns:
            if key not in known:
                known[key] = np.add.reduce(self._pair_powers(column))
        return np.column_stack([known[key] for key, _ in columns])

    def _pair_powers(self, column: Ints) -> Floats:
        """`_powers` for one slot, made by updating those of the slot that was asked for before."""
        moved = np.flatnonzero(column != self._last_column)
        if 4 * len(moved) > len(column):
            self._last_powers = self._powers(column[:, None])[:, :, 0]
        elif len(moved):
            powers, sites, own = self._last_powers, self._sites[:, 0], column[moved]
            rows = self._from_nodes[moved[:, None], sites, column]
            powers[moved] = rows * self._leakage[own[:, None], column]
            powers[:, moved] = self._from_nodes[:, moved, own] * self._leakage[column[:, None], own]
        self._last_column = column.copy()
        return self._last_powers

    def _reception(self, channels: Ints, interference: Floats) -> tuple[Flags, Floats]:
        """Where the power is more than bearable, and the SINR, which is 0 in a lost slot."""
        lost = interference > self._bearable[self._sites, channels]
        sinr = self._signal[self._sites, channels] / (1 + interference)
        return lost, sinr * ~lost if self.captures else sinr

    def _means(self, channels: Ints, inside: Floats) -> Floats:
        """The expected reward over fading and over the states of the bursty interferers."""
        means = np.zeros(channels.shape)
        for chance, power in zip(self._outside.chances, self._outside.powers, strict=True):
            sinr = self._reception(channels, inside + power[self._sites, channels])[1]
            means += chance[channels] * self._reward_model.mean(channels, sinr)
        return np.minimum(means, 1)


class _InterfererPower:
    """The power from interferers. A channel's state has a bit for each bursty one covering it."""

    def __init__(self, interferers: Sequence[InterferenceSource], from_interferers: Floats) -> None:
        _, site_count, width = from_interferers.shape
        self._sites = np.arange(site_count)[:, None]
        self._bursty = []
        taken = np.zeros(width, np.int64)
        bits = np.zeros((len(interferers), width), np.int64)
        for interferer, bit in zip(interferers, bits, strict=True):
            if interferer.bursts is not None:
                bit[interferer.channels] = 1 << taken[interferer.channels]
                taken[interferer.channels] += 1
                self._bursty.append((bit, interferer.bursts))
        self.steady = not self._bursty

        states = np.arange(1 << taken.max())[:, None]
        self.chances = (states < 1 << taken).astype(np.float64)  # [state, channel]
        self.powers = np.zeros((len(states), site_count, width))
        for interferer, bit, power in zip(interferers, bits, from_interferers, strict=True):
            covered, duty = interferer.channels, interferer.settings.duty
            on = (states & bit[covered]) == bit[covered]  # always, for a steady one
            self.chances[:, covered] *= np.where(on, duty, 1 - duty)
            self.powers[:, :, covered] += on[:, None] * power[:, covered]
        self._ahead = LookAhead[list[int]](lambda start, slots: self._states(start, slots).tolist())

    def block(self, start: int, slots: int, channels: Ints) -> Floats:
        """The power at each receiver: in each slot, or as wide as `channels` when steady."""
        states = np.zeros((1, 1), np.int64)
        for bit, bursts in self._bursty:
            states = states + bit[channels] * bursts.block(start, slots)
        return self.powers[states, self._sites, channels]

    def states(self, slot: int, channels: list[int]) -> list[int]:
        """The state of each site's channel in one slot. The list is empty if nothing is bursty."""
        if self.steady:
            return []
        by_channel = self._ahead.at(slot)
        return [by_channel[channel] for channel in channels]

    def one(self, states: list[int], column: Ints) -> Floats:
        """`block` for one slot."""
        powers: Floats = self.powers[
            np.array(states)[:, None] if states else 0, self._sites, column
        ]
        return powers

    def _states(self, start: int, slots: int) -> Ints:
        states = np.zeros((slots, self.chances.shape[1]), np.int64)
        for bit, bursts in self._bursty:
            states += bursts.block(start, slots)[:, None] * bit
        return states


def _bearable(signal: Floats, capture: float | Rate) -> Floats:
    """The most interference that each link bears before its slot counts as a collision."""
    if not isinstance(capture, Rate):
        return signal / db_to_ratio(capture - 1e-9)  # a signal exactly at the threshold survives
    alone = capture.mean(signal)
    # A dead link has no delivery to halve, so it bears a power as strong as the noise.
    return np.where(alone > _DEAD_LINK_MEAN, signal / capture.snr_for(alone / 2) - 1, 1)


def _with_silence(table: Floats) -> Floats:
    return np.concatenate([table, np.zeros((*table.shape[:-1], 1))], axis=-1)
