"""Exports a stored run's transmissions, as CSV or as a capture."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from channel_broker.service.journal import Journal
from fairband.runs.capture import capture
from fairband.runs.export import end_within
from fairband.runs.stored import records_to_play_again, stored_scenario
from fairband.runs.transmissions import COLUMNS, NONE, Transmissions
from monitor.outputs import as_csv


def export_packets(
    folder: Path, first: int, end: int | None, sites: Sequence[str], *, pcap: bool
) -> Iterator[bytes]:
    """Pieces of the file for the slots from `first` up to, and not including, `end`."""
    with closing(Journal(folder)) as journal, closing(records_to_play_again(journal)) as records:
        end, scenario = end_within(journal, first, end), stored_scenario(journal)
        sent = Transmissions(scenario, sites)
        pieces = sent.pieces(records, first, end)
        if pcap:
            yield from capture(pieces, scenario.slot_length_ms, levels=sent.has_dbm)
            return
        yield as_csv([list(COLUMNS)]).encode()
        for piece in pieces:
            rows = zip(*(_cells(piece[name]) for name in COLUMNS), strict=True)
            yield "\n".join([*map(",".join, rows), ""]).encode()


def _cells(column: Any) -> list[str]:
    """Each different value is written once, since most columns have few."""
    if column.dtype == object:
        values = column.tolist()
        words = {one: as_csv([[one]])[:-1] if one else "" for one in set(values)}
        return [*map(words.__getitem__, values)]
    values, places = np.unique(column + 0, return_inverse=True)
    missing = ~np.isfinite(values) if values.dtype == np.float64 else values == NONE
    texts = np.where(missing, "", np.array([*map(str, values.tolist())], object))
    cells: list[str] = texts[places].tolist()
    return cells
