"""Reads a K7 connectivity trace: a line of JSON, then a CSV row for each burst and receiver."""

import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from airlink.errors import InputError
from airlink.limits import MAX_CHANNELS
from channel_broker.readers.cells import (
    MAX_DECIBELS,
    MAX_LINE_LENGTH,
    Row,
    Sheet,
    is_missing,
    number,
    whole_number,
    words,
)
from channel_broker.readers.text import MEGABYTE, read_text
from channel_broker.readers.values import read_mean

MAX_TRACE_BYTES = 64 * MEGABYTE
MAX_TRACE_ROWS = 2_000_000

_COLUMNS = ("datetime", "src", "dst", "channel", "mean_rssi")
_MAX_OPENING_ROWS = 400  # room for a JSON header that was written with an entry per line
_NO_CHANNEL = 0  # the channel group of rows that name no channel
# Only this list is needed, and a pattern finds it even after a spreadsheet has requoted the JSON.
_CHANNEL_LIST = re.compile(r"""\bchannels["']*\s*:[\s"]*\[([^\]]*)\]""")
_AFTER_SRC = re.compile(r'\bsrc"? *([,;\t|])')
_YEAR_FIRST = re.compile(r"^(\d{4})[/.](\d\d)[/.](\d\d)")


@dataclass(frozen=True)
class Trace:
    """The rows of a K7 trace, in order of time. Each array has an entry for each row."""

    channels: list[int]  # ascending, including any on which nothing was heard
    groups: list[tuple[int, ...]]  # what a row's channel can be: one channel, or several at once
    seconds: NDArray[np.float64]  # since the earliest row
    src: NDArray[np.int64]
    dst: NDArray[np.int64]
    group: NDArray[np.int64]
    rssi_dbm: NDArray[np.float64]  # NaN where it is not given, as is `pdr`
    pdr: NDArray[np.float64]
    bad_pdr: InputError | None  # about the first such cell; to raise only if delivery is needed
    notes: list[str]


def read_k7(path: Path, *, encoding: str | None = None) -> Trace:
    """Read a trace, gzipped or not. Rows that lack a needed value are skipped and counted."""
    text, notes = read_text(path, encoding=encoding, limit=MAX_TRACE_BYTES)
    parted = _AFTER_SRC.search(text, 0, MAX_LINE_LENGTH)  # a list of channels would mislead a guess
    sheet = Sheet(path, text, notes, MAX_TRACE_ROWS, parted[1] if parted else None)
    rows = sheet.rows()
    header, columns, listed = _read_opening(sheet, rows)
    reader = _RowParser(sheet, columns)
    table = reader.read(sheet.records(header, rows))
    if not len(table):
        raise InputError(
            " ".join([f"{path} has no row with a time, src, dst and mean_rssi.", *sheet.notes()])
        )
    table, groups = _settle_missing_channels(sheet, table, list(reader.groups), listed)
    lines, times, src, dst, group, rssi, pdr = table[np.argsort(table[:, 1], kind="stable")].T
    heard = {channel for index in np.unique(group) for channel in groups[int(index)]}
    channels = sorted(heard | listed)
    if len(channels) > MAX_CHANNELS:
        raise InputError(
            f"{path} has more than the limit of {MAX_CHANNELS} channels. Keep those you need."
        )
    if not listed:
        sheet.note("no JSON header lists the channels, so they are those of the rows")
    elif unlisted := sorted(heard - listed):
        strays = [index for index, named in enumerate(groups) if not listed.issuperset(named)]
        line = int(lines[np.isin(group, strays)].min())
        sheet.note(f"added channels {unlisted}, which the header lacks (first on line {line})")
    return Trace(
        channels,
        groups,
        times - times[0],
        src.astype(np.int64),
        dst.astype(np.int64),
        group.astype(np.int64),
        rssi.copy(),
        pdr.copy(),
        reader.bad_pdr,
        sheet.notes(),
    )


def _read_opening(sheet: Sheet, rows: Iterator[Row]) -> tuple[Row, dict[str, int], set[int]]:
    """Read up to the column names. Return them, where ours are, and the header's channels."""
    opening: list[str] = []
    for row in islice(rows, _MAX_OPENING_ROWS):
        headings = ["".join(words(cell)).removesuffix("dbm") for cell in row.cells]
        if "channel" not in headings:  # as the format's first dialect calls it
            headings = ["channel" if heading == "channels" else heading for heading in headings]
        places = {name: name.replace("_", "") for name in (*_COLUMNS, "pdr")}
        columns = {name: headings.index(text) for name, text in places.items() if text in headings}
        missing = [name for name in _COLUMNS if name not in columns]
        if len(missing) > 2:
            opening.append(",".join(row.cells))
            continue
        if missing:
            raise sheet.error(
                row.line, f"no column is called {missing[0]}. A trace needs {', '.join(_COLUMNS)}"
            )
        found = _CHANNEL_LIST.search("\n".join(opening))
        listed = re.findall(r"[\d.]+", found[1]) if found else []
        return row, columns, {number for number in map(whole_number, listed) if number is not None}
    raise InputError(
        f"{sheet.path} is not a K7 trace. After a line of JSON, it needs a line of column names "
        f"that include {','.join(_COLUMNS)}."
    )


