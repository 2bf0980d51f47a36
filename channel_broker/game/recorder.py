"""Numbers the run's records, and makes blocks of what the slot loop has entered in its tables."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from airlink.limits import MAX_BLOCK_CELLS, MAX_NODES
from airlink.packed import BITS, INDEXES, LENGTHS, REALS
from airlink.plan import SILENT, Report
from airlink.records import Block, PacketLog, Packets, Record, SumsToRecord, exploiting
from channel_broker.channels.air import MEAN_DECIMALS, Flags, Floats, Ints, as_levels
from channel_broker.game.blames import clear_blames, copy_blames
from channel_broker.game.scene import Scene
from channel_broker.game.tables import MOST_PACKETS
from channel_broker.game.windows import WindowBounds
from channel_broker.slots.state import NEVER, State

_MOST_LATENCIES = 10_000
_MOST_SLOTS_A_RECORD = 2**22  # keeps the monitor's sums in 64 bits
_SIZE_WITH_MEANS = 3  # in JSON, a cell under the SINR rule is about this many times as long
_MOST_CELLS_FILLED = 2**22
_NO_MARK = -8  # unlike any cell's, so that each radio gets one in a block's first slot


@dataclass(slots=True)
class RecorderState:
    """The recorder's state, which a checkpoint stores."""

    run: str
    next_seq: int = 0
    seconds: float = 0.0
    open: Block | None = None  # as of the latest `Recorder.store`
    reports: list[Report | None] = field(default_factory=list)  # of the slots being played


class Recorder:
    """Writes the records of a run. Its blocks list only the cells that change."""

    def __init__(self, state: RecorderState, windows: WindowBounds | None = None) -> None:
        self.state = state
        self.records: list[Record] = []  # finished, and not yet taken by the transport
        # Of a block once it is filled in for a message or a journal, or None if none will be.
        self.most_cells: int | None = MAX_BLOCK_CELLS
        self.open_until = 0  # the slot at which the open block must end; 0 if none is open
        self._windows = windows or WindowBounds(SumsToRecord())
        self._outages = self._windows.watch.outages
        self._more_cuts: Ints = np.empty(0, np.int64)
        self._missing: list[bool] = []
        self._latencies: list[tuple[int, float]] = []
        self._exploiting = False  # in the open block
        self._counted_to = 0  # the slot up to which the windows know of that
        self._scene: Scene
        self._loop: Any  # its state

    def use(self, scene: Scene, loop: State) -> None:
        """Record another scene from here on."""
        self._scene, self._loop = scene, loop

    def release(self) -> None:
        """Let go of the scene, whose last block has ended."""
        del self._scene, self._loop

    def watch_deliveries(self, cuts: Ints) -> None:
        """Give outages, and the totals at these slots too, whatever the checks need."""
        self.flush()
        self._more_cuts, self._outages = cuts, True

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

    def add_empty(self, start: int, slots: int) -> None:
        """Slots with no node on air."""
        block = self.state.open = self.state.open or self._new_block(start)
        block.lengths = LENGTHS.of(np.array([sum(block.lengths) + slots]))

    def add_lateness(self, late_slots: int) -> None:
        """Real-time figures for the slots just played."""
        block = self.state.open or self.records[-1]
        assert isinstance(block, Block)
        block.late_slots += late_slots
        block.latency_ms = block.latency_ms or [[] for _ in self._missing]
        for row, milliseconds in self._latencies:
            block.latency_ms[row].append(milliseconds)
        self._latencies.clear()
        if sum(map(len, block.latency_ms)) > _MOST_LATENCIES:
            self.flush()

    def add_latency(self, row: int, seconds: float) -> None:
        self._latencies.append((row, round(seconds * 1000, 2)))

    def open_block(self) -> int:
        """Empty the loop's tables for a new block, and return `open_until`."""
        loop, start = self._loop, int(self._loop.clock.slot)
        log, most = loop.log, len(loop.cut_rewards)
        self.state.open, self._counted_to = self._new_block(start), start
        self._exploiting = exploiting(self.state.reports, self._missing)
        clear_blames(loop)
        log.start, log.watches_outages = start, self._outages
        log.stretches = log.cells = log.earlier_cells = log.packets = log.outages = log.cuts = 0
        log.most_stretches, log.most_packets = NEVER, MOST_PACKETS
        if len(loop.due) > MAX_NODES:  # such a block is filled in only for an export
            log.most_stretches = _MOST_CELLS_FILLED // len(loop.due)
        elif self.most_cells:
            with_means = self._scene.shared or self._scene.motion
            cells = self.most_cells // (_SIZE_WITH_MEANS if with_means else 1)
            log.most_stretches = cells // len(loop.due)
            log.most_packets = cells // (10 if len(loop.alarms) else 5)  # those are listed twice
        loop.tallies.view(np.int64)[:] = loop.roamed[:] = loop.raised[:] = 0
        loop.tallies["mark"], loop.tallies["silent_from"], loop.due[:] = _NO_MARK, start, start
        bursty = bool(self._scene.bursts)
        series = self._windows.cuts(start, most, exploiting=self._exploiting, bursty=bursty)
        cuts = self._more_cuts[self._more_cuts.searchsorted(start, side="right") :][:most]
        if series:
            cuts = np.sort(np.concatenate([cuts, *series]))
            cuts = cuts[np.diff(cuts, prepend=start) > 0][:most]  # `np.unique` is far slower
        loop.cuts[: len(cuts)], loop.cuts[len(cuts)] = cuts, NEVER
        self.open_until = start + _MOST_SLOTS_A_RECORD
        return self.open_until

    def store(self) -> None:
        """Bring `state.open` up to date."""
        if self.open_until and (block := self.state.open):
            end = self._loop.clock.slot
            _copy_tables(self._loop, self._scene, block)
            if self._missing:
                block.missed = [(end - block.start) * lost for lost in self._missing]
            if self._exploiting:
                self._windows.exploit(self._counted_to, end)
            self._counted_to = end

    def flush(self) -> None:
        """End the open block."""
        self.store()
        if block := self.state.open:
            self.state.open, self.open_until = None, 0
            block.seconds = round(self.state.seconds, 6)
            if block.reports:
                self._scene.annotate(block)
                self._loop.log.full = False
            self._append(block)

    def _append(self, record: Record) -> None:
        self.records.append(record)
        self.state.next_seq += 1

    def _new_block(self, start: int) -> Block:
        state, zeros = self.state, [0] * len(self.state.reports)
        empty = LENGTHS.empty(), INDEXES.empty(), BITS.empty(), None
        sums = zeros, zeros, zeros, zeros
        return Block(state.run, state.next_seq, start, *empty, state.reports, *sums)


