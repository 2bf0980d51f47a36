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
from typing import Any

import numpy as np
from numpy.typing import NDArray

from airlink.errors import InputError
from airlink.limits import MAX_CHANNELS
from airlink.wording import counted
from fairband.readers.cells import (
    MAX_DECIBELS,
    decibels,
    is_missing,
    number,
    plain,
    whole_number,
    words,
)
from fairband.readers.delimited import MAX_LINE_LENGTH
from fairband.readers.headings import read_heading
from fairband.readers.marks import LOW_MARKS, find_marks
from fairband.readers.notes import ReadingNote
from fairband.readers.sheet import FEW_VALUES, Row, Sheet, Where
from fairband.readers.text import MEGABYTE, read_text
from fairband.readers.values import read_mean

MAX_TRACE_BYTES = 64 * MEGABYTE
MAX_TRACE_ROWS = 2_000_000

_COLUMNS = ("datetime", "src", "dst", "channel", "mean_rssi")
_MAX_OPENING_ROWS = 400  # room for a JSON header that was written with an entry per line
_NO_CHANNEL = 0  # the channel group of rows that name no channel
_EVERY_CHANNEL = 1  # and of those whose channel is -1
_CHANNEL_RANGE = re.compile(r"(\d{1,9})-(\d{1,9})")
_STOP_DATE = re.compile(r"""\bstop_date["']*\s*:[\s"']*([^"']+)""")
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
    stop_seconds: float | None  # the header's stop_date, counted as `seconds` are


def read_k7(
    path: Path, *, encoding: str | None = None, changes: bool = False, where: Where | None = None
) -> Trace:
    """Read a trace, gzipped or not. Rows that lack a needed value are skipped and counted.

    With `changes`, the trace is a simulator's input, where a row without a channel is for all.
    """
    text, notes = read_text(path, encoding=encoding, limit=MAX_TRACE_BYTES)
    parted = _AFTER_SRC.search(text, 0, MAX_LINE_LENGTH)  # a list of channels would mislead a guess
    sheet = Sheet.of_text(path, text, notes, MAX_TRACE_ROWS, parted[1] if parted else None)
    rows = sheet.rows()
    header, columns, opening = _read_opening(sheet, rows)
    listed = _listed_channels(opening)
    others: dict[int, dict[str, None]] = {
        column: {}
        for column, cell in enumerate(header.cells)
        if cell and column not in columns.values()
    }
    records = sheet.records(header, sheet.keep(header, rows, where) if where else rows)
    reader = _RowParser(sheet, columns)
    table = _without_marks(sheet, reader.read(_noting_values(records, others)))
    for column, texts in others.items():
        sheet.leave_out(header, column, texts)
        heading = header.cells[column]
        if read_heading(heading).role in ("delivery", "loss", "received", "lost", "status"):
            sheet.warn(f"{heading[:40]!r} was not used: in a trace, only a column pdr gives losses")
    if not len(table):
        doubts = [note for note in sheet.notes() if not isinstance(note, ReadingNote)]
        raise InputError(
            " ".join([f"{path} has no row with a time, src, dst and mean_rssi.", *doubts])
        )
    if changes:
        table[table[:, 4] == _NO_CHANNEL, 4] = _EVERY_CHANNEL
    table, groups = _settle_missing_channels(sheet, table, list(reader.groups), listed)
    lines, times, src, dst, group, rssi, pdr = table[np.argsort(table[:, 1], kind="stable")].T
    heard = {channel for index in np.unique(group) for channel in groups[int(index)]}
    channels = sorted(heard | listed)
    if len(channels) > MAX_CHANNELS:
        raise InputError(
            f"{path} has more than the limit of {MAX_CHANNELS} channels. Keep those you need."
        )
    if not listed:
        sheet.warn("no JSON header lists the channels, so they are those of the rows")
    elif unlisted := sorted(heard - listed):
        strays = [index for index, named in enumerate(groups) if not listed.issuperset(named)]
        line = int(lines[np.isin(group, strays)].min())
        sheet.warn(f"added channels {unlisted}, which the header lacks (first on line {line})")
    stop = _timestamp(found[1]) if (found := _STOP_DATE.search(opening)) else None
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
        None if stop is None else stop - times[0],
    )


def _noting_values(rows: Iterator[Row], columns: dict[int, dict[str, None]]) -> Iterator[Row]:
    """Pass the rows on, and note the different values of these columns while they are few."""
    for row in rows:
        for column, texts in columns.items():
            if len(texts) <= FEW_VALUES:
                texts[row.cells[column]] = None
        yield row


def _read_opening(sheet: Sheet, rows: Iterator[Row]) -> tuple[Row, dict[str, int], str]:
    """Read up to the column names. Return them, where ours are, and the text above them."""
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
        return row, columns, "\n".join(opening)
    raise InputError(
        f"{sheet.path} is not a K7 trace. After a line of JSON, it needs a line of column names "
        f"that include {','.join(_COLUMNS)}."
    )


def _listed_channels(opening: str) -> set[int]:
    found = _CHANNEL_LIST.search(opening)
    listed = re.findall(r"[\d.]+", found[1]) if found else []
    return {number for number in map(whole_number, listed) if number is not None}


