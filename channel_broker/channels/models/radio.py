"""What the models in radio units share: a mean SNR per site and channel, fading, and a rate."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from airlink.records import Bursts
from airlink.section import unset
from airlink.wording import named
from channel_broker.channels.air import Air, Floats, WayBack, ack_length
from channel_broker.channels.gateways import Deployment
from channel_broker.channels.interferers import InterferenceSource
from channel_broker.channels.medium import ChannelSection
from channel_broker.channels.physics.fading import Fading
from channel_broker.channels.physics.packets import PacketRate, airtime_ms
from channel_broker.channels.physics.rates import Rate, ShannonRate, TableRate, db_to_ratio
from channel_broker.channels.physics.rewards import FadedRate
from channel_broker.channels.physics.slow_fading import SlowFading
from channel_broker.channels.scripted import ScriptedMedium
from channel_broker.events import ChannelEvent

_PACKET_BYTES, _PACKET_MS = 50, 10
# How long a fade keeps rewards correlated, in coherence times. At most 65% of a reward's variance
# follows J0², whose sum over a hundred periods is 1.1; the rest follows J0⁴ or less, whose sum is
# 0.34.
_FADE_MEMORY_COHERENCE_TIMES = 0.85
_SLOWEST_LIKELY_BPS = 1000
_SATURATED_MEAN = 0.995

_packet_rate = lru_cache(maxsize=8)(PacketRate)  # its means take longer than all else in a medium

RateStep = tuple[Annotated[float, Field(ge=-50, le=100)], Annotated[float, Field(gt=0, le=1e13)]]


class RadioSection(ChannelSection):
    """The keys that turn a mean SNR into rewards."""

    fading: Literal["none", "rayleigh", "rician"] = Field(
        "none", description="How a link's power varies from slot to slot."
    )
    rician_k_db: float = Field(
        6, ge=-20, le=20, description="Steady over scattered power under Rician fading, in dB."
    )
    coherence_slots: float | None = Field(
        None,
        ge=1,
        le=1e6,
        exclude_if=unset,
        description="How long a fade lasts, in slots. Left out, each slot fades on its own.",
    )
    phy: Literal["802.15.4"] | None = Field(
        None, exclude_if=unset, description="Packet errors, in place of a rate and of capture."
    )
    packet_bytes: int = Field(
        _PACKET_BYTES,
        ge=1,
        le=127,
        exclude_if=lambda size: size == _PACKET_BYTES,
        description="With `phy`: a packet's length, without preamble and header.",
    )
    packet_ms: float = Field(
        _PACKET_MS,
        gt=0,
        le=3_600_000,
        exclude_if=lambda milliseconds: milliseconds == _PACKET_MS,
        description="With `phy`: the milliseconds from one packet to the next, to show throughput.",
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

    @model_validator(mode="after")
    def _packets_fit(self) -> Self:
        if self.phy and self.rates:
            raise ValueError(
                "give either phy or rates, not both; --set channel.phy= removes the first"
            )
        if self.phy and self.packet_ms < (airtime := airtime_ms(self.packet_bytes)):
            raise ValueError(
                f"a packet of {self.packet_bytes} bytes is on air for {airtime:g} ms, so packet_ms "
                "cannot be less"
            )
        return self

    def rate(self, bandwidth_mhz: float | None) -> Rate:
        """Build the mapping from SNR to reward that these keys describe."""
        k_factor = float(db_to_ratio(self.rician_k_db)) if self.fading == "rician" else 0
        fading = None if self.fading == "none" else Fading(k_factor)
        if self.phy:
            return _packet_rate(fading, self.packet_bytes, self.packet_ms)
        if self.rates:
            return TableRate(fading, self.rates)
        return ShannonRate(fading, self.full_snr_db, bandwidth_mhz)

    def setting_warnings(self) -> list[str]:
        """Return a warning for each setting that is allowed, but is probably a mistake."""
        setting_warnings = self._unused(self.fading != "rician", 'fading = "rician"', "rician_k_db")
        setting_warnings += self._unused(self.fading == "none", "fading", "coherence_slots")
        setting_warnings += self._unused(not self.phy, "phy", "packet_bytes", "packet_ms")
        replaced = [key for key in ("full_snr_db", "capture_db") if key in type(self).model_fields]
        setting_warnings += self._unused(bool(self.phy), "a rate, which phy replaces", *replaced)
        if self.rates and max(rate for _, rate in self.rates) < _SLOWEST_LIKELY_BPS:
            setting_warnings.append(
                "channel.rates are in bit/s, and these are very low: write 54 Mbit/s as 54e6"
            )
        return setting_warnings

    def _unused(self, unused: bool, needed: str, *keys: str) -> list[str]:
        """If `unused`, warn that each changed one of `keys` has no effect without `needed`."""
        changed = (k for k in keys if getattr(self, k) != type(self).model_fields[k].default)
        return [f"channel.{key} has no effect without {needed}" for key in changed if unused]


def over_noise_db(levels: object, noise_floor_dbm: float) -> Floats:
    """Convert nested lists of measured levels to SNR. None, for never heard, becomes -inf."""
    measured = np.array(levels, dtype=np.float64)
    return np.where(np.isnan(measured), -np.inf, measured - noise_floor_dbm)


class RadioMedium(ScriptedMedium):
    """The base of the media that derive rewards from an SNR. A subclass supplies `_snr_db`."""

    def __init__(
        self,
        section: RadioSection,
        seed: int,
        events: Sequence[ChannelEvent],
        deployment: Deployment,
        bandwidth_mhz: float | None,
    ) -> None:
        super().__init__(section, seed, events, deployment)
        if (floor_dbm := getattr(section, "noise_floor_dbm", None)) is not None:
            self.noise_dbm = floor_dbm
        self._ack_length = ack_length(section.packet_bytes if section.phy else _PACKET_BYTES)
        self._setting_warnings = section.setting_warnings()
        self._coherence_slots = section.coherence_slots
        self._rate = section.rate(bandwidth_mhz)
        self.full_rate_bps = self._rate.full_rate_bps
        fading, slots = self._rate.fading, section.coherence_slots
        slow = SlowFading(fading, slots, seed) if fading and slots else None
        self._reward_model = FadedRate(self._rate, slow)

    def warnings(self, sites: Sequence[int]) -> list[str]:
        notes = [*super().warnings(sites), *self._setting_warnings]
        if not sites:
            return notes
        air = self.air(0, sites)
        full = air.means >= _SATURATED_MEAN
        if 3 * full.sum() >= 2 * full.size and full.sum(axis=1).min() > 1:
            notes.append(
                f"rewards saturate: {full.sum()} of {full.size} site-channel pairs have a full "
                f"reward, so the good channels look alike; {self._saturation_advice(sites)}"
            )
        best = (self._air_under((), 0, sites) if air.interferers else air).means.max(axis=1)
        if dead := [self.site_names[s] for s, mean in zip(sites, best, strict=True) if mean < 1e-3]:
            notes.append(
                f"no channel gives a mean reward of 0.001 at {named('site', dead)}, "
                "so γ* is about 0 and any allocation looks fair"
            )
        return notes

    def way_back(self, slot: int, sites: Sequence[int], air: Air) -> WayBack:
        return WayBack(self._ack_length, np.full(air.signal.shape, np.nan), air.signal)

    def _saturation_advice(self, sites: Sequence[int]) -> str:
        """Return advice for a scenario in which nearly every reward is full."""
        if isinstance(self._rate, PacketRate):
            return f"packets arrive from {self._rate.full_snr_db:.1f} dB, so check the noise"
        key = "rates" if isinstance(self._rate, TableRate) else "full_snr_db"
        return f"that takes {self._rate.full_snr_db:g} dB, so check the noise and channel.{key}"

    @abstractmethod
    def _snr_db(self, slot: int, sites: Sequence[int]) -> Floats:
        """The mean SNR of each site on each channel, or -inf where it is never heard."""

    def bursts(self, slot: int, sites: Sequence[int]) -> Bursts | None:
        bursts = super().bursts(slot, sites)
        if not (self._rate.fading and self._coherence_slots):
            return bursts
        width = len(self.channel_numbers)
        fade = round(1 + _FADE_MEMORY_COHERENCE_TIMES * self._coherence_slots, 3)
        memory = [max(fade, slots) for slots in bursts.memory] if bursts else [fade] * width
        return Bursts(memory, [[1.0] * width for _ in sites])

    def _air_under(
        self, interferers: Sequence[InterferenceSource], slot: int, sites: Sequence[int]
    ) -> Air:
        snr_db = self._snr_db(slot, sites)
        return Air(self._reward_model, db_to_ratio(snr_db), snr_db, interferers)

    def _capture(self, capture_db: float) -> float | Rate:
        """What decides whether a slot survives interference: packet errors, or the threshold."""
        return self._rate if isinstance(self._rate, PacketRate) else capture_db
