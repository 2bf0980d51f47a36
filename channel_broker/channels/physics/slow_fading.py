"""Fading that lasts, after Clarke: a Gaussian field whose autocorrelation is J0(2π f_d τ).

Each site has a field of its own on each channel, known at *knots* that lie a few slots apart.

- A *chunk* of knots is the inverse FFT of normal noise, shaped by the Doppler spectrum.
- Independent chunks overlap at their ends, under tapers whose squares sum to 1. So any stretch
  follows from its own chunks, and no gain depends on what was asked for before.
- Between knots the field is interpolated, and scaled back to a power of 1.

Every step is linear, so the field is exactly Gaussian, and the gain exactly Rayleigh or Rician.
"""

import math
from array import array
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from airlink.plan import SILENT
from channel_broker.channels.air import Floats, Ints
from channel_broker.channels.draws import LookAhead, Stream, generator
from channel_broker.channels.physics.fading import Fading

Field = NDArray[np.complex128]

_DOPPLER_TIMES_COHERENCE = 0.423
# The least number of knots in a period of the highest Doppler shift, unless every slot is a knot.
_KNOTS_PER_PERIOD = 32
_CHUNK_KNOTS, _OVERLAP_KNOTS = 4096, 512  # knots
_HOP_KNOTS = _CHUNK_KNOTS - _OVERLAP_KNOTS
_MOST_CHUNKS_KEPT = 2048  # 64 kB each
_STREAM_JUMP = 0x9E3779B97F4A7C15F39CC0605CEDC835  # numpy's own jump between PCG64 streams
_TAPER = np.sin(np.pi / 2 * (np.arange(_OVERLAP_KNOTS) + 0.5) / _OVERLAP_KNOTS).astype(
    np.complex128
)


class SlowGains:
    """Fading that is correlated over `coherence_slots`, and independent between channels."""

    def __init__(
        self,
        fading: Fading,
        coherence_slots: float,
        seed: int,
        sites: Sequence[int],
        channel_numbers: Sequence[int],
    ) -> None:
        period = coherence_slots / _DOPPLER_TIMES_COHERENCE
        self._stride = max(1, int(period / _KNOTS_PER_PERIOD))  # slots from knot to knot
        highest = _CHUNK_KNOTS * self._stride / period  # the Doppler shift, in bins of the FFT
        self._top = top = round(highest)
        edges = np.arange(-top - 0.5, top + 1) / highest
        powers = np.diff(np.arcsin(np.clip(edges, -1, 1))) / np.pi
        self._amplitudes = np.sqrt(powers / (2 * fading.k_factor + 2)).repeat(2)
        self._steady = math.sqrt(fading.k_factor / (fading.k_factor + 1))
        # The correlation between adjacent knots says how much power interpolation loses.
        alike = powers @ np.cos(2 * np.pi * np.arange(-top, top + 1) / _CHUNK_KNOTS)
        later = np.arange(self._stride) / self._stride
        scale = (1 - 2 * (1 - alike) * later * (1 - later)) ** -0.5
        self._weights = np.array([(1 - later) * scale, later * scale])
        self._generators = [generator(seed, Stream.SLOW_FADING, site) for site in sites]
        self._origins: list[Any] = [one.bit_generator.state for one in self._generators]
        self._numbers = channel_numbers
        kept = min(_MOST_CHUNKS_KEPT, 2 * len(sites) * len(channel_numbers))
        self._chunk = lru_cache(kept)(self._make_chunk)
        self._ahead: dict[tuple[int, int], LookAhead[float]] = {}

    def block(self, start: int, slots: int, channels: Ints) -> Floats:
        gains = np.zeros((len(channels), slots))
        for row, own in enumerate(channels):
            for channel in set(own.tolist()) - {SILENT}:
                when = len(own) == 1 or own == channel
                np.copyto(gains[row], self._gains(row, channel, start, slots), where=when)
        return gains

    def one(self, slot: int, channels: Sequence[int]) -> Floats:
        gains = np.zeros(len(channels))
        for key in enumerate(channels):
            if key[1] != SILENT:
                if key not in self._ahead:
                    self._ahead[key] = LookAhead(partial(self._coming, *key))
                gains[key[0]] = self._ahead[key].at(slot)
        return gains

    def _coming(self, row: int, channel: int, start: int, slots: int) -> Sequence[float]:
        return array("d", self._gains(row, channel, start, slots).tobytes())

    def _gains(self, row: int, channel: int, start: int, slots: int) -> Floats:
        first, skipped = divmod(start, self._stride)
        field = self._knots(row, channel, first, (skipped + slots - 1) // self._stride + 2)
        real, imaginary = (self._between(part, skipped, slots) for part in (field.real, field.imag))
        if self._steady:
            real = real + self._steady
        gains = real * real
        gains += imaginary * imaginary
        return gains

    def _between(self, knots: Floats, skipped: int, slots: int) -> Floats:
        """Interpolate between knots, starting `skipped` slots after the first."""
        if self._stride == 1:
            return knots[:slots]
        if slots < self._stride:
            before, places = np.divmod(np.arange(skipped, skipped + slots), self._stride)
            earlier, later = self._weights[:, places]
            values: Floats = knots[before] * earlier + knots[before + 1] * later
            return values
        # numpy is slow along a short row, so the longer axis is made the contiguous one.
        order: Literal["C", "F"] = "F" if self._stride < len(knots) else "C"
        grid: Floats = np.multiply(knots[:-1, None], self._weights[0], order=order)
        grid += np.multiply(knots[1:, None], self._weights[1], order=order)
        return grid.ravel()[skipped : skipped + slots]

    def _knots(self, row: int, channel: int, first: int, count: int) -> Field:
        """The field at `count` knots from `first` on, summed from the chunks that cover them."""
        field = np.zeros(count, np.complex128)
        for number in range(
            (first - _OVERLAP_KNOTS) // _HOP_KNOTS, (first + count - 1) // _HOP_KNOTS + 1
        ):
            offset = number * _HOP_KNOTS - first
            part = self._chunk(row, channel, number)[max(-offset, 0) : count - offset]
            field[max(offset, 0) :][: len(part)] += part
        return field

    def _make_chunk(self, row: int, channel: int, number: int) -> Field:
        """Draw one tapered chunk, from a place in the site's random stream that is its own."""
        bits, top = self._generators[row].bit_generator, self._top
        assert isinstance(bits, np.random.PCG64)
        bits.state = self._origins[row]
        bits.advance(((number + 1) * (2**31 + 1) + self._numbers[channel]) * _STREAM_JUMP % 2**128)
        noise = self._generators[row].standard_normal(len(self._amplitudes))
        noise *= self._amplitudes
        spectrum = np.zeros(_CHUNK_KNOTS, np.complex128)
        bins = noise.view(np.complex128)
        spectrum[-top:], spectrum[: top + 1] = bins[:top], bins[top:]
        chunk: Field = np.fft.ifft(spectrum, norm="forward", out=spectrum)
        chunk[:_OVERLAP_KNOTS] *= _TAPER
        chunk[_HOP_KNOTS:] *= _TAPER[::-1]
        return chunk