class _RowParser:
    """Parses the rows of a trace. The same few thousand cells recur, so each is parsed once."""

    def __init__(self, sheet: Sheet, columns: dict[str, int]) -> None:
        self.groups: dict[tuple[int, ...], int] = {(): _NO_CHANNEL, (-1,): _EVERY_CHANNEL}
        self.bad_pdr: InputError | None = None
        self._sheet = sheet
        self._columns = columns

    def read(self, rows: Iterator[Row]) -> NDArray[np.float64]:
        """Return a row of line, time, src, dst, group, RSSI and delivery for each."""
        sheet, columns, table = self._sheet, self._columns, array("d")
        readers = map(cache, (_timestamp, whole_number, whole_number, self._group))
        keys = [(columns[name], read) for name, read in zip(_COLUMNS, readers, strict=False)]
        level_column, pdr_column = columns["mean_rssi"], columns.get("pdr")
        level_of, shares = cache(decibels), {"": math.nan}
        for row in rows:
            values: list[Any] = [read(row.cells[column]) for column, read in keys]
            if None in values:
                self._lacks(row, _COLUMNS[values.index(None)])
                continue
            if (cell := "" if pdr_column is None else row.cells[pdr_column]) not in shares:
                shares[cell] = self._share(row, columns["pdr"])
            share, level = shares[cell], level_of(row.cells[level_column])
            if share == 0 and not -MAX_DECIBELS < (level or 0) < 0:
                level = None  # a mark for no reading, as nothing arrived
            elif level is None and not is_missing(row.cells[level_column]):
                problem = "is not a number. Give dBm, or - where nothing was heard"
                raise sheet.bad_cell(row, level_column, problem)
            if level is None and math.isnan(share):
                sheet.skip(row.line, "no mean_rssi")
            else:
                table.extend((row.line, *values, math.nan if level is None else level, share))
        return np.frombuffer(table).reshape(-1, 7)

    def _lacks(self, row: Row, name: str) -> None:
        """Skip a row whose needed cell is empty, or raise if the cell holds something invalid."""
        if not is_missing(row.cells[self._columns[name]]):
            wanted = {
                "datetime": "a time like 2018-01-11T16:32:22",
                "channel": "a whole number, a range like 11-13, or -1 for all",
            }.get(name, "a whole number")
            raise self._sheet.bad_cell(
                row, self._columns[name], f"is not a valid {name}. Give {wanted}"
            )
        self._sheet.skip(row.line, f"no {name}")

    def _group(self, cell: str) -> int | None:
        """Read a cell such as 11, 11-13, [11;13] or -1, and return its channel group's number."""
        text = re.sub(r" *- *", "-", plain(cell))
        listed = re.split(r"[;, ]+", text[1:-1].strip()) if text[:1] + text[-1:] == "[]" else [text]
        if [number(one) for one in listed] == [-1]:
            return _EVERY_CHANNEL
        channels: set[int] = set()
        for one in listed:
            ends = _CHANNEL_RANGE.fullmatch(one)
            if ends and 0 <= int(ends[2]) - int(ends[1]) < MAX_CHANNELS:
                channels.update(range(int(ends[1]), int(ends[2]) + 1))
            elif (channel := whole_number(one)) is not None:
                channels.add(channel)
            elif not is_missing(one):
                return None
            if len(channels) > MAX_CHANNELS:
                break  # enough to be refused for the limit
        return self.groups.setdefault(tuple(sorted(channels)), len(self.groups))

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


def _without_marks(sheet: Sheet, table: NDArray[np.float64]) -> NDArray[np.float64]:
    """Empty each level that stands for no reading, and skip the rows that then say nothing."""
    levels = table[:, 5]
    links = zip(*table[:, 2:5].T, strict=True)
    found = find_marks(np.where(levels == 0, math.nan, levels), links, usual=(-1, *LOW_MARKS))
    marked = np.isin(levels, [0, *found.marks])
    for level in sorted(found.doubtful):
        sheet.warn(
            f"a mean_rssi of {level:g} was taken as a level, since others lie near it. If it "
            "stands for no reading, empty those cells"
        )
    if marked.any():
        marks = " or ".join(f"{mark:g}" for mark in np.unique(levels[marked])[:5])
        sheet.warn(
            f"a mean_rssi of {marks} was taken as no reading, in "
            f"{counted(int(marked.sum()), 'row')} (first on line {table[marked, 0].min():.0f})"
        )
    levels[marked] = math.nan
    kept: NDArray[np.float64] = table[~(marked & np.isnan(table[:, 6]))]
    return kept


def _settle_missing_channels(
    sheet: Sheet, table: NDArray[np.float64], groups: list[tuple[int, ...]], listed: set[int]
) -> tuple[NDArray[np.float64], list[tuple[int, ...]]]:
    """Say which channels -1 stands for, and skip the rows without a channel.

    If no row has a channel, each holds for all.
    """
    used = set(np.unique(table[:, 4]).astype(int).tolist()) - {_EVERY_CHANNEL}
    every = tuple(sorted(listed.union(*(groups[index] for index in used))))
    missing = table[:, 4] == _NO_CHANNEL
    none_named = missing.any() and not (~missing & ~np.isnan(table[:, 5])).any()
    if not every or (none_named and not listed):
        raise InputError(
            f"{sheet.path}: neither the rows nor the header name a channel. Fill the channel "
            'column, or list them in the JSON on line 1, such as "channels": [11, 12].'
        )
    groups[_EVERY_CHANNEL] = every
    if _EVERY_CHANNEL in table[:, 4]:
        sheet.explain(f"a row for all channels counts for each of the {len(every)}")
    if not none_named:
        for line in table[missing, 0]:
            sheet.skip(int(line), "no channel")
        return table[~missing], groups
    groups[_NO_CHANNEL] = tuple(sorted(listed))
    sheet.warn(
        f"no row has a channel, so each counts for all {len(listed)} channels of the header. "
        "A link is then equally good on every channel"
    )
    return table, groups
