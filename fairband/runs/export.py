"""A range of single slots as columns or as CSV, a row for each node in each slot.

The rewards of single slots are drawn again, and checked against the totals in the records.
"""

from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from airlink.errors import InputError
from airlink.limits import REWARD_SCALE
from airlink.plan import SILENT
from airlink.records import Block, Conditions, Record
from channel_broker.channels.medium import Medium
from channel_broker.game.redraw import Redraw
from channel_broker.game.resend import not_the_same
from channel_broker.game.scene import Scene
from channel_broker.game.script import build_medium
from channel_broker.service.journal import Journal
from fairband.runs.stored import stored_scenario
from monitor.analysis.cells import Cells
from monitor.analysis.conditions import SolvedConditions
from monitor.analysis.stretches import UNIT
from monitor.outputs import as_csv

Columns = dict[str, NDArray[Any]]

COLUMNS: dict[str, type] = {
    "slot": np.int64,
    "site": object,
    "phase": object,
    "channel": np.int64,
    "collided": np.bool_,
    "sensed": np.bool_,
    "jammed": np.bool_,
    "mean": np.float64,
    "reward": np.float64,
}


def export_slots(folder: Path, first: int, end: int | None) -> Iterator[bytes]:
    """Pieces of CSV for the slots from `first` up to, and not including, `end`."""
    with closing(Journal(folder)) as journal, closing(journal.records()) as records:
        end = end_within(journal, first, end)
        medium = build_medium(stored_scenario(journal))
        yield as_csv([list(COLUMNS)]).encode()
        for piece in single_slots(medium, records, first, end):
            piece["channel"] = np.where(
                piece["channel"] == SILENT, np.array(None), piece["channel"]
            )
            cells = (c.astype(np.int64) if c.dtype == np.bool_ else c for c in piece.values())
            yield as_csv(zip(*(column.tolist() for column in cells), strict=True)).encode()


def end_within(journal: Journal, first: int, end: int | None) -> int:
    """The end of a range, which is the run's if it has none. Raises InputError."""
    played = journal.slots_played()
    end = played if end is None else end
    if not first < end <= played:
        raise InputError(
            f"--slots {first}:{end} is not within the run, which has the slots 0:{played}"
        )
    return end


def single_slots(
    medium: Medium, records: Iterable[Record], first: int, end: int
) -> Iterator[Columns]:
    """The slots from `first` up to `end`, as pieces of columns."""
    unchanged = None
    for record in records:
        if isinstance(record, Conditions):
            conditions, unchanged = record, None
        elif isinstance(record, Block) and conditions.seats:
            if record.start >= end:
                return
            if record.end > first:
                unchanged = unchanged or _SameConditions(medium, conditions)
                yield from unchanged.rows(record, first, end)


class _SameConditions:
    """The slots played under one set of conditions."""

    def __init__(self, medium: Medium, conditions: Conditions) -> None:
        sites = [seat.index for seat in conditions.seats]
        self._redraw = Redraw(Scene(medium, conditions.slot, sites, {}))
        self._solved = SolvedConditions.of(conditions, len(medium.channel_numbers), busy=False)
        self._sites = np.array([seat.site for seat in conditions.seats], dtype=object)
        self._numbers = np.array([*medium.channel_numbers, SILENT])  # silence indexes the last

    def rows(self, block: Block, first: int, end: int) -> Iterator[Columns]:
        cells = Cells(block, self._solved)
        tables = [cells.table(one) for one in (cells.channels, cells.collided, cells.utility)]
        phases = np.array([report and report.phase for report in block.reports], dtype=object)
        nodes = len(self._sites)
        first, end = max(first, block.start), min(end, block.end)
        totals = np.zeros((3, nodes), dtype=np.int64)
        for slots, rows, (collided_again, sensed, jammed, rewards) in self._redraw.block(
            block, first, end
        ):
            channels, collided, utility = (table[rows] for table in tables)
            totals += [values.sum(axis=0) for values in (rewards, sensed, jammed)]
            if (collided != collided_again).any():
                raise not_the_same(int(slots[0]))
            columns = (
                np.repeat(slots, nodes),
                np.tile(self._sites, len(slots)),
                np.tile(phases, len(slots)),
                self._numbers[channels],
                collided,
                sensed,
                jammed,
                utility / UNIT,
                rewards / REWARD_SCALE,
            )
            kinds = zip(COLUMNS.items(), columns, strict=True)
            yield {name: column.ravel().astype(kind, copy=False) for (name, kind), column in kinds}
        whole = (first, end) == (block.start, block.end)
        # A slot that was held back for an interferer counts as jammed, but is recorded as silent.
        held_back = block.jammed - totals[2]
        explained = (held_back >= 0) & (held_back <= (block.listened or 0))
        if whole and not (totals[:2].tolist() == [block.rewards, block.sensed] and explained.all()):
            raise not_the_same(first)
