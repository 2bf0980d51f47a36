"""Numbers the run's records, and gathers slot results into run-length coded blocks.

Of slots played one at a time it first notes only the channels. The air is a pure function, so it
is asked again for many of them at once, which costs far less than entering each.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import add

import numpy as np

from airlink.limits import MAX_BLOCK_CELLS, MAX_PIECE
from airlink.packed import BITS, INDEXES, LENGTHS, REALS
from airlink.plan import Report
from airlink.records import Block, Record, exploiting
from channel_broker.channels.air import MEAN_DECIMALS, Flags, Floats, Ints, Outcome
from channel_broker.game.reward_sums import RewardSums, WindowBounds
from channel_broker.game.scene import Scene

_HOLD = np.zeros(1, np.int64)  # where the stretches begin if nobody moves
_MOST_LATENCIES = 10_000
_LONGEST_BLOCK = 2**22  # slots; it bounds the monitor's memory, and keeps its sums in 64 bits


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

    def note_slot(self, slot: int, channels: list[int]) -> None:
        """Note what went on air in one slot, to be entered later together with others."""
        state = self.state
        if not state.noted:
            state.noted_from, self._noted_until = slot, slot + self.room_for(MAX_PIECE)[1] - 1
        state.noted += channels
        if slot >= self._noted_until:
            self.catch_up()

    def catch_up(self) -> None:
        """Enter the noted slots in blocks."""
        if noted := self.state.noted:
            assert self.scene
            self.state.noted, start = [], self.state.noted_from
            channels = np.array(noted, dtype=np.int64).reshape(-1, len(self.state.reports)).T
            outcome = self.scene.air.resolve(start, channels.shape[1], channels)
            self.add_slots(start, channels, outcome)

    def add_slots(
        self, start: int, channels: Ints, outcome: Outcome
    ) -> tuple[list[int], list[int]]:
        """Enter slots in the open block. Returns each node's sum of rewards and of flags."""
        self.catch_up()
        if self.on_rewards and self.scene:
            self.on_rewards(self.scene.sites, start, outcome.rewards)
        slots = outcome.rewards.shape[1]
        sent, collided = channels, outcome.collided
        if sent.shape != collided.shape:
            sent, collided = np.broadcast_arrays(sent, collided)
        firsts = _HOLD
        rows: Ints | slice = slice(None)
        if sent.shape[1] > 1:  # a new stretch begins wherever a channel or a collision changes
            changes = (sent[:, 1:] != sent[:, :-1]) | (collided[:, 1:] != collided[:, :-1])
            firsts = np.concatenate((_HOLD, changes.any(axis=0).nonzero()[0] + 1))
            rows = rows if len(firsts) == slots else firsts
        block, nodes = self._block(start, len(firsts) * len(sent)), len(sent)
        entries, flags = INDEXES.of(sent.T[rows]), BITS.of(collided.T[rows])
        if len(firsts) == 1 and (block.channels[-nodes:], block.collided[-nodes:]) == (
            entries,
            flags,
        ):
            block.lengths[-1] += slots
        else:
            LENGTHS.extend(block.lengths, np.concatenate((firsts[1:], [slots])) - firsts)
            block.channels += entries
            block.collided += flags
            if outcome.means is not None:
                block.means = block.means or REALS.empty()
                REALS.extend(block.means, outcome.means.T[rows].round(MEAN_DECIMALS))
        sensed = _count(outcome.sensed, slots)
        block.sensed = list(map(add, block.sensed, sensed))
        if outcome.jammed is not None:
            block.jammed = list(map(add, block.jammed, _count(outcome.jammed, slots)))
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
            or start - block.start >= _LONGEST_BLOCK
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


def _count(flags: Flags, slots: int) -> list[int]:
    """Raised flags per node; a single column stands for every slot."""
    times = slots // flags.shape[1]
    return [int(np.count_nonzero(row)) * times for row in flags]
