"""The conversation between one node and the channel broker.

It is strictly request and reply: a node joins, then sends plan 1, 2, 3…, each after the feedback
of the one before. Whoever is unsure repeats, and a repeat is harmless, so nothing rests on MQTT's
delivery guarantees. These are plain dataclasses because building one must be cheap in process;
pydantic validates them where bytes arrive (see `codec`).
"""

import re
from dataclasses import dataclass, field
from operator import not_
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, with_config

from airlink.limits import MAX_CHANNELS, MAX_NAME_LENGTH, MAX_PIECE, MAX_SLOT
from airlink.plan import FULL_QUEUE, SILENT, Detail, Report, Step

MAX_ERROR_LENGTH = 4000
LOCAL_TOKEN = "0" * 12  # the session prefix of in-process nodes; see `Join.label`

Token = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH)]
Count = Annotated[int, Field(ge=0, le=MAX_SLOT)]
RunId = Annotated[str, Field(pattern=r"^[0-9A-Za-z_-]{1,64}$", description="The run's id.")]
Session = Annotated[Token, Field(description="Chosen by the node, anew for each join.")]
Ending = Literal["finished", "interrupted", "failed"]
Rejection = Literal["malformed", "oversize", "stale", "repeated", "out-of-turn"]

# A misspelt key in a plan would otherwise change what goes on air without a word.
_exact = with_config(ConfigDict(extra="forbid", strict=True))


@_exact
@dataclass(slots=True)
class Join:
    """Ask for a site. Repeat it until the welcome comes."""

    session: Session
    site: Annotated[Token | None, Field(description="Default: the lowest free site.")] = None
    policy: Annotated[Token | None, Field(description="A label, if the node runs its own.")] = None
    source: Annotated[
        Token | None,
        Field(
            exclude_if=lambda source: source is None,
            description="A hash of that policy's code. A resumed run takes no new one.",
        ),
    ] = None
    type: Literal["join"] = "join"

    @property
    def label(self) -> str | None:
        """What results call the node's policy; None if it runs the one that the welcome names.

        Only fairband's own nodes do that, and every release forms their sessions alike.
        """
        own = re.fullmatch(r"[0-9a-f]{12}-\d+", self.session)
        return self.policy or (None if own else "unnamed")


@_exact
@dataclass(slots=True)
class PlanMessage:
    """A schedule for the radio. Repeat it, or send heartbeats, until its feedback comes."""

    run: RunId
    session: Session
    seq: Annotated[Count, Field(description="1 for the first plan, then one more for each.")]
    generation: Annotated[Count, Field(description="The beacon as last heard.")]
    start: Annotated[Count, Field(description="`next` of the latest welcome or feedback.")]
    channels: Annotated[
        list[Annotated[int, Field(ge=SILENT, lt=MAX_CHANNELS)]],
        Field(min_length=1, max_length=MAX_PIECE, description="Indexes from 0; -1 is silence."),
    ]
    slots: Annotated[int, Field(ge=1, le=MAX_SLOT)] = 1
    step: Annotated[Step, Field(description="When to move to the next entry.")] = "slot"
    stop_on_collision: bool = False
    feedback: Annotated[Detail, Field(description=f"`slots` allows {MAX_PIECE} slots.")] = "totals"
    report: Report | None = None
    in_a_row: Annotated[
        int,
        Field(
            ge=1, le=MAX_SLOT, exclude_if=lambda k: k == 1, description="Flags to step or stop at."
        ),
    ] = 1
    streak: Annotated[
        Count, Field(exclude_if=not_, description="Of those, how many an earlier plan has had.")
    ] = 0
    listen: Annotated[
        bool, Field(exclude_if=not_, description="Send nothing, and flag a busy channel.")
    ] = False
    probe: Annotated[
        bool, Field(exclude_if=not_, description="Send even without a packet or a receiver.")
    ] = False
    type: Literal["plan"] = "plan"


@_exact
@dataclass(slots=True)
class Heartbeat:
    """Still here, and plan `seq` is the latest sent. Lost feedback is sent again."""

    run: RunId
    session: Session
    seq: Count
    type: Literal["heartbeat"] = "heartbeat"


@_exact
@dataclass(slots=True)
class Leave:
    """Give up the site, acknowledge a goodbye, or say why this node will not be joining."""

    session: Session
    error: Annotated[
        str | None, Field(max_length=MAX_ERROR_LENGTH, description="Why the policy failed.")
    ] = None
    type: Literal["leave"] = "leave"


