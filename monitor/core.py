"""The monitor without I/O: puts the records it hears in order, and asks for those it lacks."""

from collections.abc import Callable

from airlink.limits import MAX_NODES
from airlink.records import Block, Conditions, Fetch, Header, Record, Result, Status
from monitor.analysis.run import Analysis

_ASK_AGAIN_SECONDS = 1.0
_REPLACED_AFTER_SECONDS = 5.0
_MOST_EARLY_RECORDS = 32


class MonitorCore:
    def __init__(self, name: str, on_record: Callable[[Record], None] | None = None) -> None:
        self.name = name
        self.run: str | None = None  # the first one heard of
        self.analysis: Analysis | None = None
        self.status: Status | None = None
        self.replaced = False  # whether another run has taken over the network
        self.block: Block | None = None  # the latest
        self.connected = True  # the transport keeps this, for whoever watches the core
        self._on_record = on_record
        self._next = 0
        self._known = 0  # how many records there are, at least
        self._early: dict[int, Record] = {}
        self._asked_at: float | None = None
        self._heard_at = 0.0
        self._nodes: int | None = None

    @property
    def over(self) -> bool:
        return self.analysis is not None and self.analysis.status != "unfinished"

    @property
    def caught_up(self) -> bool:
        return self._next >= self._known

    def receive(self, message: Result, now: float) -> Fetch | None:
        self.run = self.run or message.run
        if message.run != self.run:
            self.replaced = now - self._heard_at > _REPLACED_AFTER_SECONDS
            return None
        self._heard_at = now
        if isinstance(message, Status):
            self.status = message
            self._known = message.records
            if self.analysis and not self.analysis.end:
                self.analysis.rejected = message.rejected
                if self._next >= message.records:
                    self.analysis.failure = message.failure
        elif message.seq >= self._next:
            self._known = max(self._known, message.seq + 1)
            if message.seq < self._next + _MOST_EARLY_RECORDS:
                self._early[message.seq] = message
            while (record := self._early.pop(self._next, None)) and self._follows(record):
                self._take(record)
        if self.caught_up:
            self._asked_at = None
        elif self._asked_at is None or now - self._asked_at >= _ASK_AGAIN_SECONDS:
            return self.fetch(now)
        return None

    def fetch(self, now: float) -> Fetch | None:
        """Ask for what comes next. After the end, this is the acknowledgement."""
        self._asked_at = now
        return Fetch(self.run, self.name, self._next) if self.run else None

    def replay_ended(self, now: float) -> Fetch | None:
        """The broker answers a fetch with a bounded batch, so there may be more to ask for."""
        return None if self.caught_up else self.fetch(now)

    def _take(self, record: Record) -> None:
        if isinstance(record, Header):
            self.analysis = Analysis(record)
        else:
            assert self.analysis
            self.analysis.add(record)
        if isinstance(record, Block):
            self.block = record
        elif isinstance(record, Conditions):
            self._nodes = len(record.seats)
        self._next += 1
        if self._on_record:
            self._on_record(record)

    def _follows(self, record: Record) -> bool:
        """Whether a record fits what came before. One that does not is fetched again."""
        if self.analysis is None or isinstance(record, Header):
            return self.analysis is None and isinstance(record, Header)
        if self.analysis.end:
            return False
        channels = len(self.analysis.header.channel_numbers)
        if isinstance(record, Block):
            return record.start == self.analysis.slots and _is_whole(record, self._nodes, channels)
        if isinstance(record, Conditions) and not _fits(record, channels):
            return False
        return record.slot == self.analysis.slots


def _fits(conditions: Conditions, channels: int) -> bool:
    nodes, optimum, bursts = len(conditions.seats), conditions.optimum, conditions.bursts
    tables = (conditions.means, conditions.snr_db, bursts.calm_means if bursts else None)
    return (
        all(rows is None or list(map(len, rows)) == [channels] * nodes for rows in tables)
        and all(seat.index < MAX_NODES for seat in conditions.seats)
        and (not bursts or len(bursts.memory) == channels)
        and (not conditions.rivals or len(conditions.rivals) == nodes)
        and (not optimum or 0 < len(optimum.means) == len(optimum.channels) == nodes)
        and (not optimum or max(optimum.channels) < channels)
    )


def _is_whole(block: Block, nodes: int | None, channels: int) -> bool:
    if nodes is None or min(block.lengths, default=0) < 1:
        return False
    per_node = (block.reports, block.rewards, block.sensed, block.jammed, block.missed)
    optional = (block.latency_ms or None, block.outages, block.sinr_db)
    per_cell = (block.channels, block.collided, block.means, block.loudest)
    edges = [block.start, *block.cuts, block.start + sum(block.lengths)]
    return (
        all(column is None or len(column) == nodes for column in (*per_node, *optional))
        and all(c is None or len(c) == nodes * len(block.lengths) for c in per_cell)
        and len(block.cut_rewards) == nodes * len(block.cuts)
        and edges == sorted(edges)
        and set(block.channels) <= set(range(-1, channels))
        and set(block.collided) <= {0, 1}
    )
