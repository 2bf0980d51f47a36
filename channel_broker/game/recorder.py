"""Numbers the run's records, and gathers slot results into run-length coded blocks.

Of slots played one at a time it first notes only the channels. The air is a pure function, so it
is asked again for many of them at once, which costs far less than entering each.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import add

import numpy as np

from airlink.limits import MAX_BLOCK_CELLS, MAX_PIECE
from airlink.packed import BITS, INDEXES, LENGTHS
from airlink.plan import Report
from airlink.records import Block, Record, exploiting
from channel_broker.channels.air import Flags, Floats, Ints, Outcome, count_rows
from channel_broker.game.blocks import NewStretches, take_radio_log
from channel_broker.game.reward_sums import RewardSums, WindowBounds
from channel_broker.game.scene import Scene
from channel_broker.radio.acknowledgements import unanswered
from channel_broker.radio.log import RadioLog

_MOST_LATENCIES = 10_000
_MOST_SLOTS_A_RECORD = 2**22  # bounds the monitor's memory, and keeps its sums in 64 bits


@dataclass(slots=True)
class RecorderState:
    """The recorder's state, which a checkpoint stores."""

    run: str
    next_seq: int = 0
    seconds: float = 0.0
    open: Block | None = None
    reports: list[Report | None] = field(default_factory=list)  # of the slots being played
    noted: list[int] = field(default_factory=list)  # the channels of slots that are in no block yet
    noted_from: int = 0
    radios: RadioLog = field(default_factory=RadioLog)


class Recorder:
    """Writes the records of a run."""

    def __init__(self, state: RecorderState, windows: WindowBounds | None = None) -> None:
        self.state = state
        self.reward_sums = RewardSums(windows)
        self.most_cells = MAX_BLOCK_CELLS  # in one block
        self.scene: Scene | None = None  # of the open block
        self.records: list[Record] = []  # finished, and not yet taken by the transport
        # Given the sites, the first slot and the reward of every slot, which records only sum up.
        self.on_rewards: Callable[[Sequence[int], int, Floats], None] | None = None
        self._missing: list[bool] = []
        self._latencies: list[tuple[int, float]] = []
        self._noted_until = 0

    def emit(self, make: Callable[[str, int], Record]) -> None:
        """Add a record that is not a block, made from the run's id and its number."""
        self.flush()
        self._latencies.clear()  # their rows may mean other nodes from here on
        self._append(make(self.state.run, self.state.next_seq))

    def set_reports(self, reports: list[Report | None]) -> None:
        """A block has one report per node, so a new one ends it."""
        if reports != self.state.reports:
            self.flush()
            self.state.reports = reports

    def set_missing(self, missing: list[bool]) -> None:
        """A node misses all of a block or none of it, so that the monitor knows which slots."""
        if missing != self._missing:
            self.flush()
            self._missing = missing

    def room_for(self, slots: int) -> tuple[int, int]:
        """How many of these slots may be added at once, and how many if channels change in them."""
        nodes = len(self.state.reports)
        slots = min(slots, self.reward_sums.reach(nodes))
        return slots, min(slots, MAX_PIECE, self.most_cells // nodes)

    def note_slots(self, start: int, slots: int, channels: list[int]) -> None:
        """Note what went on air in each of these slots, to be entered later with others."""
        state = self.state
        if not state.noted:
            state.noted_from, self._noted_until = start, start + self.room_for(MAX_PIECE)[1]
        state.noted += channels
        if start + slots >= self._noted_until:
            self.catch_up()

    def catch_up(self) -> None:
        """Enter the noted slots in blocks."""
        state = self.state
        if noted := state.noted:
            assert self.scene
            state.noted, start, air, unheard = [], state.noted_from, self.scene.air, None
            channels = np.array(noted, dtype=np.int64).reshape(-1, len(state.reports)).T
            outcome = air.resolve(start, channels.shape[1], channels)
            if probes := state.radios.unheard:
                state.radios.unheard, unheard = [], np.zeros(channels.shape, np.bool_)
                rows, slots = np.transpose(probes)
                unheard[rows, slots - start] = True
                outcome = unanswered(air, outcome, unheard)
            self.add_slots(start, channels, outcome, unheard)

    def add_slots(
        self, start: int, channels: Ints, outcome: Outcome, unheard: Flags | None = None
    ) -> tuple[list[int], list[int]]:
        """Enter slots in the open block. Returns each node's sum of rewards and of flags."""
        self.catch_up()
        if self.on_rewards and self.scene:
            self.on_rewards(self.scene.sites, start, outcome.rewards)
        slots = outcome.rewards.shape[1]
        stretches = NewStretches(channels, outcome, unheard)
        block = self._block(start, stretches.cells)
        stretches.append_to(block)
        take_radio_log(self.state.radios, block)
        sensed = count_rows(outcome.sensed, slots)
        block.sensed = list(map(add, block.sensed, sensed))
        if outcome.jammed is not None:
            block.jammed = list(map(add, block.jammed, count_rows(outcome.jammed, slots)))
        return self.reward_sums.add_slots(block, start, outcome.rewards), sensed

    def add_empty(self, start: int, slots: int) -> None:
        """Slots with no node on air."""
        block = self._block(start, 0)
        block.lengths = LENGTHS.of(np.array([sum(block.lengths) + slots]))

    def add_lateness(self, slots: int, late_slots: int) -> None:
        """Real-time figures for the slots just added."""
        self.catch_up()
        block, missing = self.state.open, self._missing
        assert block is not None
        block.missed = [n + slots * lost for n, lost in zip(block.missed, missing, strict=True)]
        block.late_slots += late_slots
        if block.latency_ms is None:
            block.latency_ms = [[] for _ in missing]
        for row, milliseconds in self._latencies:
            block.latency_ms[row].append(milliseconds)
        self._latencies.clear()
        if sum(map(len, block.latency_ms)) > _MOST_LATENCIES:
            self.flush()

    def add_latency(self, row: int, seconds: float) -> None:
        self._latencies.append((row, round(seconds * 1000, 2)))

    def flush(self) -> None:
        self.catch_up()
        self.close_block()

    def close_block(self) -> None:
        if block := self.state.open:
            self.state.open = None
            block.seconds = round(self.state.seconds, 6)
            if self.scene:
                self.scene.annotate(block)
            self._append(block)

    def _append(self, record: Record) -> None:
        self.records.append(record)
        self.state.next_seq += 1

    def _block(self, start: int, cells: int) -> Block:
        """The open block, with room for this many more cells."""
        state = self.state
        if (block := state.open) and (
            len(block.channels) + cells > self.most_cells
            or start - block.start >= _MOST_SLOTS_A_RECORD
            or (block.packets and len(block.packets.ended) > self.most_cells)
            or self.reward_sums.full
        ):
            self.flush()
        if state.open is None:
            zeros = [0] * len(self.state.reports)
            state.open = Block(
                state.run,
                state.next_seq,
                start,
                lengths=LENGTHS.empty(),
                channels=INDEXES.empty(),
                collided=BITS.empty(),
                means=None,
                reports=self.state.reports,
                rewards=zeros,
                sensed=zeros,
                jammed=zeros,
                missed=zeros,
            )
            self.reward_sums.begin(
                state.open,
                exploiting=exploiting(self.state.reports, self._missing),
                bursty=bool(self.scene and self.scene.bursts),
            )
        return state.open