class _RowParser:
    """Parses the rows of a trace. The same few thousand cells recur, so each is parsed once."""

    def __init__(self, sheet: Sheet, columns: dict[str, int]) -> None:
        self.groups: dict[tuple[int, ...], int] = {(): _NO_CHANNEL}
        self.bad_pdr: InputError | None = None
        self._sheet = sheet
        self._columns = columns

    def read(self, rows: Iterator[Row]) -> NDArray[np.float64]:
        """Return a row of line, time, src, dst, group, RSSI and delivery for each."""
        sheet, columns = self._sheet, self._columns
        readers = (_timestamp, whole_number, whole_number, self._group)
        keys = [
            (name, columns[name], cache(read))
            for name, read in zip(_COLUMNS, readers, strict=False)
        ]
        level_column, pdr_column = columns["mean_rssi"], columns.get("pdr")
        levels: dict[str, float] = {}
        shares: dict[str, float] = {}
        table = array("d")
        for row in rows:
            values: list[float] = [row.line]
            for name, column, read in keys:
                if (value := read(row.cells[column])) is None:
                    self._lacks(row, name)
                    break
                values.append(value)
            else:
                share = math.nan
                if pdr_column is not None:
                    if (cell := row.cells[pdr_column]) not in shares:
                        shares[cell] = self._share(row, pdr_column)
                    share = shares[cell]
                if (level := levels.get(cell := row.cells[level_column])) is None:
                    if share == 0 and not -MAX_DECIBELS < (number(cell, "dbm") or 0) < 0:
                        level = math.nan  # a mark for no reading, as nothing arrived
                    else:
                        heard = sheet.decibels(row, level_column)
                        level = levels[cell] = math.nan if heard is None else heard
                if math.isnan(level) and math.isnan(share):
                    sheet.skip(row.line, "no mean_rssi")
                else:
                    table.extend((*values, level, share))
        sheet.refuse_placeholder_levels()
        return np.frombuffer(table).reshape(-1, 7)

    def _lacks(self, row: Row, name: str) -> None:
        """Skip a row whose needed cell is empty, or raise if the cell holds something invalid."""
        if not is_missing(row.cells[self._columns[name]]):
            wanted = "a time like 2018-01-11T16:32:22" if name == "datetime" else "a whole number"
            raise self._sheet.bad_cell(
                row, self._columns[name], f"is not a valid {name}. Give {wanted}"
            )
        self._sheet.skip(row.line, f"no {name}")

    def _group(self, cell: str) -> int | None:
        """Read a cell such as 11, [11] or [11;12;13], and return its channel group's number."""
        listed = re.split(r"[;, ]+", cell[1:-1].strip()) if cell[:1] + cell[-1:] == "[]" else [cell]
        numbers = [whole_number(one) for one in listed if not is_missing(one)]
        channels = tuple(sorted({number for number in numbers if number is not None}))
        return None if None in numbers else self.groups.setdefault(channels, len(self.groups))

    def _share(self, row: Row, column: int) -> float:
        try:
            return (
                math.nan if is_missing(row.cells[column]) else read_mean(self._sheet, row, column)
            )
        except InputError:
            problem = "is not a delivery ratio. Give a share from 0 to 1, or add % to a percentage"
            self.bad_pdr = self.bad_pdr or self._sheet.bad_cell(row, column, problem)
            return math.nan


def _timestamp(cell: str) -> float | None:
    """Read a date with the year first. Without a zone it is UTC, whatever the machine's zone."""
    try:
        moment = datetime.fromisoformat(
            _YEAR_FIRST.sub(r"\1-\2-\3", cell.upper().removesuffix(" UTC"))
        )
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _settle_missing_channels(
    sheet: Sheet, table: NDArray[np.float64], groups: list[tuple[int, ...]], listed: set[int]
) -> tuple[NDArray[np.float64], list[tuple[int, ...]]]:
    """Skip rows without a channel. If no row has one, each holds for all listed channels."""
    missing = table[:, 4] == _NO_CHANNEL
    if (~missing & ~np.isnan(table[:, 5])).any() or not missing.any():
        for line in table[missing, 0]:
            sheet.skip(int(line), "no channel")
        return table[~missing], groups
    if not listed:
        raise InputError(
            f"{sheet.path}: neither the rows nor the header name a channel. Fill the channel "
            'column, or list them in the JSON on line 1, such as "channels": [11, 12].'
        )
    sheet.note(
        f"no row has a channel, so each counts for all {len(listed)} channels of the header. "
        "A link is then equally good on every channel"
    )
    return table, [tuple(sorted(listed)), *groups[1:]]
