"""Plays recorded slots against the air again.

Records hold every slot's channels, but only the totals of the rewards. Draws are a function of
seed, site and slot, so the reward of each slot can be drawn again.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from airlink.errors import InputError
from airlink.limits import REWARD_SCALE
from airlink.packed import INDEXES
from airlink.plan import SILENT, CheckedPlan
from airlink.records import Block
from channel_broker.channels.air import Flags, Ints
from channel_broker.game.engine import Engine
from channel_broker.game.recorder import Recorder, RecorderState
from channel_broker.game.scene import Scene
from channel_broker.radio.radio import Playback, Radio
from channel_broker.slots.state import PIECE, UNHEARD


class Outcome(NamedTuple):
    """What happened in some slots, with a row for each slot and a column for each node."""

    collided: Flags  # with another node
    sensed: Flags  # the flag that the radio raised
    jammed: Flags  # lost to an outside interferer
    rewards: Ints  # in millionths


class Redraw:
    """The slot loop with radios that send exactly what they are told."""

    def __init__(self, scene: Scene, recorder: Recorder | None = None) -> None:
        """With a recorder, the slots are recorded again too."""
        self._keeps_records = bool(recorder)
        self._radios = [Radio(site=site) for site in scene.sites]
        self._recorder = recorder or Recorder(RecorderState("", reports=[None] * len(scene.sites)))
        self._engine = Engine(scene, self._radios, None, self._recorder, 0)
        self._state: Any = self._engine.state
        # The records say who held back, and which transmissions had a receiver.
        self._state.rules.gated = self._state.rules.contends = False

    def block(self, block: Block, first: int, end: int) -> Iterator[tuple[Ints, Ints, Outcome]]:
        """Yield the block's slots from `first` up to `end`, in pieces.

        A piece is its slots' numbers, the stretch that each lies in, and their outcome.
        """
        block = block.filled()
        entries, ends = np.array(block.channels), block.start + np.cumsum(block.lengths)
        entries[block.unheard] += UNHEARD
        for start in range(first, end, PIECE):
            slots = np.arange(start, min(start + PIECE, end))
            stretches = np.searchsorted(ends, slots, side="right")
            yield slots, stretches, self.play(start, entries.reshape(len(ends), -1)[stretches])

    def play(self, start: int, channels: Ints) -> Outcome:
        """Play up to `PIECE` slots, whose channels are laid out as an `Outcome` is."""
        state, slots = self._state, len(channels)
        tuned = channels - UNHEARD * (channels >= UNHEARD)
        if tuned.min() < SILENT or tuned.max() >= state.rules.channels:  # the loop checks no index
            raise InputError(f"the journal is damaged: a channel after slot {start:,} is unknown")
        if not self._keeps_records:
            self._recorder.flush()
            self._recorder.records.clear()
        state.clock.slot = start
        for radio, own in zip(self._radios, channels.T, strict=True):
            plan = CheckedPlan(INDEXES.of(own), feedback="slots", probe=True)
            self._engine.give(radio, Playback(plan, slots))
        while state.clock.slot < start + slots:
            self._engine.play(start + slots - state.clock.slot)
        causes, flags = state.slot_causes[:, :slots].T, state.slot_flags[:, :slots].T.copy()
        rewards = np.rint(state.slot_rewards[:, :slots].T * REWARD_SCALE).astype(np.int64)
        return Outcome(causes & 1 > 0, flags, causes & 2 > 0, rewards)
