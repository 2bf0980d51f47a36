"""Reads one sheet of an xlsx workbook, as its user sees it."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from openpyxl import load_workbook
from openpyxl.utils.cell import get_column_letter

from airlink.errors import InputError
from airlink.section import suggest
from airlink.wording import counted
from fairband.readers.cells import is_missing, is_value
from fairband.readers.formats.merged_cells import Grid, clipped_ranges, spread_merged
from fairband.readers.formats.number_formats import show_number
from fairband.readers.formats.worksheet import (
    MAX_CELLS,
    Place,
    SheetStructure,
    read_structure,
    too_large,
)
from fairband.readers.meaning.frequencies import is_channel_label
from fairband.readers.meaning.summaries import UNCALCULATED, names_a_summary
from fairband.readers.sheet import MARGIN, Sheet, listed
from fairband.readers.text import (
    MAX_TABLE_BYTES,
    MAX_TABLE_COLUMNS,
    MAX_TABLE_LINES,
    MEGABYTE,
    read_bytes,
    tab_separated,
)

_MOST_UNPACKED_BYTES = 100 * MEGABYTE  # since its XML is long-winded
_SAMPLED_ROWS = 1000  # of each sheet, to tell a table from notes
_MOST_NUMBERS_IN_NOTES = 8  # in one column, such as the date, the power and the number of nodes
_DECIBELS = re.compile(r" dBm?$", re.IGNORECASE)
_RECALCULATE = "Open the workbook in a spreadsheet program, recalculate all formulas, and save it"


def read_workbook(path: Path, tab: str | None) -> Sheet:
    """Read the sheet called `tab`, or else the only one that shows a table."""
    data = io.BytesIO(read_bytes(path, MAX_TABLE_BYTES))
    try:
        # openpyxl warns of styles and other decoration.
        with ZipFile(data) as archive, warnings.catch_warnings(action="ignore"):
            if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED_BYTES:
                raise InputError(
                    f"{path}, once unpacked, is larger than the limit of "
                    f"{_MOST_UNPACKED_BYTES // MEGABYTE} MB. Keep only the part you need."
                )
            book = load_workbook(data, read_only=True, data_only=True)
            kinds = {one.title: _kind_of(one) for one in book.worksheets}
            name, choice = _choose_sheet(path, kinds, tab)
            structure = read_structure(path, archive, name)
            view = _View(path, book[name], structure)
            sheet = _WorkbookSheet(path, view)
            for other, kind in kinds.items():
                if other != name and kind in ("notes", "a table"):
                    _add_remarks(sheet, book[other], is_table=kind == "a table")
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on those of zipfile, of the XML parser and its own
        raise InputError(f"{path} is a damaged workbook ({error}). Save it again.") from None
    sheet.remark("the sheet's name", name)
    for address, comment in structure.comments.items():
        for part in re.split(r"(?<=:)\r?\n", comment, maxsplit=1):  # its author, and its text
            sheet.remark(f"the comment on {address}", " ".join(part.split()))
    for text in (choice, *view.reading):
        sheet.explain(text)
    for text in (*view.left_out, *view.doubts):
        sheet.note(text)
    return sheet


def _add_remarks(sheet: Sheet, other: Any, *, is_table: bool) -> None:
    """Record the name and the text of a sheet that is not read."""
    place = f"sheet {other.title!r}"
    sheet.remark(place, other.title, of_another=True)
    for cells in islice(_sampled(other), MARGIN if is_table else None):
        sheet.remark(place, " ".join(cells.values()), of_another=is_table)


def _choose_sheet(path: Path, every: dict[str, str | None], tab: str | None) -> tuple[str, str]:
    """Return the name of the sheet to read, and words that say which were read and which not."""
    names = list(every)
    if tab is not None and tab not in names:
        raise InputError(f"{path} has no sheet {tab!r}; {suggest(tab, names)}")
    kinds = {name: kind for name, kind in every.items() if kind}
    tables = [name for name, kind in kinds.items() if kind == "a table"]
    if not tab and len(kinds) > 1 and len(tables) != 1:
        raise InputError(
            f"{path} has the sheets {', '.join(map(repr, kinds))}. Choose one with channel.sheet."
        )
    chosen = tab or (tables or list(kinds) or names)[0]
    others = [f"{name!r} ({kind})" for name, kind in kinds.items() if name != chosen]
    unread = f", and not {listed(others)}" if others else ""
    return chosen, f"the sheet {chosen!r} was read{unread}"


def _sampled(sheet: Any) -> Iterator[dict[int, str]]:
    """Yield the filled cells of each of the first rows, by their columns."""
    sheet.reset_dimensions()  # some programs state them wrongly
    for row in islice(sheet.iter_rows(values_only=True), _SAMPLED_ROWS):
        yield {n: str(cell) for n, cell in enumerate(row[:MAX_TABLE_COLUMNS]) if cell is not None}


def _kind_of(sheet: Any) -> str | None:
    """Say whether a sheet is a table, notes or hidden. None if it is empty.

    A row of a table has two or more numbers or channels. A row of notes has one at most.
    """
    kind, numbers = None, Counter[int]()
    for cells in _sampled(sheet):
        if cells and sheet.sheet_state != "visible":
            return "hidden"
        found = [
            column
            for column, cell in cells.items()
            if is_channel_label(cell) or (is_value(cell) and not is_missing(cell))
        ]
        numbers.update(found)
        if len(found) > 1 or max(numbers.values(), default=0) > _MOST_NUMBERS_IN_NOTES:
            return "a table"
        kind = "notes" if cells else kind
    return kind


class _View:
    """The text that a sheet shows in each cell, and what there is to say about it."""

    def __init__(self, path: Path, sheet: Any, structure: SheetStructure) -> None:
        self.grid: Grid = []
        self.reading: list[str] = []
        self.doubts: list[str] = []
        self.left_out: list[str] = []  # doubts that may also explain an error
        self.hidden_rows = structure.hidden_rows
        self._path = path
        self._structure = structure
        if structure.height:
            self._read_cells(sheet)
            self._check_formulas()
            self._spread_merged()
            self._blank_hidden()

    def _is_visible(self, place: Place) -> bool:
        return place[0] not in self.hidden_rows and place[1] not in self._structure.hidden_columns

    def _read_cells(self, sheet: Any) -> None:
        errors: dict[Place, str] = {}
        reformatted: dict[Place, str] = {}
        unexplained: dict[Place, str] = {}
        rows = sheet.iter_rows(1, self._structure.height, 1, self._structure.width)
        first_numbers = 0
        for line, row in enumerate(rows, 1):
            texts = ["" if cell.value is None else str(cell.value).strip() for cell in row]
            for column, (cell, stored) in enumerate(zip(row, texts, strict=True), 1):
                if not stored:
                    continue
                if cell.data_type == "e":
                    errors[line, column] = f"shows {stored}"
                elif type(cell.value) in (int, float):
                    text, shown = show_number(cell.value, cell.number_format)
                    first_numbers = first_numbers or line
                    if line == first_numbers:  # perhaps channels, formatted as the levels below
                        text = _DECIBELS.sub("", text)
                    texts[column - 1] = text
                    if shown is not None:
                        unexplained[line, column] = f"shows {shown!r} and was read as {text}"
                    elif text != stored:
                        reformatted[line, column] = f"holds {stored} and was read as {text}"
            self.grid.append(texts)
        self.reading += self._first_of(reformatted, "number formats apply to {}")
        self.doubts += self._first_of(unexplained, "the number format was not followed in {}")
        self.doubts += self._first_of(errors, "there is an error in {}")

    def _first_of(self, cells: dict[Place, str], words: str) -> list[str]:
        """A sentence that counts the visible ones of these cells and describes the first."""
        places = list(filter(self._is_visible, cells))
        count = words.format(counted(len(places), "cell"))
        return [f"{count}; {_address(place)} {cells[place]}" for place in places[:1]]

    def _check_formulas(self) -> None:
        """Refuse a formula that was never calculated. Libraries store no result for it, or 0."""
        formulas, awaits = self._structure.formulas, self._structure.awaits_calculation
        all_zero = set(formulas.values()) <= {"0", None}
        zeros = {}
        for (line, column), stored in formulas.items():
            if stored not in ("0", None) or not self._is_visible((line, column)):
                continue
            row = self.grid[line - 1]
            if names_a_summary(next(filter(None, row), "")):
                row[column - 1] = UNCALCULATED
            elif stored is None or (awaits and all_zero):
                raise InputError(
                    f"{self._path}, line {line}: a formula has no stored value, since cell "
                    f"{_address((line, column))} was never calculated. {_RECALCULATE}."
                )
            elif awaits or all_zero:
                zeros[line, column] = f"is the first. {_RECALCULATE}"
        self.doubts += self._first_of(
            zeros, "a formula gives 0, as one that was never calculated does, in {}"
        )

    def _spread_merged(self) -> None:
        ranges = clipped_ranges(self._structure)
        if sum((r.right - r.left + 1) * (r.bottom - r.top + 1) for r in ranges) > MAX_CELLS:
            raise too_large(self._path)
        if ranges and (spread := spread_merged(self.grid, ranges, self._structure)):
            self.reading.append(
                f"a merged cell holds for its whole range ({counted(len(spread), 'range')}, "
                f"first at {_address(spread[0])})"
            )

    def _blank_hidden(self) -> None:
        """Empty the hidden cells. They keep their places, so that rows and columns count on."""
        rows, columns = set(), set()
        hidden_columns = [c for c in self._structure.hidden_columns if c <= self._structure.width]
        for line, row in enumerate(self.grid, 1):
            if line in self.hidden_rows and any(row):
                rows.add(line)
                row[:] = [""] * len(row)
            for column in hidden_columns:
                if row[column - 1]:
                    columns.add(column)
                    row[column - 1] = ""
        for noun, names in (
            ("hidden or filtered row", list(map(str, sorted(rows)))),
            ("hidden column", list(map(get_column_letter, sorted(columns)))),
        ):
            if names:
                self.left_out.append(
                    f"left out {counted(len(names), noun)}: {listed(names)}. "
                    "Unhide what should count"
                )


class _WorkbookSheet(Sheet):
    """A sheet whose hidden rows are not reported as blank, and whose errors recall them."""

    def __init__(self, path: Path, view: _View) -> None:
        while view.grid and not any(view.grid[-1]):
            view.grid.pop()
        super().__init__(path, tab_separated(view.grid), [], MAX_TABLE_LINES, delimiter="\t")
        self._hidden_rows, self._left_out = view.hidden_rows, view.left_out

    def skip(self, line: int, reason: str) -> None:
        if line not in self._hidden_rows:
            super().skip(line, reason)

    def error(self, place: int | str, problem: str, column: int | None = None) -> InputError:
        recalled = "".join(f". fairband {text}" for text in self._left_out)
        return super().error(place, problem + recalled, column)


def _address(place: Place) -> str:
    return f"{get_column_letter(place[1])}{place[0]}"
