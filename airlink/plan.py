"""What a policy hands to its radio, and what it hears back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from airlink.limits import MAX_NAME_LENGTH, MAX_SLOT
from airlink.packed import Indexes

SILENT = -1
EXPLOITATION = "exploitation"
FULL_QUEUE = 8  # packets, unless `[traffic]` says otherwise; without it, a queue is always full

Step = Literal["slot", "collision"]
Detail = Literal["totals", "slots"]


@dataclass(slots=True)
class Plan:
    """A schedule for the next `slots` slots.

    `channels` is one channel index, from 0, or a list of them; `SILENT` sends nothing. The radio
    starts on the first entry and moves to the next after every slot (`step="slot"`) or only after
    a collision (`step="collision"`). The list wraps round.

    With `in_a_row=k`, it steps or stops only after k flagged slots in a row, and then counts
    afresh. With `listen=True` it sends nothing, and its flag says that the channel was busy.

    A radio may have no packet to send, or its receiver may be on another channel. It then sends
    nothing in that slot, unless `probe=True` makes it send all the same. A slot in which carrier
    sense holds it back shows in the feedback as a transmission that collided.
    """

    channels: int | np.integer | Sequence[int] | NDArray[np.integer]
    slots: int = 1
    step: Step = "slot"
    stop_on_collision: bool = False
    feedback: Detail = "totals"
    in_a_row: int = 1
    listen: bool = False
    probe: bool = False


@dataclass(slots=True)
class CheckedPlan:
    """A validated copy of a plan, which a radio can play and its policy can no longer change."""

    channels: Indexes
    slots: int = 1
    step: Step = "slot"
    stop_on_collision: bool = False
    feedback: Detail = "totals"
    in_a_row: int = 1
    listen: bool = False
    probe: bool = False


@dataclass(slots=True)
class SlotDetail:
    """One entry per slot of a plan that asked for `feedback="slots"`."""

    channels: NDArray[np.int64]
    rewards: NDArray[np.float64]
    collided: NDArray[np.bool_]


def slot_detail(channels: ArrayLike, rewards: ArrayLike, collided: ArrayLike) -> SlotDetail:
    """Build a `SlotDetail` from copies, so that a policy may change the arrays."""
    return SlotDetail(
        np.array(channels, np.int64), np.array(rewards, np.float64), np.array(collided, np.bool_)
    )


@dataclass(slots=True)
class Feedback:
    """What the radio itself saw of one plan."""

    slots: int  # fewer than planned if the plan stopped on a collision
    reward: float  # summed over the plan
    collisions: int
    channel: int  # in the last slot
    collided: bool  # in the last slot
    missed: int = 0  # real-time slots that passed in silence because the plan was late
    detail: SlotDetail | None = None
    sent: int = -1  # slots with a transmission; if it is not given, all that were not missed
    waiting: int = FULL_QUEUE  # packets in the queue at the plan's end

    def __post_init__(self) -> None:
        if self.sent < 0:
            self.sent = self.slots - self.missed

    @property
    def each(self) -> SlotDetail:
        """The slot-by-slot arrays, which the plan must have asked for."""
        if self.detail is None:
            raise ValueError('this plan asked only for totals; yield Plan(..., feedback="slots")')
        return self.detail


@dataclass(frozen=True, slots=True)
class Report:
    """A node's own account of what it is doing, for the monitor. No other node reads it."""

    phase: Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH)]
    epoch: Annotated[int, Field(ge=0, le=MAX_SLOT)] | None = None
    gamma: Annotated[float, Field(allow_inf_nan=False)] | None = None
    consensus: Annotated[
        bool | None, Field(description="The outcome of the node's latest consensus.")
    ] = None


def entries_from(channels: Any, cursor: int, count: int) -> Indexes:
    """`count` entries of a plan's list or array from `cursor` on, wrapping round."""
    entries: Indexes = channels[cursor : cursor + count]
    laps, rest = divmod(count - len(entries), len(channels))
    entries += channels * laps + channels[:rest]
    return entries
