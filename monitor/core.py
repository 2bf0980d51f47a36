"""The monitor without I/O: puts the records it hears in order, and asks for those it lacks.

One fetch is under way at a time. Its batch ends with a status that names it, and only that calls
for the next. A fetch is repeated when nothing has come of it for a while; an answer to an earlier
one then shows that the link is merely slow, and the monitor grows more patient.
"""

import math
from collections.abc import Callable, Iterator, Sequence

from airlink.limits import MAX_NODES, MAX_SITES, MAX_SLOT
from airlink.parts import Assembler
from airlink.plan import SILENT
from airlink.records import (
    Block,
    Cause,
    Change,
    Conditions,
    Fate,
    Fetch,
    Header,
    Part,
    Record,
    Result,
    Status,
)
from monitor.analysis import passes
from monitor.analysis.cells import fits
from monitor.analysis.run import Analysis

_LEAST_PATIENCE_SECONDS = 1.0
_MOST_PATIENCE_SECONDS = 30.0
_REPLACED_AFTER_SECONDS = 5.0
_MOST_EARLY_RECORDS = 32


class MonitorCore:
    """Follows one run: takes its records in any order, and passes them to the analysis in order."""

    def __init__(self, name: str, on_record: Callable[[Record], None] | None = None) -> None:
        passes.PROGRAM.load()  # now, and not in the middle of a run
        self.name = name
        self.run: str | None = None  # the first one heard of
        self.status: Status | None = None
        self.replaced = False  # whether another run has taken over the network
        self.connected = True  # the transport keeps this, for whoever watches the core
        self.restarts = 0  # how often what it had heard could no longer be trusted
        self.on_taken: Callable[[Record], None] | None = None  # for whoever watches the core
        self._on_record = on_record
        self._parts = Assembler()
        self._fetches = 0
        self._patience = _LEAST_PATIENCE_SECONDS
        self._heard_at = math.inf  # a run that has not begun cannot be replaced
        self._forget()

    def _forget(self) -> None:
        self.analysis: Analysis | None = None
        self.block: Block | None = None  # the latest
        self.conditions: Conditions | None = None  # the latest, even if no slot has followed
        # By site: how an operator took its node off the air, and in which record, until one joins.
        self.vacated: dict[str, tuple[Change, int]] = {}
        self.taken = 0  # records
        self._known = 0  # how many records there are, at least
        self._early: dict[int, Record] = {}
        self._asked_at: float | None = None  # or when the answer last showed signs of life

    @property
    def over(self) -> bool:
        return self.analysis is not None and bool(self.analysis.end or self.analysis.failure)

    @property
    def caught_up(self) -> bool:
        return self.taken >= self._known

    @property
    def far_behind(self) -> bool:
        """So far that a new record would be dropped, and have to be carried again."""
        return self._known - self.taken > _MOST_EARLY_RECORDS

    def receive(self, message: Result, now: float, *, replayed: bool = False) -> Fetch | None:
        self.run = self.run or message.run
        if message.run != self.run:
            self.replaced = now - self._heard_at > _REPLACED_AFTER_SECONDS
            return None
        self._heard_at = now
        if replayed and self._asked_at is not None:
            self._asked_at = now
        if isinstance(message, Part):
            whole = self._parts.add(message)
            return None if not whole or isinstance(whole, Part) else self.receive(whole, now)
        if isinstance(message, Status):
            self._on_status(message, replayed=replayed)
        elif message.seq >= self.taken:
            self._known = max(self._known, message.seq + 1)
            if message.seq < self.taken + _MOST_EARLY_RECORDS:
                self._early[message.seq] = message
            while (record := self._early.pop(self.taken, None)) and self._follows(record):
                self.take(record)
        if self.caught_up:
            self._asked_at = None
        elif self._asked_at is None or now - self._asked_at >= self._patience:
            return self.fetch(now)
        return None

    def fetch(self, now: float) -> Fetch | None:
        """Ask for what comes next. After the end, this is the acknowledgement."""
        self._asked_at = now
        self._fetches += 1
        return Fetch(self.run, self.name, self.taken, self._fetches) if self.run else None

    def _on_status(self, status: Status, *, replayed: bool) -> None:
        if self.status is None or status.instance != self.status.instance:
            self._on_new_broker(status)
        self.status = status
        self._known = status.records
        if self.analysis and not self.analysis.end:
            self.analysis.rejected = status.rejected
            if self.taken >= status.records:
                self.analysis.failure = status.failure
        if replayed and status.answers in (None, self._fetches):
            self._asked_at = None
        elif replayed:
            self._patience = min(2 * self._patience, _MOST_PATIENCE_SECONDS)

    def _on_new_broker(self, status: Status) -> None:
        """After a power cut, the numbers of records that the journal lost are used again."""
        kept, followed = status.records, True
        if self.status and status.resumed:
            kept, followed = status.resumed.records, status.resumed.after == self.status.instance
        if self.taken and (self.taken > kept or not followed):
            self.restarts += 1
            self._forget()
        elif self.status:
            self._early.clear()

    def take(self, record: Record) -> None:
        """The next record, which is known to fit."""
        if isinstance(record, Header):
            self.run, self.analysis = record.run, Analysis(record)
        else:
            assert self.analysis
            self.analysis.add(record)
        if isinstance(record, Block):
            self.block = record
        elif isinstance(record, Conditions):
            self.conditions = record
            for change in record.changes:
                if change.site and change.kind == "join":
                    self.vacated.pop(change.site, None)
                elif change.site and change.operator:
                    self.vacated[change.site] = change, record.seq
        self.taken += 1
        for tell in filter(None, (self.on_taken, self._on_record)):
            tell(record)

    def _follows(self, record: Record) -> bool:
        """Whether a record fits what came before. One that does not is fetched again."""
        if self.analysis is None or isinstance(record, Header):
            return self.analysis is None and isinstance(record, Header)
        if self.analysis.end:
            return False
        channels = len(self.analysis.header.channel_numbers)
        if isinstance(record, Block):
            nodes = len(self.conditions.seats) if self.conditions else None
            return record.start == self.analysis.slots and _is_well_formed(record, nodes, channels)
        if isinstance(record, Conditions) and not _has_right_shapes(record, channels):
            return False
        return record.slot == self.analysis.slots


