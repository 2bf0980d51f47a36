"""What an operator asks of a live network, and the channel broker's answer.

An operator repeats an action, under the same id, until a receipt says that it was applied or
refused. The broker journals the id together with the effect, so a repeat changes nothing.
"""

from dataclasses import dataclass
from operator import not_
from typing import Annotated, Literal

from pydantic import ConfigDict, Field, with_config

from airlink.limits import MAX_CHANNELS, MAX_SLOT
from airlink.messages import Count, RunId, Token

Point = Annotated[tuple[float, float], Field(description="[x, y] in metres.")]
Channels = Annotated[list[int], Field(max_length=MAX_CHANNELS, description="Numbers, not indexes.")]

Outcome = Literal["applied", "refused", "pending"]

_exact = with_config(ConfigDict(extra="forbid", strict=True, allow_inf_nan=False))


@dataclass(slots=True, kw_only=True)
class _Action:
    run: RunId
    id: Annotated[Token, Field(description="Chosen by the operator, anew for each action.")]


@_exact
@dataclass(slots=True, kw_only=True)
class Jam(_Action):
    """Switch on an interferer. Its keys are those of `[[channel.interferers]]`."""

    channels: Annotated[Channels, Field(min_length=1)]
    duty: float = 1
    burst_slots: float | None = None
    position: Point | None = None
    power_dbm: float | None = None
    type: Literal["jam"] = "jam"


@_exact
@dataclass(slots=True, kw_only=True)
class Clear(_Action):
    """Undo the jam of each channel, or else rid it of interferers. Without any, undo every jam."""

    channels: Channels | None = None
    type: Literal["clear"] = "clear"


@_exact
@dataclass(slots=True, kw_only=True)
class Move(_Action):
    """Move a site's transmitter, its receiver, or both. Or move a gateway to a position."""

    site: Annotated[Token, Field(description="Or the name of a gateway, with `position`.")]
    tx: Point | None = None
    rx: Point | None = None
    # Left out unless it is given, since a broker of an earlier release refuses the key.
    position: Annotated[Point | None, Field(exclude_if=not_)] = None
    type: Literal["move"] = "move"


@_exact
@dataclass(slots=True, kw_only=True)
class Power(_Action):
    """Switch a site's node off or on, or reboot it. It loses what it had learnt."""

    site: Annotated[Token, Field(description="Or the name of a gateway, to switch off or on.")]
    type: Literal["off", "on", "reboot"]


@_exact
@dataclass(slots=True, kw_only=True)
class Pause(_Action):
    """Stop the clock, or start it again."""

    type: Literal["pause", "resume"]


@_exact
@dataclass(slots=True, kw_only=True)
class Step(_Action):
    """Play so many slots, and then pause."""

    slots: Annotated[int, Field(ge=1, le=MAX_SLOT)] = 1
    type: Literal["step"] = "step"


@_exact
@dataclass(slots=True, kw_only=True)
class Pace(_Action):
    """Set the most slots a second on the virtual clock. Null is full speed."""

    pace: Annotated[float, Field(ge=0.01, le=1e12)] | None
    type: Literal["pace"] = "pace"


@dataclass(slots=True)
class Receipt:
    """What became of an action. After `pending`, send it again."""

    run: RunId
    id: Annotated[Token | None, Field(description="Null if the action could not be read.")]
    outcome: Outcome
    slot: Annotated[Count, Field(description="If it was applied, the first slot that it affects.")]
    text: Annotated[str, Field(description="What was done, or why not.")]
    type: Literal["receipt"] = "receipt"


Action = Jam | Clear | Move | Power | Pause | Step | Pace
