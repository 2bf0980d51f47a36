"""The monitor's part of a scenario."""

from pydantic import Field

from airlink.limits import MAX_SLOT
from airlink.records import SumsToRecord
from airlink.section import Section, unset


class BatterySettings(Section):
    """`[battery]`: a sender's battery, and what its radio costs. The defaults are 6TiSCH's."""

    capacity_mah: float = Field(2821.5, gt=0, le=1e9, description="The charge, in mAh.")
    send_uc: float = Field(
        54.5, ge=0, le=1e9, description="To send and wait for the acknowledgement, in µC."
    )
    listen_uc: float = Field(6.4, ge=0, le=1e9, description="To listen for one slot, in µC.")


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