def _has_right_shapes(conditions: Conditions, channels: int) -> bool:
    nodes, optimum, bursts = len(conditions.seats), conditions.optimum, conditions.bursts
    gateways = (gateway.name for gateway in conditions.gateways)
    tables = (conditions.means, conditions.snr_db, bursts.calm_means if bursts else None)
    return (
        all(rows is None or list(map(len, rows)) == [channels] * nodes for rows in tables)
        and all(seat.index < MAX_NODES for seat in conditions.seats)
        and {seat.gateway for seat in conditions.seats} <= {None, *gateways}
        and (not bursts or len(bursts.memory) == channels)
        and len(conditions.places) in (0, nodes)
        and (not conditions.rivals or len(conditions.rivals) == nodes)
        and (not optimum or 0 < len(optimum.means) == len(optimum.channels) == nodes)
        and (not optimum or max(optimum.channels) < channels)
    )


def _is_well_formed(block: Block, nodes: int | None, channels: int) -> bool:
    if nodes is None or not fits(block, nodes, channels):
        return False
    per_node = (block.reports, block.rewards, block.sensed, block.jammed, block.missed)
    optional = (block.latency_ms or None, block.outages, block.sinr_db)
    edges = [block.start, *block.cuts, block.end]
    return (
        all(column is None or len(column) == nodes for column in (*per_node, *optional))
        and (block.loudest is None or len(block.loudest) == nodes * len(block.lengths))
        and len(block.cut_rewards) == nodes * len(block.cuts)
        and edges == sorted(edges)
        and all(_is_table(*one) for one in _tables_of(block, nodes, channels))
    )


def _tables_of(
    block: Block, nodes: int, channels: int
) -> Iterator[tuple[Sequence[int], list[range]]]:
    """A block's flat tables, each with the values that its columns may have."""
    seats, counts, causes = range(nodes), range(MAX_SLOT), range(len(Cause))
    yield block.causes, [seats, causes, range(MAX_SITES), counts, counts]
    if log := block.packets:
        yield log.latest_lost, [seats, counts, counts, range(SILENT, channels), causes, counts]
        yield log.roamed, [counts] * 3
        for one in (log, *log.alarms):
            yield (
                one.ended,
                [seats, range(block.end - block.start), range(len(Fate)), counts, counts],
            )
            yield one.came, [seats, range(block.end - block.start)]
            yield [len(one.offered), len(one.waiting)], [range(nodes, nodes + 1)]


def _is_table(numbers: Sequence[int], columns: list[range]) -> bool:
    if len(numbers) % len(columns):
        return False
    own = ((numbers[first :: len(columns)], allowed) for first, allowed in enumerate(columns))
    return all(
        not values or (min(values) in allowed and max(values) in allowed) for values, allowed in own
    )
