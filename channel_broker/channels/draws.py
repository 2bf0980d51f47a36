"""Random numbers addressed by slot, so that no result depends on how slots were grouped."""

from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

_PERIOD = 2**128  # of PCG64; advancing modulo this can also step backwards
_FIRST_BLOCK_SLOTS, _LONGEST_BLOCK_SLOTS = 8, 512
_SHORT_JUMP_SLOTS = 32
_64_BITS = 2**64 - 1
_KEPT_SLOTS = 2048
_CACHED_CELLS = 32_768  # as many numbers as fit the processor's cache

T = TypeVar("T")


class Stream(IntEnum):
    """The purpose of a stream of random numbers. Changing a value here changes every digest."""

    REWARD = 0
    SENSING = 1
    FADING_PHASE = 2
    INTERFERER = 3
    POSITION = 4
    SHADOWING = 5
    CROSS_SHADOWING = 6
    ACKNOWLEDGEMENT = 7
    PACKET = 8
    SLOW_FADING = 9
    START = 10
    CLOCK = 11
    LISTENER_SHADOWING = 12
    ARRIVAL = 13
    BACKOFF = 14
    RECEIVER = 15


def generator(seed: int, stream: Stream, *index: int) -> np.random.Generator:
    """An independent generator for one purpose and one site, link or interferer."""
    sequence = np.random.SeedSequence(seed, spawn_key=(stream, *index))
    return np.random.Generator(np.random.PCG64(sequence))


def in_groups(sites: int, slots: int) -> Iterator[slice]:
    """Split the rows of a sites × slots array into slices that fit the processor's cache."""
    step = max(1, _CACHED_CELLS // slots)
    return (slice(first, first + step) for first in range(0, sites, step))


class LookAhead(Generic[T]):
    """A cache that serves single slots from blocks, to save a numpy call for each slot.

    `block(start, slots)` computes the values of a range of slots.
    """

    def __init__(self, block: Callable[[int, int], Sequence[T]]) -> None:
        self._block = block
        self._ahead: Sequence[T] = ()
        self._start = 0

    def at(self, slot: int) -> T:
        offset = slot - self._start
        if 0 <= offset < len(self._ahead):
            return self._ahead[offset]
        # The block grows only while the reader goes on in small steps; a jump resets it.
        slots = (
            min(8 * offset, _LONGEST_BLOCK_SLOTS)
            if 0 < len(self._ahead) <= offset <= len(self._ahead) + _SHORT_JUMP_SLOTS
            else _FIRST_BLOCK_SLOTS
        )
        self._ahead, self._start = self._block(slot, slots), slot
        return self._ahead[0]


class Draws:
    """A random number in [0, 1) for each slot, a function of (seed, stream, index, slot) alone."""

    def __init__(self, seed: int, stream: Stream, index: int) -> None:
        self._generator = generator(seed, stream, index)
        self._position = 0

    def fill(self, start: int, out: NDArray[np.float64]) -> NDArray[np.float64]:
        """Write the numbers of the slots from `start` on into `out`."""
        if start != self._position:
            bits = self._generator.bit_generator
            assert isinstance(bits, np.random.PCG64)
            bits.advance((start - self._position) % _PERIOD)
        self._position = start + len(out)
        return self._generator.random(out=out)


class SingleDraws:
    """Like `Draws`, for a reader that needs only a few slots, far apart. It is SplitMix64."""

    def __init__(self, seed: int, stream: Stream, index: int) -> None:
        self._key = int(generator(seed, stream, index).integers(2**63))

    def at(self, slot: int) -> float:
        bits = (self._key + slot * 0x9E3779B97F4A7C15) & _64_BITS
        bits = ((bits ^ bits >> 30) * 0xBF58476D1CE4E5B9) & _64_BITS
        bits = ((bits ^ bits >> 27) * 0x94D049BB133111EB) & _64_BITS
        return ((bits ^ bits >> 31) >> 11) * 2.0**-53


class SiteDraws:
    """The `Draws` of several sites, a row each."""

    def __init__(self, seed: int, stream: Stream, sites: Sequence[int]) -> None:
        self._each = [Draws(seed, stream, site) for site in sites]
        self._kept, self._kept_from = np.empty((len(sites), 0)), 0

    def block(self, start: int, slots: int, rows: slice = slice(None)) -> NDArray[np.float64]:
        """Return the numbers in a new array, with a row per site and a column per slot."""
        if 2 * slots > _KEPT_SLOTS:
            return self._drawn(start, slots, rows)
        # Short blocks follow each other, and overlap where a plan has stopped, so they are cached.
        if not 0 <= start - self._kept_from <= self._kept.shape[1] - slots:
            self._kept, self._kept_from = self._drawn(start, _KEPT_SLOTS, slice(None)), start
        first = start - self._kept_from
        return self._kept[rows, first : first + slots].copy()

    def _drawn(self, start: int, slots: int, rows: slice) -> NDArray[np.float64]:
        numbers = np.empty((len(each := self._each[rows]), slots))
        for draws, row in zip(each, numbers, strict=True):
            draws.fill(start, row)
        return numbers

    def by_slot(self) -> "SlotReader":
        """Return a reader of single slots, which gives a number per site."""
        return SlotReader(self)


class SlotReader:
    """Reads the numbers of several sites slot by slot, or for only some of the slots."""

    def __init__(self, draws: SiteDraws) -> None:
        self._draws, self._start = draws, 0
        self._ahead: Any = ()

    def at(self, slot: int) -> list[float]:
        if not 0 <= slot - self._start < len(self._ahead):
            self._ahead, self._start = self._draws.block(slot, _LONGEST_BLOCK_SLOTS).T, slot
        numbers: list[float] = self._ahead[slot - self._start].tolist()
        return numbers
