"""Numbers the run's records, and gathers slot results into run-length coded blocks."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import add

import numpy as np

from airlink.limits import MAX_BLOCK_CELLS
from airlink.plan import Report
from airlink.records import Block, Record, exploiting
from channel_broker.channels.air import MEAN_DECIMALS, Ints, Outcome, SlotOutcome
from channel_broker.ledger import Grid, Ledger
from channel_broker.scene import Scene

_MOST_LATENCIES = 10_000
_LONGEST_BLOCK = 2**22  # slots; it bounds the monitor's memory, and keeps its sums in 64 bits


@dataclass(slots=True)
class Tape:
    """The recorder's state, which a checkpoint stores."""

    run: str
    next_seq: int = 0
    seconds: float = 0.0
    open: Block | None = None


class Recorder:
    def __init__(self, tape: Tape, grid: Grid | None = None) -> None:
        self.tape = tape
        self.ledger = Ledger(grid)
        self.most_cells = MAX_BLOCK_CELLS  # in one block
        self.scene: Scene | None = None  # of the open block
        self.records: list[Record] = []  # finished, and not yet taken by the transport
        self._reports: list[Report | None] = []
        self._missing: list[bool] = []
        self._latencies: list[tuple[int, float]] = []

    def emit(self, make: Callable[[str, int], Record]) -> None:
        """Add a record that is not a block, made from the run's id and its number."""
        self.flush()
        self._latencies.clear()  # their rows may mean other nodes from here on
        self._append(make(self.tape.run, self.tape.next_seq))

    def set_reports(self, reports: list[Report | None]) -> None:
        """A block has one report per node, so a new one ends it."""
        if reports != self._reports:
            self.flush()
            self._reports = reports

    def set_missing(self, missing: list[bool]) -> None:
        """A node misses all of a block or none of it, so that the monitor knows which slots."""
        if missing != self._missing:
            self.flush()
            self._missing = missing

    def add_slot(self, slot: int, channels: list[int], outcome: SlotOutcome) -> None:
        block = self._block(slot, len(channels))
        means = None if outcome.means is None else np.round(outcome.means, MEAN_DECIMALS).tolist()
        _extend(block, [1], channels, list(bytes(outcome.collided)), means)
        self.ledger.add_slot(block, slot, outcome.rewards)
        _add_flags(block, outcome.sensed, outcome.jammed)

    def add_slots(
        self,
        start: int,
        channels: Ints,
        outcome: Outcome,
        sensed: list[int],
        jammed: list[int] | None,
    ) -> list[int]:
        """Returns each node's drawn reward."""
        slots = outcome.rewards.shape[1]
        # Collisions and means follow from the channels, so those alone mark out the stretches.
        moved = (channels[:, 1:] != channels[:, :-1]).any(axis=0)
        firsts = np.concatenate(([0], np.flatnonzero(moved) + 1))
        block = self._block(start, len(firsts) * len(channels))
        means = outcome.means
        _extend(
            block,
            np.diff(firsts, append=slots).tolist(),
            channels.T[firsts].ravel().tolist(),
            outcome.collided.T[firsts].ravel().astype(np.int8).tolist(),
            None if means is None else means.T[firsts].ravel().round(MEAN_DECIMALS).tolist(),
        )
        _add_flags(block, sensed, jammed)
        return self.ledger.add_slots(block, start, outcome.rewards)

    def add_empty(self, start: int, slots: int) -> None:
        """Slots with no node on air."""
        _extend(self._block(start, 0), [slots], [], [], None)

    def add_lateness(self, slots: int, late_slots: int) -> None:
        """Real-time figures for the slots just added."""
        block, missing = self.tape.open, self._missing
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
        if block := self.tape.open:
            self.tape.open = None
            block.seconds = round(self.tape.seconds, 6)
            if self.scene:
                self.scene.annotate(block)
            self._append(block)

    def _append(self, record: Record) -> None:
        self.records.append(record)
        self.tape.next_seq += 1

    def _block(self, start: int, cells: int) -> Block:
        """The open block, with room for this many more cells."""
        tape = self.tape
        if (block := tape.open) and (
            len(block.channels) + cells > self.most_cells
            or start - block.start >= _LONGEST_BLOCK
            or self.ledger.full
        ):
            self.flush()
        if tape.open is None:
            zeros = [0] * len(self._reports)
            tape.open = Block(
                tape.run,
                tape.next_seq,
                start,
                lengths=[],
                channels=[],
                collided=[],
                means=None,
                reports=self._reports,
                rewards=zeros,
                sensed=zeros,
                jammed=zeros,
                missed=zeros,
            )
            self.ledger.begin(
                tape.open,
                exploiting=exploiting(self._reports, self._missing),
                bursty=bool(self.scene and self.scene.bursts),
            )
        return tape.open


def _extend(
    block: Block,
    lengths: list[int],
    channels: list[int],
    collided: list[int],
    means: list[float] | None,
) -> None:
    if len(lengths) == 1 and block.lengths and block.channels[-len(channels) :] == channels:
        block.lengths[-1] += lengths[0]
        return
    block.lengths += lengths
    block.channels += channels
    block.collided += collided
    if means is not None:
        block.means = block.means or []
        block.means += means


def _add_flags(
    block: Block, sensed: list[int] | list[bool], jammed: list[int] | list[bool] | None
) -> None:
    if any(sensed):
        block.sensed = list(map(add, block.sensed, sensed))
    if jammed is not None:
        block.jammed = list(map(add, block.jammed, jammed))
