"""The state of a game and of its players, as a checkpoint stores it."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from airlink.messages import Ending
from airlink.plan import Report
from airlink.records import Change
from channel_broker.game.recorder import RecorderState
from channel_broker.game.windows import WindowBounds
from channel_broker.radio.radio import Radio


@dataclass(slots=True, eq=False, kw_only=True)
class Player(Radio):
    """A node that holds a site: its radio, and what the records say about it."""

    node: str
    policy: str
    seed: str
    report: Report | None = None
    leaving: Change | None = None  # unscripted, and not yet removed
    by_hand_at: int | None = None  # the slot in which it joined, if that was by hand


@dataclass(slots=True)
class Progress:
    """The state of a game. With the players and the scenario, it is all that it takes to go on."""

    recorder: Annotated[RecorderState, Field(alias="tape")]
    slot: int = 0
    generation: int = 0  # 0 until the run starts
    beacon_due: int | None = None  # after a scripted crash
    ending: Ending | None = None
    failed: bool = False  # whether any policy has, so that the run cannot pass
    windows: Annotated[WindowBounds | None, Field(alias="grid")] = None
    beacon_at: int | None = None  # the slot of the latest beacon
    by_hand_at: int | None = None  # the latest slot whose scripted changes by hand are made
    searches_gamma_star: Annotated[bool, Field(exclude=True)] = True  # under the SINR rule
