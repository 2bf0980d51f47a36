"""Opens a table, whether it was saved as text, as a workbook or as a numpy array."""

import io
import zipfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from airlink.errors import InputError
from fairband.readers.sheet import Sheet, too_many_lines
from fairband.readers.text import (
    MAX_TABLE_BYTES,
    MAX_TABLE_COLUMNS,
    MAX_TABLE_LINES,
    read_bytes,
    read_head,
    read_text,
)
from fairband.readers.unsupported import refuse_json
from fairband.readers.values import ReadingKeys


def open_sheet(path: Path, keys: ReadingKeys) -> tuple[Sheet, bool]:
    """Open a table of any format. Also return whether it is bare numbers, without any labels."""
    head = read_head(path)
    if head.startswith(b"PK\x03\x04") and _is_workbook(path):
        # openpyxl is slow to import.
        from fairband.readers.formats.workbook import read_workbook

        return read_workbook(path, keys.sheet), False
    if keys.sheet is not None:
        raise InputError(f"{path} is no xlsx workbook, so channel.sheet has no meaning. Remove it.")
    if path.suffix != ".gz" and head.startswith(b"\x93NUMPY"):
        return _of_array(path, levels=keys.wanted != "means")
    text, notes = read_text(path, encoding=keys.encoding, limit=MAX_TABLE_BYTES)
    refuse_json(path, text)
    return Sheet.of_text(path, text, notes, MAX_TABLE_LINES), False


def _of_cells(path: Path, rows: Iterable[Iterable[object]], notes: list[str]) -> Sheet:
    return Sheet.of_cells(path, ([str(cell) for cell in row] for row in rows), notes)


def _of_array(path: Path, levels: bool) -> tuple[Sheet, bool]:
    data = read_bytes(path, MAX_TABLE_BYTES)
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError, OverflowError) as error:
        raise InputError(f"{path} cannot be read as an array of numbers: {error}") from None
    if array.dtype.names and array.ndim == 1:
        cells = (map(_of_field, record) for record in array)
        if len(array) >= MAX_TABLE_LINES:
            raise too_many_lines(path, MAX_TABLE_LINES)
        return _of_cells(path, [array.dtype.names, *cells], []), False
    if array.ndim != 2 or array.dtype.kind not in "fiub" or not array.size:
        raise InputError(
            f"{path} holds {array.dtype} of shape {array.shape}. Save real numbers in two "
            "dimensions: a row per site and a column per channel."
        )
    array = array[:MAX_TABLE_COLUMNS, :MAX_TABLE_COLUMNS]  # still past every limit, if it was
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
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, OSError):
        return False
