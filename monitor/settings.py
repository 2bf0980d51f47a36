"""The monitor's part of a scenario."""

from operator import not_

from pydantic import Field

from airlink.durations import Duration, in_slots
from airlink.limits import MAX_SLOT
from airlink.records import SumsToRecord
from airlink.section import Section, unset

SEND_UC = 54.5  # for 50 bytes at 0 dBm


class BatterySettings(Section):
    """`[battery]`: a sender's battery, and what drains it. The defaults are 6TiSCH's."""

    capacity_mah: float = Field(2821.5, gt=0, le=1e9, description="The charge, in mAh.")
    send_uc: float | None = Field(
        None,
        ge=0,
        le=1e9,
        exclude_if=unset,
        description=f"To send and wait for the acknowledgement, in µC. Unset: {SEND_UC} for 50 "
        "bytes at 0 dBm, and it [follows length and power](links.md#batteries).",
    )
    listen_uc: float = Field(6.4, ge=0, le=1e9, description="To listen for one slot, in µC.")
    sleep_ua: float = Field(
        0,
        ge=0,
        le=1e9,
        exclude_if=not_,
        description="The mean current of all but the radio's work, in µA. With 0, battery life is "
        'called "radio only".',
    )
    self_discharge_percent: float = Field(
        0,
        ge=0,
        le=1000,
        exclude_if=not_,
        description="What the battery loses by itself in a year, in percent of `capacity_mah`.",
    )
    keep_alive_slots: Duration | None = Field(
        None,
        exclude_if=unset,
        description="With `[traffic]`: a sender pays for a keep-alive after this long without "
        'delivering a packet, in slots or as in "30 s".',
    )

    def keep_alive(self, slot_ms: float) -> int | None:
        """`keep_alive_slots` as a whole number of slots. Raises InputError if it is under one."""
        if self.keep_alive_slots is None:
            return None
        return round(in_slots(self.keep_alive_slots, slot_ms, "battery.keep_alive_slots", least=1))


class CheckSettings(Section):
    """`[checks]`: what the protocol must achieve. A key that is not set is not checked."""

    max_regret: float | None = Field(None, ge=0, description="The highest regret allowed.")
    min_share: float | None = Field(
        None,
        gt=0,
        le=1,
        description="Once settled: every link's lowest expected delivery, over γ*.",
    )
    min_reward: float | None = Field(
        None, gt=0, le=1, description="Once settled: every link's lowest expected delivery."
    )
    min_throughput_bps: float | None = Field(
        None, gt=0, description="Once settled: the bit/s that every link must deliver."
    )
    min_delivery: float | None = Field(
        None,
        gt=0,
        le=1,
        exclude_if=unset,
        description="Once settled, in any phase: what every link must deliver, from 0 to 1.",
    )
    max_outage_slots: int | None = Field(
        None,
        ge=0,
        le=MAX_SLOT,
        exclude_if=unset,
        description="The most slots in a row in which a link may deliver nothing, at any time.",
    )
    meet_demands: bool = Field(
        False,
        exclude_if=unset,
        description="Once settled, in any phase: every site must deliver its part of `[demands]`.",
    )
    min_packet_delivery: float | None = Field(
        None,
        gt=0,
        le=1,
        exclude_if=unset,
        description="With `[traffic]`: the share of its packets that every link must deliver.",
    )
    max_latency_ms: float | None = Field(
        None,
        gt=0,
        exclude_if=unset,
        description="With `[traffic]`: the time within which 99% of each link's delivered packets "
        "must arrive.",
    )
    min_battery_days: float | None = Field(
        None, gt=0, exclude_if=unset, description="How long every sender's battery must last."
    )
    max_collision_rate: float | None = Field(
        None, ge=0, lt=1, description="Once settled: the share of slots any link may collide in."
    )
    max_convergence_slots: int | None = Field(
        None, ge=0, le=MAX_SLOT, description="Slots to converge, at the start and after a change."
    )
    max_missed_rate: float | None = Field(
        None, ge=0, lt=1, description="Real time: the share of all nodes' slots that may be missed."
    )
    agreement: bool = Field(
        False, description="Nodes of one policy must report the same epoch, target and consensus."
    )
    settle_slots: int = Field(
        100_000, ge=0, le=MAX_SLOT, description="Slots after a change before it counts as settled."
    )
    window_slots: int = Field(
        1000,
        ge=100,
        le=MAX_SLOT,
        description="Settled slots are averaged over this many; convergence must hold this long.",
    )
    converged_share: float = Field(
        0.9, gt=0, le=1, description="Converged means that the worst link has this share of γ*."
    )

    def watch(self, *, demands: bool) -> SumsToRecord:
        """What the channel broker must record for these checks."""
        return SumsToRecord(
            self.settle_slots,
            self.window_slots,
            windows=demands or self.min_delivery is not None,
            exploited_windows=self.min_throughput_bps is not None,
            outages=self.max_outage_slots is not None,
        )
