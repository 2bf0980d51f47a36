"""`[radio]`: the help that the emulator gives its nodes, and that a real radio may lack."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, field_validator

from airlink.durations import Duration, in_slots
from airlink.limits import MAX_SLOT
from airlink.quantities import Unit
from airlink.records import Help
from airlink.section import Section, unset
from channel_broker.draws import Stream, generator

_LOWEST_BUSY_DB = -20
_LINGER_SLOTS = 32.0


def _share_or_path(value: object) -> object:
    if value != "path" and not (type(value) in (int, float) and 0 <= value <= 1):  # type: ignore[operator]
        raise ValueError(f'give a share from 0 to 1, or "path", not {value!r:.40}')
    return value


_ShareOrPath = Annotated[float | Literal["path"], BeforeValidator(_share_or_path), Unit.SHARE]


class RadioSettings(Section):
    """`[radio]`: what the nodes' radios can and cannot do."""

    feedback: Literal["flag", "ack"] = Field(
        "flag",
        description="`flag`: the exact reward, and a flag for collisions. `ack`: 1 or 0, and a "
        "flag that means only that no acknowledgement came.",
    )
    beacon: bool = Field(True, description="Whether a change of members restarts every schedule.")
    start_spread_slots: int = Field(
        0, ge=0, le=MAX_SLOT, description="The first nodes are switched on up to this far apart."
    )
    drift_ppm: float = Field(
        0, ge=0, le=100_000, description="The most that a clock gains or loses, in slots a million."
    )
    busy_db: float = Field(
        10,
        le=200,
        description="SINR rule: a listener notices power from this far over the noise, in dB.",
    )
    receiver: Literal["wideband", "hopping"] = Field(
        "wideband",
        exclude_if=lambda receiver: receiver == "wideband",
        description="`wideband` hears all channels at once. `hopping` has one radio, and visits "
        "the channels in turn until it hears its sender.",
    )
    linger_slots: Duration = Field(
        _LINGER_SLOTS,
        exclude_if=lambda slots: slots == _LINGER_SLOTS,
        description="How long a hopping receiver stays where it last heard its sender, in slots or "
        'as in "300 ms". It may be 0.',
    )
    separate_receivers: bool = Field(
        False,
        exclude_if=unset,
        description="Sites with the same `rx`, or the same receiver in a file, do have a radio "
        "each. If they share one, declare it in `[[gateways]]`.",
    )
    ack_loss: _ShareOrPath = Field(
        0.0,
        exclude_if=unset,
        description='With `[traffic]`: the share of acknowledgements that are lost, or `"path"` '
        "to send each back through its packet's fade.",
    )
    carrier_sense: bool = Field(
        False,
        exclude_if=unset,
        description="Whether a sender holds back if it hears an earlier sender or an interferer. "
        "`csma` always does.",
    )
    slot_length_ms: float | None = Field(
        None,
        ge=0.001,
        le=3_600_000,
        exclude_if=unset,
        description="What a slot stands for in times, latency and battery life. Unset: `slot_ms`, "
        "or else `channel.packet_ms`, or else 10.",
    )

    @field_validator("busy_db")
    @classmethod
    def _not_in_dbm(cls, level: float) -> float:
        if level < _LOWEST_BUSY_DB:
            raise ValueError(f"{level:g} looks like dBm; give dB over the noise, such as 10")
        return level

    @property
    def help(self) -> list[Help]:
        """The help that these settings leave on."""
        given: dict[Help, bool] = {
            "collision-flag": self.feedback == "flag",
            "beacon": self.beacon,
            "common-start": not self.start_spread_slots,
            "common-clock": not self.drift_ppm,
        }
        return [name for name, on in given.items() if on]

    def linger(self, slot_ms: float) -> int:
        """`linger_slots` as a whole number of slots."""
        return round(in_slots(self.linger_slots, slot_ms, "radio.linger_slots"))

    def starts(self, seed: int, sites: list[int]) -> dict[int, int]:
        """The slot in which each is switched on. The run begins with the earliest."""
        drawn = {
            site: int(generator(seed, Stream.START, site).integers(self.start_spread_slots + 1))
            for site in sites
        }
        earliest = min(drawn.values())
        return {site: slot - earliest for site, slot in drawn.items()}
