"""Opens a table, whether it was saved as text, as a workbook or as a numpy array."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from airlink.errors import InputError
from airlink.section import suggest
from channel_broker.readers.cells import Sheet
from channel_broker.readers.text import MEGABYTE, read_bytes, read_head, read_text

MAX_TABLE_BYTES = 16 * MEGABYTE
MAX_TABLE_LINES = 250_000
_MOST_UNPACKED_BYTES = 100 * MEGABYTE  # of a workbook, whose XML is long-winded
_MOST_CELLS = 3_000_000
_MOST_COLUMNS = 1000
_LITERAL_IN_FORMAT = re.compile(r'"[^"]*"|\\.')

Cells = Iterable[Iterable[object]]


def open_sheet(
    path: Path, encoding: str | None, tab: str | None, *, levels: bool
) -> tuple[Sheet, bool]:
    """Open a table of any format. Also return whether it is bare numbers, without any labels."""
    head = read_head(path)
    if head.startswith(b"PK\x03\x04") and _is_workbook(path):
        return _of_workbook(path, tab), False
    if tab is not None:
        raise InputError(f"{path} is no xlsx workbook, so channel.sheet has no meaning. Remove it.")
    if path.suffix != ".gz" and head.startswith(b"\x93NUMPY"):
        return _of_array(path, levels)
    text, notes = read_text(path, encoding=encoding, limit=MAX_TABLE_BYTES)
    return Sheet(path, text, notes, MAX_TABLE_LINES), False


def _of_cells(path: Path, rows: Cells, notes: list[str]) -> Sheet:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(["" if c is None else " ".join(str(c).split()) for c in row] for row in rows)
    return Sheet(path, text.getvalue(), notes, MAX_TABLE_LINES, delimiter="\t")


def _of_array(path: Path, levels: bool) -> tuple[Sheet, bool]:
    data = read_bytes(path, MAX_TABLE_BYTES)
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError, OverflowError) as error:
        raise InputError(f"{path} cannot be read as an array of numbers: {error}") from None
    if array.dtype.names and array.ndim == 1:
        cells = (map(_of_field, record) for record in array)
        return _of_cells(path, [array.dtype.names, *islice(cells, MAX_TABLE_LINES)], []), False
    if array.ndim != 2 or array.dtype.kind not in "fiub" or not array.size:
        raise InputError(
            f"{path} holds {array.dtype} of shape {array.shape}. Save real numbers in two "
            "dimensions: a row per site and a column per channel."
        )
    array = array[:_MOST_COLUMNS, :_MOST_COLUMNS]  # still past every limit, if it was
    array = array.astype(np.int8) if array.dtype.kind == "b" else array
    unheard = (np.isnan(array) | np.isneginf(array)) & levels
    notes = [f"{path}: NaN and -inf stand for never heard."] if unheard.any() else []
    return _of_cells(path, np.where(unheard, "-", array.astype(str)), notes), True


def _of_field(value: object) -> object:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "-" if str(value) in ("nan", "-inf") else value


def _is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            parts = archive.infolist()
    except (zipfile.BadZipFile, OSError):
        return False
    is_workbook = any(part.filename == "xl/workbook.xml" for part in parts)
    if is_workbook and sum(part.file_size for part in parts) > _MOST_UNPACKED_BYTES:
        raise InputError(
            f"{path}, once unpacked, is larger than the limit of "
            f"{_MOST_UNPACKED_BYTES // MEGABYTE} MB. Keep only the part you need."
        )
    return is_workbook


def _of_workbook(path: Path, tab: str | None) -> Sheet:
    from openpyxl import load_workbook

    data = read_bytes(path, MAX_TABLE_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and other decoration
            values, formulas = (
                load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            name = _choose_tab(path, values, tab)
            rows = list(_rows(path, values[name], formulas[name]))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on those of zipfile, of the XML parser and its own
        raise InputError(f"{path} is a damaged workbook ({error}). Save it again.") from None
    return _of_cells(path, rows, [])


def _choose_tab(path: Path, book: Any, tab: str | None) -> str:
    names: list[str] = [sheet.title for sheet in book.worksheets]
    if tab is not None:
        if tab not in names:
            raise InputError(f"{path} has no sheet {tab!r}; {suggest(tab, names)}")
        return tab
    filled = [name for name in names if any(map(_has_value, _values(book[name], _MOST_COLUMNS)))]
    if len(filled) > 1:
        raise InputError(
            f"{path} has the sheets {', '.join(map(repr, filled))}. Choose one with channel.sheet."
        )
    return (filled or names)[0]


def _values(sheet: Any, most_rows: int, *, bare: bool = True) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    return islice(sheet.iter_rows(values_only=bare), most_rows)


def _has_value(row: Iterable[object]) -> bool:
    return any(cell is not None for cell in row)


def _as_shown(cell: Any) -> object:
    """Return a cell's value as the spreadsheet shows it, which for a stored 0.9 may be 90%."""
    if type(cell.value) in (int, float) and "%" in _LITERAL_IN_FORMAT.sub("", cell.number_format):
        return f"{cell.value * 100:.12g}%"
    return cell.value


def _rows(path: Path, values: Any, formulas: Any) -> Iterator[list[object]]:
    """Return the rows, padded to one width, since a workbook omits a row's last empty cells."""
    rows, cells = [], 0
    pairs = zip(_values(values, 2**20, bare=False), _values(formulas, 2**20), strict=True)
    for line, (styled, written) in enumerate(pairs, 1):
        row = list(map(_as_shown, styled))
        width = max((n for n, cell in enumerate(written, 1) if cell is not None), default=0)
        cells += width
        if width and (line > MAX_TABLE_LINES or cells > _MOST_CELLS or width > _MOST_COLUMNS):
            raise InputError(
                f"{path} has more than the limit of {MAX_TABLE_LINES:,} lines, {_MOST_COLUMNS:,} "
                f"columns or {_MOST_CELLS:,} cells. Keep only those you need."
            )
        if row[:width].count(None) > written[:width].count(None):
            raise InputError(
                f"{path}, line {line}: a formula has no stored value. Open the workbook in a "
                "spreadsheet program, and save it."
            )
        rows.append(row[:width])
    while rows and not rows[-1]:
        rows.pop()
    widest = max(map(len, rows), default=0)
    return ([*row, *[None] * (widest - len(row))] for row in rows)