def _copy_tables(loop: Any, scene: Scene, block: Block) -> None:
    log, tallies, end = loop.log, loop.tallies, loop.clock.slot
    starts, places = loop.starts[: log.stretches + 1], loop.cell_places[: log.cells]
    marks, starts[-1] = loop.cell_marks[: log.cells], end
    block.lengths, block.cells = LENGTHS.of(starts[1:] - starts[:-1]), LENGTHS.of(places)
    block.channels, block.collided = INDEXES.of(marks >> 2), BITS.of(marks & 1)
    block.unheard = (marks & 2 > 0).nonzero()[0].tolist()
    if scene.shared or scene.motion:
        means = _means(loop, scene, places % len(tallies), marks)
        block.means = REALS.of(means.round(MEAN_DECIMALS))
    if scene.shared:
        levels = scene.shared.sinr_db(tallies["mark"][:, None] >> 2, tallies["inside"][:, None])
        block.sinr_db = as_levels(np.where(loop.movers["moves"], np.nan, levels[:, 0].round(2)))
    block.rewards, block.sensed, block.jammed, listened = (
        tallies[name].tolist() for name in ("reward", "sensed", "jammed", "listened")
    )
    block.listened = listened if any(listened) else []
    block.cuts = loop.cuts[: log.cuts].tolist()
    block.cut_rewards = loop.cut_rewards[: log.cuts].ravel().tolist()
    if loop.rules.traffic:
        block.packets = _packets(loop, block.start)
    copy_blames(loop, block)
    if log.watches_outages:
        block.outages = [[] for _ in tallies]
        latest = ((row, one, end - one) for row, one in enumerate(tallies["silent_from"].tolist()))
        for row, first, length in (*loop.outages[: log.outages].tolist(), *latest):
            block.outages[row] += [(first, length)] * bool(length)


def _means(loop: Any, scene: Scene, rows: Ints, marks: Ints) -> Floats:
    """The true mean of each cell."""
    channels, inside = marks >> 2, loop.cell_powers[: len(rows)]
    if scene.shared:
        means = scene.shared.means_at(rows, channels, inside)
    else:
        means = np.pad(scene.air.means, ((0, 0), (0, 1)))[rows, channels]
    if scene.motion:
        cells = np.flatnonzero(loop.movers["moves"][rows] & (channels != SILENT))
        heard = loop.cell_signals[cells], inside[cells], loop.cell_receivers[cells]
        means[cells] = scene.means_on_the_way(channels[cells], *heard)
    return means if scene.shared else means * (1 - (marks & 1))


def _packets(loop: Any, start: int) -> PacketLog:
    tallies, ended = loop.tallies, loop.ended_packets[: loop.log.packets]
    rows = loop.queues["waiting"].nonzero()[0]
    queues, since = loop.queues[rows, None], loop.packets[rows] - start
    places = (np.arange(loop.rules.room) - queues["oldest"]) % loop.rules.room
    under_way = (places >= queues["arrived"]) & (places < queues["waiting"])

    def waiting(which: Flags) -> list[int]:
        counts: list[int] = np.bincount(rows[which.nonzero()[0]], minlength=len(tallies)).tolist()
        return counts

    def came(which: Flags) -> list[int]:
        new = which & (since >= 0)
        pairs: list[int] = np.column_stack((rows[new.nonzero()[0]], since[new])).ravel().tolist()
        return pairs

    log = PacketLog(loop.raised.sum(axis=1).tolist(), waiting(under_way), LENGTHS.of(ended))
    log.came, log.roamed = came(under_way), loop.roamed.ravel().tolist() * bool(loop.roamed.any())
    if loop.rules.loses_acks:
        log.repeats, log.duplicates = tallies["repeats"].tolist(), tallies["duplicates"].tolist()
    for alarm in range(1, 1 + len(loop.alarms)):
        own, raised = under_way & (loop.of_alarms[rows] == alarm), loop.raised[:, alarm].tolist()
        its_ended = LENGTHS.of(ended[loop.ended_of_alarms[: len(ended)] == alarm])
        log.alarms.append(Packets(raised, waiting(own), its_ended, came(own)))
    return log