@dataclass(slots=True)
class Welcome:
    """The node has a site, and is not told which."""

    run: RunId
    session: Session
    generation: Count
    next: Annotated[Count, Field(description="The slot at which the first plan starts.")]
    channel_numbers: Annotated[
        list[int],
        Field(min_length=1, max_length=MAX_CHANNELS, description="What each index is called."),
    ]
    seed: Annotated[str, Field(pattern="^[0-9a-f]{32}$", description="For the policy's draws.")]
    policy: Annotated[str, Field(description="What the scenario asks this node to run.")]
    params: dict[str, Any] = field(default_factory=dict)
    demand: Annotated[float | None, Field(description="The mean reward that it needs.")] = None
    piece: Annotated[
        int, Field(ge=1, description="The longest list that this MQTT server is sure to carry.")
    ] = MAX_PIECE
    hopping: Annotated[
        list[Annotated[int, Field(ge=0, lt=MAX_CHANNELS)]] | None,
        Field(
            min_length=1,
            exclude_if=lambda hopping: hopping is None,
            description="For `tsch` and `csma`: slot n is to be played on entry n, wrapping round.",
        ),
    ] = None
    gateway_channels: Annotated[
        list[Annotated[int, Field(ge=0, lt=MAX_CHANNELS)]] | None,
        Field(
            min_length=1,
            exclude_if=not_,
            description="If the node reports to a gateway: the channels that this visits.",
        ),
    ] = None
    type: Literal["welcome"] = "welcome"


@dataclass(slots=True)
class FeedbackMessage:
    """What the node's own radio saw of plan `seq`."""

    run: RunId
    session: Session
    seq: Count
    generation: Annotated[
        Count, Field(description="If it has risen, the plan was cut: restart the schedule.")
    ]
    next: Annotated[Count, Field(description="The slot at which the next plan starts.")]
    now: Annotated[Count, Field(description="The first slot not yet played; past `next` if late.")]
    slots: Annotated[Count, Field(description="Slots covered, the missed ones included.")]
    missed: Count
    reward: Annotated[float, Field(description="The sum over the plan.", allow_inf_nan=False)]
    collisions: Count
    channel: Annotated[int, Field(description="In the last slot.")]
    collided: Annotated[bool, Field(description="In the last slot.")]
    slot_channels: list[int] | None = None
    slot_rewards: list[float] | None = None
    slot_collided: list[bool] | None = None
    strikes: Annotated[
        Count, Field(exclude_if=not_, description="How often an `in_a_row` above 1 was reached.")
    ] = 0
    streak: Annotated[Count, Field(exclude_if=not_, description="Flags in a row since then.")] = 0
    sent: Annotated[
        Count | None,
        Field(
            exclude_if=lambda sent: sent is None,
            description="Slots with a transmission. Left out if all but the missed ones had one.",
        ),
    ] = None
    waiting: Annotated[
        Count,
        Field(
            exclude_if=lambda waiting: waiting == FULL_QUEUE,
            description="Packets in the queue. Without `[traffic]` it is always full.",
        ),
    ] = FULL_QUEUE
    type: Literal["feedback"] = "feedback"

    @property
    def transmissions(self) -> int:
        return self.slots - self.missed if self.sent is None else self.sent


@dataclass(slots=True)
class Waiting:
    """Heard, but nothing to tell yet. If `seq` is behind the node's, its plan was lost."""

    run: RunId
    session: Session
    seq: Count
    reason: Annotated[str | None, Field(description="Why a join is not yet granted.")] = None
    type: Literal["waiting"] = "waiting"


@dataclass(slots=True)
class Refusal:
    """The message was not acted on. After `stale`, join again with a new session."""

    run: RunId
    session: Session | None
    code: Literal["malformed", "oversize", "stale", "out-of-turn", "unknown-site", "other-source"]
    reason: str
    type: Literal["refusal"] = "refusal"


@dataclass(slots=True)
class Goodbye:
    """The run is over, or the scenario has removed this node. Answer with a leave."""

    run: RunId
    session: Session
    reason: Literal["finished", "interrupted", "failed", "leave", "crash"]
    type: Literal["goodbye"] = "goodbye"


Uplink = Join | PlanMessage | Heartbeat | Leave
Downlink = Welcome | FeedbackMessage | Waiting | Refusal | Goodbye
