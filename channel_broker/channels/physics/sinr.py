"""The SINR rule: other transmitters add to the noise, and a strong enough signal survives them.

Powers are multiples of the noise. Only the wanted signal fades, so whether a slot is lost depends
on who transmits and never on a fade.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from airlink.errors import InputError
from channel_broker.channels.air import Air, Flags, Floats, Ints, Outcome, SlotOutcome
from channel_broker.channels.draws import LookAhead
from channel_broker.channels.layers.interferers import Source
from channel_broker.channels.physics.fading import Gains
from channel_broker.channels.physics.rates import Rate, ratio

MAX_BURSTY_PER_CHANNEL = 4  # a true mean sums over every combination of them
_MOST_PAIRS = 2**16  # senders × receivers × slots worked on at once
_RECEPTIONS_KEPT = 2048

_Reception = tuple[list[bool], Ints, Floats]  # of one slot: lost, channels and SINR


class Budget(NamedTuple):
    """What each receiver takes in."""

    snr_db: Floats  # [site, channel], from its own transmitter
    from_nodes: Floats  # [sending site, site, channel], were both on that channel
    from_sources: Floats  # [source, site, channel], were the source to cover that channel
    leakage: Floats  # [sender's channel, channel]


class Payoff(Protocol):
    """What a slot earns at an SINR, which is 0 if the slot is lost. Draws are in millionths."""

    def mean(self, channels: Ints, sinr: Floats) -> Floats: ...

    def block(self, start: int, slots: int, channels: Ints, sinr: Floats) -> Floats: ...

    def one(self, slot: int, column: Ints, sinr: Floats) -> Floats: ...


class FadedRate(NamedTuple):
    rate: Rate
    gains: Gains

    def mean(self, channels: Ints, sinr: Floats) -> Floats:
        return self.rate.mean(sinr)

    def block(self, start: int, slots: int, channels: Ints, sinr: Floats) -> Floats:
        return self.rate.millionths(sinr * self.gains.block(start, slots))

    def one(self, slot: int, column: Ints, sinr: Floats) -> Floats:
        return self.rate.millionths(sinr * self.gains.one(slot)[:, None])


def refuse_crowded_bursts(sources: Sequence[Source]) -> None:
    bursty = Counter(n for source in sources if source.bursts for n in source.settings.channels)
    for channel, covering in bursty.items():
        if covering > MAX_BURSTY_PER_CHANNEL:
            raise InputError(
                f"channel.interferers: {covering} bursty interferers cover channel {channel}; "
                f"the SINR rule allows {MAX_BURSTY_PER_CHANNEL}"
            )


class SinrAir(Air):
    """Every table has a last, empty channel, which SILENT indexes."""

    def __init__(
        self,
        budget: Budget,
        sources: Sequence[Source],
        capture_db: float,
        payoff: Payoff,
    ) -> None:
        site_count, channel_count = budget.snr_db.shape
        self._payoff = payoff
        self._sites = np.arange(site_count)[:, None]
        self._senders = self._sites[:, None]
        self._signal = _with_silence(ratio(budget.snr_db))
        self._bearable = self._signal / ratio(capture_db - 1e-9)  # a tie captures
        self._from_nodes = _with_silence(budget.from_nodes)
        self._from_nodes[self._sites, self._sites] = 0
        self._leakage = np.pad(budget.leakage, (0, 1))
        self._outside = _Outside(sources, _with_silence(budget.from_sources))
        self._has_sources = bool(sources)
        self._receptions: dict[tuple[int, ...], _Reception] = {}
        self.snr_db = budget.snr_db
        self.steady = self._outside.steady
        self._everywhere = np.tile(np.arange(channel_count), (site_count, 1))
        self.means = self.means_under(np.zeros(budget.snr_db.shape))
        self.from_nodes = self._from_nodes[..., :-1]  # as in `Budget`; 0 from a site to itself
        self.leakage = budget.leakage

    def means_under(self, inside: Floats) -> Floats:
        """Each site's true mean on each channel, with this much power from other nodes there."""
        return self._means(self._everywhere, inside)

    def means_of(self, channels: Ints) -> Floats:
        """The true means under some assignments, a column each."""
        return self._means(channels, self._inside(channels))

    def sinr_db(self, channels: Ints | None = None) -> Floats:
        """Before fading, while every interferer transmits. Without `channels`, each site alone."""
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
        inside = np.hstack([self._inside(piece) for piece in self._in_pieces(channels)])
        outside = self._outside.block(start, slots, channels)
        lost, sinr = self._reception(channels, inside + outside)
        bearable = self._bearable[self._sites, channels]
        collided = inside > bearable
        jammed = (outside > bearable) | (lost & ~collided) if self._has_sources else None
        rewards = self._payoff.block(start, slots, channels, sinr)
        return Outcome(collided, lost, rewards, jammed, self._means(channels, inside))

    def resolve_slot(self, slot: int, channels: list[int]) -> SlotOutcome:
        lost, column, sinr = self._receive_slot(slot, channels)
        return lost[:], self._payoff.one(slot, column, sinr)[:, 0].astype(np.int64).tolist()

    def sense_slot(self, slot: int, channels: list[int]) -> list[bool]:
        return self._receive_slot(slot, channels)[0][:]

    def _receive_slot(self, slot: int, channels: list[int]) -> _Reception:
        """Policies come back to the same assignments, so these are remembered."""
        states = self._outside.states(slot, channels)
        key = (*channels, *states)
        if (known := self._receptions.get(key)) is None:
            if len(self._receptions) >= _RECEPTIONS_KEPT:
                self._receptions.clear()
            column = np.array(channels, dtype=np.int64)[:, None]
            outside = self._outside.one(states, column)
            lost, sinr = self._reception(column, self._inside(column) + outside)
            known = self._receptions[key] = lost[:, 0].tolist(), column, sinr
        return known

    def _in_pieces(self, channels: Ints) -> Iterator[Ints]:
        step = max(1, _MOST_PAIRS // max(1, len(channels) ** 2))
        return (channels[:, first : first + step] for first in range(0, channels.shape[1], step))

    def _powers(self, channels: Ints) -> Floats:
        """[sender, receiver, column]."""
        powers: Floats = self._from_nodes[self._senders, self._sites, channels]
        powers *= self._leakage[channels[:, None], channels]
        return powers

    def _inside(self, channels: Ints) -> Floats:
        """The power from other nodes at each receiver."""
        total: Floats = np.add.reduce(self._powers(channels))
        return total

    def _reception(self, channels: Ints, interference: Floats) -> tuple[Flags, Floats]:
        """Which slots are lost, and the SINR, which is 0 in those."""
        lost = interference > self._bearable[self._sites, channels]
        return lost, self._signal[self._sites, channels] / (1 + interference) * ~lost

    def _means(self, channels: Ints, inside: Floats) -> Floats:
        """The expected reward over fading and over the states of the bursty interferers."""
        signal = self._signal[self._sites, channels]
        bearable = self._bearable[self._sites, channels]
        means = np.zeros(channels.shape)
        for chance, power in zip(self._outside.chances, self._outside.powers, strict=True):
            interference = inside + power[self._sites, channels]
            sinr = signal / (1 + interference) * (interference <= bearable)
            means += chance[channels] * self._payoff.mean(channels, sinr)
        return np.minimum(means, 1)


class _Outside:
    """The power from interferers. A channel's state has a bit for each bursty one covering it."""

    def __init__(self, sources: Sequence[Source], from_sources: Floats) -> None:
        _, site_count, width = from_sources.shape
        self._sites = np.arange(site_count)[:, None]
        self._bursty = []
        taken = np.zeros(width, np.int64)
        bits = np.zeros((len(sources), width), np.int64)
        for source, bit in zip(sources, bits, strict=True):
            if source.bursts is not None:
                bit[source.channels] = 1 << taken[source.channels]
                taken[source.channels] += 1
                self._bursty.append((bit, source.bursts))
        self.steady = not self._bursty

        states = np.arange(1 << taken.max())[:, None]
        self.chances = (states < 1 << taken).astype(np.float64)  # [state, channel]
        self.powers = np.zeros((len(states), site_count, width))
        for source, bit, power in zip(sources, bits, from_sources, strict=True):
            covered, duty = source.channels, source.settings.duty
            on = (states & bit[covered]) == bit[covered]  # always, for a steady source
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
        """Of each site's channel in one slot; none when steady."""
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


def _with_silence(table: Floats) -> Floats:
    return np.concatenate([table, np.zeros((*table.shape[:-1], 1))], axis=-1)
