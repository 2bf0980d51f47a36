"""The SINR rule: other transmitters add to the noise, and a strong enough signal survives them.

Powers are multiples of the noise. Only the wanted signal fades, so whether a slot is lost depends
on who transmits and never on a fade.

With packet errors there is no capture threshold. Power beyond what is *bearable* then halves a
link's delivery, and is recorded as a collision. The radio flags a packet that is lost under such
power, or that would have arrived in the quiet, with the same draw and fade.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from airlink.errors import InputError
from channel_broker.channels.air import Air, Floats, Index, Ints, RewardModel
from channel_broker.channels.interferers import InterferenceSource
from channel_broker.channels.physics.rates import Rate, db_to_ratio

MAX_BURSTY_PER_CHANNEL = 4  # a true mean sums over every combination of them
_MOST_PAIRS = 2**16  # senders × receivers × slots worked on at once
_DEAD_LINK_MEAN = 1e-3  # a link with a lower mean reward counts as dead


class LinkBudget(NamedTuple):
    """The power that arrives at each receiver, from its own transmitter and from all others."""

    snr_db: Floats  # [site, channel], from its own transmitter
    from_nodes: Floats  # [sending site, site, channel], if both were on that channel; may be empty
    from_interferers: Floats  # [interferer, site, channel], if it covered that channel
    leakage: Floats  # [sender's channel, channel]


class CarrierSense(NamedTuple):
    """The power that each site hears when it listens. The tables are as in `LinkBudget`."""

    from_nodes: Floats
    from_interferers: Floats


def refuse_crowded_bursts(interferers: Sequence[InterferenceSource]) -> None:
    """Raise InputError if too many bursty interferers cover one channel."""
    bursty = Counter(
        n for interferer in interferers if interferer.bursty for n in interferer.settings.channels
    )
    for channel, covering in bursty.items():
        if covering > MAX_BURSTY_PER_CHANNEL:
            raise InputError(
                f"channel.interferers: {covering} bursty interferers cover channel {channel}; "
                f"the SINR rule allows {MAX_BURSTY_PER_CHANNEL}"
            )


class SinrAir(Air):
    """An air in which received powers decide, so that distant links can share a channel.

    "Inside" power comes from other nodes, and "outside" power from interferers. The private tables
    have a last, empty channel, which SILENT indexes.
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
        self._capture = capture
        self.captures, self.carrier_sense = not isinstance(capture, Rate), carrier_sense
        self._signal = _with_silence(db_to_ratio(budget.snr_db))
        self._bearable = _bearable(self._signal, capture)
        self._from_nodes = _with_silence(budget.from_nodes)
        self._from_nodes[np.diag_indices(len(self._from_nodes))] = 0
        self._leakage = np.pad(budget.leakage, (0, 1))
        self._chances, self._outside = by_bursts(
            interferers, _with_silence(budget.from_interferers)
        )
        self.from_nodes = self._from_nodes[..., :-1]  # as in `LinkBudget`; 0 from a site to itself
        self.outside, self.bearable = self._outside[..., :-1], self._bearable[:, :-1]
        self.leakage, self.from_interferers = budget.leakage, budget.from_interferers
        super().__init__(reward_model, self._signal[:, :-1], budget.snr_db, interferers)

    def means_under(self, inside: Floats) -> Floats:
        """Each site's true mean on each channel, with this much power from other nodes there."""
        return self.means_at(slice(None), slice(self.signal.shape[1]), inside)

    def means_of(self, channels: Ints) -> Floats:
        """The true means under some assignments, a column each."""
        return self.means_at(self._rows, channels, self._inside(channels))

    def means_at(self, rows: Index, channels: Index, inside: Floats) -> Floats:
        """The expected reward over fading and over the states of the bursty interferers."""
        signal, bearable = self._signal[rows, channels], self._bearable[rows, channels]
        outside = (power[rows, channels] for power in self._outside)
        return self._means(rows, channels, signal, bearable, inside, outside)

    def means_of_signals(
        self, channels: Ints, signal: Floats, inside: Floats, outside: Floats
    ) -> Floats:
        """The same for links that are not in this air's tables. `outside` is by state first."""
        bearable = self.bearable_at(signal) if self.captures else signal
        return self._means(slice(None), channels, signal, bearable, inside, outside)

    def bearable_at(self, signal: Floats) -> Floats:
        return _bearable(signal, self._capture)

    def _means(
        self,
        rows: Index,
        channels: Index,
        signal: Floats,
        bearable: Floats,
        inside: Floats,
        by_state: Iterable[Floats],
    ) -> Floats:
        means = np.zeros(inside.shape)
        for chance, outside in zip(self._chances, by_state, strict=True):
            power = inside + outside
            sinr = signal / (1 + power)
            if self.captures:
                sinr *= power <= bearable
            means += chance[channels] * self.reward_model.mean(rows, channels, sinr)
        return np.minimum(means, 1)

    def sinr_db(self, channels: Ints | None = None, inside: Floats | None = None) -> Floats:
        """The SINR before fading, while every interferer transmits.

        Without `channels`, it is that of each site on each channel, with no other node on air.
        """
        if inside is None:
            inside = np.zeros(1) if channels is None else self._inside(channels)
        cells = self._rows, self._everywhere if channels is None else channels
        with np.errstate(divide="ignore"):
            levels: Floats = 10 * np.log10(
                self._signal[cells] / (1 + inside + self._outside[-1][cells])
            )
        return levels

    def loudest(self, channels: Ints) -> Ints:
        """The node from which each receiver takes in most, or -1 for none."""
        pieces = map(self._powers, self._in_pieces(channels))
        return np.hstack([np.where(p.any(axis=0), p.argmax(axis=0), -1) for p in pieces])

    def _means_alone(self) -> Floats:
        return self.means_under(np.zeros(self.signal.shape))

    def _in_pieces(self, channels: Ints) -> Iterator[Ints]:
        """Split the columns, to bound the size of the arrays that `_powers` makes."""
        step = max(1, _MOST_PAIRS // max(1, len(channels) ** 2))
        return (channels[:, first : first + step] for first in range(0, channels.shape[1], step))

    def _powers(self, channels: Ints) -> Floats:
        """The power from each node at each receiver, indexed by [sender, receiver, column]."""
        powers: Floats = self._from_nodes[self._rows[:, None], self._rows, channels]
        powers *= self._leakage[channels[:, None], channels]
        return powers

    def _inside(self, channels: Ints) -> Floats:
        """The power from other nodes at each receiver."""
        total: Floats = np.add.reduce(self._powers(channels))
        return total


def by_bursts(
    interferers: Sequence[InterferenceSource], from_interferers: Floats
) -> tuple[Floats, Floats]:
    """The chance of each state of a channel, and the power from interferers in that state.

    A state has a bit for each bursty interferer that covers the channel. The chances are indexed by
    [state, channel], and the powers by [state, site, channel].
    """
    _, site_count, width = from_interferers.shape
    bits, taken = _bits(interferers, width)
    states = np.arange(1 << taken.max())[:, None]
    chances = (states < 1 << taken).astype(np.float64)
    powers = np.zeros((len(states), site_count, width))
    for interferer, bit, power in zip(interferers, bits, from_interferers, strict=True):
        covered, duty = interferer.channels, interferer.settings.duty
        on = (states & bit[covered]) == bit[covered]  # always, for a steady one
        chances[:, covered] *= np.where(on, duty, 1 - duty)
        powers[:, :, covered] += on[:, None] * power[:, covered]
    return chances, powers


def loudest_by_bursts(interferers: Sequence[InterferenceSource], from_interferers: Floats) -> Any:
    """The number of the interferer that has the greatest part in each of those powers."""
    bits, taken = _bits(interferers, from_interferers.shape[2])
    states = np.arange(1 << taken.max())[:, None, None]
    most = np.zeros((len(states), *from_interferers.shape[1:]))
    numbers = np.zeros(most.shape, np.int16)
    for interferer, bit, power in zip(interferers, bits, from_interferers, strict=True):
        heard = power * (states & bit == bit) * np.isin(range(len(bit)), interferer.channels)
        numbers[heard > most], most = interferer.number, np.maximum(most, heard)
    return numbers


def _bits(interferers: Sequence[InterferenceSource], width: int) -> tuple[Ints, Ints]:
    """Each interferer's bit in the state of each channel, and how many bits each channel has."""
    taken, bits = np.zeros(width, np.int64), np.zeros((len(interferers), width), np.int64)
    for interferer, bit in zip(interferers, bits, strict=True):
        if interferer.bursty:
            bit[interferer.channels] = 1 << taken[interferer.channels]
            taken[interferer.channels] += 1
    return bits, taken


def _bearable(signal: Floats, capture: float | Rate) -> Floats:
    """The most interference that each link bears before its slot counts as a collision."""
    if not isinstance(capture, Rate):
        return signal / db_to_ratio(capture - 1e-9)  # a signal exactly at the threshold survives
    alone = capture.mean(signal)
    # A dead link has no delivery to halve, so it bears a power as strong as the noise.
    return np.where(alone > _DEAD_LINK_MEAN, signal / capture.snr_for(alone / 2) - 1, 1)


def _with_silence(table: Floats) -> Floats:
    return np.concatenate([table, np.zeros((*table.shape[:-1], 1))], axis=-1)
