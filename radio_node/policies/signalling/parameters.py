"""The keys of `[policy]`. All nodes of a network need the same values."""

from typing import Literal

from pydantic import Field

from airlink.limits import MAX_SLOT
from radio_node.policy import Parameters

Objective = Literal["max-min", "sum"]


class SignallingParameters(Parameters):
    """How nodes measure, signal and start over. All nodes of a network need the same values."""

    objective: Objective = Field(
        "max-min", description="Raise the worst node's mean, or the sum of all means."
    )
    samples: int = Field(
        16, ge=2, le=1_000_000, description="Slots in which epoch 1 measures each channel."
    )
    growth: int = Field(
        4, ge=2, le=100, description="Each epoch takes this many times the samples of the last."
    )
    confidence: float = Field(
        3, ge=0, le=100, description="An estimate's margin, in standard errors."
    )
    patience: int = Field(
        6,
        ge=0,
        le=1_000_000,
        description="An epoch waits until the doubt could have cost this many times its price.",
    )
    estimate_bits: int = Field(4, ge=2, le=12, description="Bits sent for each estimate.")
    checksum_bits: int = Field(
        12, ge=4, le=64, description="Bits of checksum that a node sends to each neighbour."
    )
    most_repeats: int = Field(
        32, ge=1, le=1024, description="Nodes give up on a frame after sending it this often."
    )
    vote_sweeps: int = Field(
        6, ge=1, le=1024, description="Sweeps in a vote, besides two for each repeat of the frame."
    )
    seating_rounds: int = Field(
        12, ge=2, le=1024, description="Rounds of seating, besides two for each bit of M."
    )
    guard_slots: int = Field(
        2,
        ge=0,
        le=10_000,
        description="Idle slots that a late plan may miss, for each repeat of a frame.",
    )
    watch_slots: int = Field(
        10_000,
        ge=100,
        le=1_000_000,
        description="The most slots between two alarm windows, but at least 16 windows' length.",
    )
    tolerance: float = Field(
        0.1,
        ge=0,
        le=1,
        description="The share of its promised reward that a node may lose without an alarm.",
    )
    calm_slots: int = Field(
        50_000,
        ge=0,
        le=MAX_SLOT,
        description="An alarm after fewer slots of exploitation doubles the wait for the next.",
    )
