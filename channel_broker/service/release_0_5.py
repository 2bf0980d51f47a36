"""Takes over the slots that a checkpoint of release 0.5 or earlier holds outside any block.

Those releases first *noted* only the channels of some slots, and drew their results later.
"""

from dataclasses import dataclass, field

import numpy as np
from pydantic import TypeAdapter

from airlink.packed import LENGTHS
from airlink.records import Block, PacketLog
from channel_broker.game.recorder import Recorder
from channel_broker.game.redraw import Redraw
from channel_broker.game.scene import Scene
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
