"""What the models in radio units share: a mean SNR per site and channel, fading, and a rate."""

from abc import abstractmethod
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, field_validator

from channel_broker.channels.air import (
    Air,
    Floats,
    Ints,
    Outcome,
    SlotOutcome,
    overlaps,
    slot_overlaps,
)
from channel_broker.channels.medium import ChannelSection
from channel_broker.channels.physics.fading import Fading, Gains
from channel_broker.channels.physics.rates import Rate, ShannonRate, TableRate, ratio
from channel_broker.channels.scripted import ScriptedMedium
from channel_broker.events import ChannelEvent

_SLOWEST_LIKELY_BPS = 1000
_NEARLY_FULL = 0.995

RateStep = tuple[Annotated[float, Field(ge=-50, le=100)], Annotated[float, Field(gt=0, le=1e13)]]


class RadioSection(ChannelSection):
    """The keys that turn a mean SNR into rewards."""

    fading: Literal["none", "rayleigh", "rician"] = Field(
        "none", description="How a link's power varies from slot to slot."
    )
    rician_k_db: float = Field(
        6, ge=-20, le=20, description="Steady over scattered power under Rician fading, in dB."
    )
    full_snr_db: float = Field(
        30, ge=-20, le=100, description="The SNR, in dB, whose Shannon rate is a reward of 1."
    )
    rates: Annotated[list[RateStep], Field(min_length=1, max_length=64)] | None = Field(
        None, description="Pairs of [least SNR in dB, bit/s], used in place of the Shannon rate."
    )

    @field_validator("rates")
    @classmethod
    def _rates_rise(cls, rates: list[RateStep] | None) -> list[RateStep] | None:
        for lower, higher in pairwise(sorted(rates or [])):
            if higher[0] == lower[0] or higher[1] < lower[1]:
                raise ValueError(
                    f"{list(higher)} conflicts with {list(lower)}: each pair is [least SNR in dB, "
                    "bit/s], and a higher rate needs a higher SNR"
                )
        return rates

    def rate(self, bandwidth_mhz: float | None) -> Rate:
        k_factor = float(ratio(self.rician_k_db)) if self.fading == "rician" else 0
        fading = None if self.fading == "none" else Fading(k_factor)
        if self.rates:
            return TableRate(fading, self.rates)
        return ShannonRate(fading, self.full_snr_db, bandwidth_mhz)

    def doubts(self) -> list[str]:
        """Settings that are allowed, but are more likely a slip."""
        doubts = self._unused(self.fading != "rician", 'fading = "rician"', "rician_k_db")
        if self.rates and max(rate for _, rate in self.rates) < _SLOWEST_LIKELY_BPS:
            doubts.append(
                "channel.rates are in bit/s, and these are very low: write 54 Mbit/s as 54e6"
            )
        return doubts

    def _unused(self, unused: bool, needed: str, *keys: str) -> list[str]:
        changed = (k for k in keys if getattr(self, k) != type(self).model_fields[k].default)
        return [f"channel.{key} has no effect without {needed}" for key in changed if unused]


def over_noise_db(levels: object, noise_floor_dbm: float) -> Floats:
    """Nested lists of measured levels as SNR. None, for never heard, becomes -inf."""
    measured = np.array(levels, dtype=np.float64)
    return np.where(np.isnan(measured), -np.inf, measured - noise_floor_dbm)


class RadioMedium(ScriptedMedium):
    """A model supplies `_snr_db`."""

    def __init__(
        self,
        section: RadioSection,
        seed: int,
        events: Sequence[ChannelEvent],
        bandwidth_mhz: float | None,
    ) -> None:
        super().__init__(section, seed, events)
        self._doubts = section.doubts()
        self._rate = section.rate(bandwidth_mhz)
        self.full_rate_bps = self._rate.full_rate_bps

    def warnings(self, sites: Sequence[int]) -> list[str]:
        notes = [*super().warnings(sites), *self._doubts]
        if not sites:
            return notes
        full = self.air(0, sites).means >= _NEARLY_FULL
        if 3 * full.sum() >= 2 * full.size and full.sum(axis=1).min() > 1:
            notes.append(
                f"rewards saturate: {full.sum()} of {full.size} site-channel pairs have a full "
                f"reward, so the good channels look alike; {self._against_saturation()}"
            )
        best = self._clear_air(0, sites).means.max(axis=1)
        if dead := [self.site_names[s] for s, mean in zip(sites, best, strict=True) if mean < 1e-3]:
            notes.append(
                f"no channel gives a mean reward of 0.001 at site {', '.join(dead)}, "
                "so γ* is about 0 and any allocation looks fair"
            )
        return notes

    def _against_saturation(self) -> str:
        key = "rates" if isinstance(self._rate, TableRate) else "full_snr_db"
        return f"that takes {self._rate.full_snr_db:g} dB, so check the noise and channel.{key}"

    @abstractmethod
    def _snr_db(self, slot: int, sites: Sequence[int]) -> Floats:
        """The mean SNR of each site on each channel, or -inf where it is never heard."""

    def _clear_air(self, slot: int, sites: Sequence[int]) -> Air:
        gains = Gains(self._rate.fading, self._seed, sites)
        return RadioAir(self._snr_db(slot, sites), self._rate, gains)


class RadioAir(Air):
    """Faded links under the collision rule."""

    def __init__(self, snr_db: Floats, rate: Rate, gains: Gains) -> None:
        self.snr_db = snr_db
        self.means = rate.mean(ratio(snr_db))
        self._rate = rate
        self._gains = gains
        self._channel_count = snr_db.shape[1]
        self._snr = np.pad(ratio(snr_db), ((0, 0), (0, 1)))  # SILENT indexes this last column
        self._snr_rows = self._snr.tolist()

    def resolve(self, start: int, slots: int, channels: Ints) -> Outcome:
        collided = overlaps(channels, self._channel_count)
        snr = self._gains.block(start, slots)
        snr *= np.take_along_axis(self._snr, channels, axis=1) * ~collided
        return Outcome(collided, collided, self._rate.millionths(snr))

    def resolve_slot(self, slot: int, channels: list[int]) -> SlotOutcome:
        collided = slot_overlaps(channels, self._channel_count)
        snr = [
            0.0 if lost else row[channel]
            for row, channel, lost in zip(self._snr_rows, channels, collided, strict=True)
        ]
        # numpy's logarithm, as in `resolve`: Python's may differ in the last bit.
        rewards = self._rate.millionths(self._gains.one(slot) * snr)
        return collided, rewards.astype(np.int64).tolist()

    def sense_slot(self, slot: int, channels: list[int]) -> list[bool]:
        return slot_overlaps(channels, self._channel_count)
