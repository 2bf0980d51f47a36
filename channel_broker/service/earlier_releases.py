"""Upgrades a checkpoint that an earlier release stored.

A run of release 0.1 goes on without a search for γ*, as it began. Up to 0.5, a scheduled node had
only its offset. Those releases also first *noted* only the channels of some slots, outside any
block, and drew their results later.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from pydantic import TypeAdapter

from airlink.packed import LENGTHS
from airlink.records import Block, PacketLog
from channel_broker.game import scheduler
from channel_broker.game.recorder import Recorder
from channel_broker.game.redraw import Redraw
from channel_broker.game.scene import Scene
from channel_broker.game.script import build_medium
from channel_broker.game.settings import BrokerSettings
from channel_broker.game.state import Player, Progress
from channel_broker.slots.state import PIECE, UNHEARD


@dataclass
class _RadioLog:
    listened: list[tuple[int, int]] = field(default_factory=list)  # a row, and a number of slots
    unheard: list[tuple[int, int]] = field(default_factory=list)  # a row, and the slot of a probe
    offered: list[int] = field(default_factory=list)  # the row of each packet that came
    ended: list[int] = field(default_factory=list)  # as `PacketLog.ended`, with the run's slots
    waiting: list[int] = field(default_factory=list)  # by row; empty without traffic


@dataclass
class _Tape:
    noted: list[int] = field(default_factory=list)
    noted_from: int = 0
    radios: _RadioLog = field(default_factory=_RadioLog)


@dataclass
class _Checkpoint:
    tape: _Tape


def upgrade(state: Progress, players: Iterable[Player], settings: BrokerSettings) -> None:
    """Fill in what the state lacks, before a game is made of it."""
    state.searches_gamma_star = state.windows is not None
    offsets = {one: one.offset for one in players if one.offset is not None and not one.hops}
    channels = build_medium(settings).channel_numbers if offsets else []
    for player, offset in offsets.items():
        player.hops = scheduler.hopping(channels, offset)


def record_noted_slots(checkpoint: bytes, scene: Scene, recorder: Recorder) -> None:
    """Make blocks of them. The recorder must then be handed back to the game's own engine."""
    tape = TypeAdapter(_Checkpoint).validate_json(checkpoint).tape
    if not tape.noted:
        return
    nodes, log, redraw = len(scene.sites), tape.radios, Redraw(scene, recorder)
    channels = np.reshape(tape.noted, (-1, nodes))
    for row, slot in log.unheard:
        channels[slot - tape.noted_from, row] += UNHEARD
    for first in range(0, len(channels), PIECE):
        redraw.play(tape.noted_from + first, channels[first : first + PIECE])
    recorder.flush()
    block = recorder.records[-1]
    assert isinstance(block, Block)
    if log.listened:
        block.listened = [sum(n for one, n in log.listened if one == row) for row in range(nodes)]
    if log.waiting:
        ended = np.array(log.ended, np.int64).reshape(-1, 5) - (0, block.start, 0, 0, 0)
        offered = [log.offered.count(row) for row in range(nodes)]
        block.packets = PacketLog(offered, log.waiting, LENGTHS.of(ended))
