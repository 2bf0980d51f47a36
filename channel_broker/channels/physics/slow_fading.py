"""Fading that lasts, after Clarke: a Gaussian field whose autocorrelation is J0(2π f_d τ).

Each site has a field of its own on each channel, known at *knots* that lie a few slots apart.

- A *chunk* of knots is the inverse FFT of normal noise, shaped by the Doppler spectrum.
- Independent chunks overlap at their ends, under tapers whose squares sum to 1. So any stretch
  follows from its own chunks, and no gain depends on what was asked for before.
- Between knots the field is interpolated, and scaled back to a power of 1.

Every step is linear, so the field is exactly Gaussian, and the gain exactly Rayleigh or Rician.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_broker.channels.physics.fading import Fading
from channel_broker.draws import Stream, generator

Field = NDArray[np.complex128]

_DOPPLER_TIMES_COHERENCE = 0.423
# The least number of knots in a period of the highest Doppler shift, unless every slot is a knot.
_KNOTS_PER_PERIOD = 32
CHUNK_KNOTS, OVERLAP_KNOTS = 4096, 512  # knots
PAGE_KNOTS = CHUNK_KNOTS - OVERLAP_KNOTS
CHANNELS_A_PAGE = 2**31 + 1  # more than any number of a channel
STREAM_JUMP = 0x9E3779B97F4A7C15F39CC0605CEDC835  # numpy's own jump between PCG64 streams
TAPER = np.sin(np.pi / 2 * (np.arange(OVERLAP_KNOTS) + 0.5) / OVERLAP_KNOTS).astype(np.complex128)


class SlowFading:
    """Fading that is correlated over `coherence_slots`, and independent between channels."""

    def __init__(self, fading: Fading, coherence_slots: float, seed: int) -> None:
        period = coherence_slots / _DOPPLER_TIMES_COHERENCE
        self.stride = max(1, int(period / _KNOTS_PER_PERIOD))  # slots from knot to knot
        highest = CHUNK_KNOTS * self.stride / period  # the Doppler shift, in bins of the FFT
        self._top = top = round(highest)
        edges = np.arange(-top - 0.5, top + 1) / highest
        powers = np.diff(np.arcsin(np.clip(edges, -1, 1))) / np.pi
        self.amplitudes = np.sqrt(powers / (2 * fading.k_factor + 2)).repeat(2)
        self.steady_path = math.sqrt(fading.k_factor / (fading.k_factor + 1))
        # The correlation between adjacent knots says how much power interpolation loses.
        alike = powers @ np.cos(2 * np.pi * np.arange(-top, top + 1) / CHUNK_KNOTS)
        later = np.arange(self.stride) / self.stride
        scale = (1 - 2 * (1 - alike) * later * (1 - later)) ** -0.5
        self.weights = np.column_stack([(1 - later) * scale, later * scale])
        self._seed = seed
        self._streams: dict[
            int, tuple[Any, Any]
        ] = {}  # by site: its generator, and its first state

    def draw_page(self, field: Field, site: int, number: int, page: int, *, follows: bool) -> None:
        """Write a site's field on the channel of this number, from the knot before the page on.

        `field` holds one knot more than a chunk. What lies beyond the page is the start of the
        next, and is used if that `follows` in the same array.
        """
        earlier = field[1:] if follows else self._chunk(site, number, page - 1)
        overlap = earlier[PAGE_KNOTS - 1 :].copy()
        field[0], field[1:] = 0, self._chunk(site, number, page)
        field[: len(overlap)] += overlap

    def _chunk(self, site: int, number: int, page: int) -> Field:
        """Draw one tapered chunk, from a place in the site's random stream that is its own."""
        if site not in self._streams:
            made = generator(self._seed, Stream.SLOW_FADING, site)
            self._streams[site] = made, made.bit_generator.state
        (stream, origin), top = self._streams[site], self._top
        stream.bit_generator.state = origin
        stream.bit_generator.advance(((page + 1) * CHANNELS_A_PAGE + number) * STREAM_JUMP % 2**128)
        noise = stream.standard_normal(len(self.amplitudes))
        noise *= self.amplitudes
        spectrum = np.zeros(CHUNK_KNOTS, np.complex128)
        bins = noise.view(np.complex128)
        spectrum[-top:], spectrum[: top + 1] = bins[:top], bins[top:]
        chunk: Field = np.fft.ifft(spectrum, norm="forward", out=spectrum)
        chunk[:OVERLAP_KNOTS] *= TAPER
        chunk[PAGE_KNOTS:] *= TAPER[::-1]
        return chunk
