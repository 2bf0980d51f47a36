"""Reads one sheet of an xlsx workbook, as its user sees it."""

import io
import re
from collections import Counter
from functools import lru_cache
from itertools import islice
from pathlib import Path
from zipfile import ZipFile

from openpyxl.utils.cell import get_column_letter

from airlink.errors import InputError
from airlink.section import suggest
from airlink.wording import counted, listed
from fairband.readers.cells import is_missing, is_value
from fairband.readers.formats.merged_cells import Grid, spread_merged
from fairband.readers.formats.number_formats import show_number
from fairband.readers.formats.worksheet import Place, Structure, Workbook
from fairband.readers.frequencies import is_channel_label
from fairband.readers.grid.summaries import UNCALCULATED, names_a_summary
from fairband.readers.sheet import MARGIN, MOST_LISTED, Remark, Sheet
from fairband.readers.text import (
    MAX_TABLE_BYTES,
    MAX_TABLE_COLUMNS,
    MAX_TABLE_LINES,
    MEGABYTE,
    read_bytes,
    too_large,
)

_MAX_CELLS = 3_000_000
_MOST_PADDED_CELLS = 10 * _MAX_CELLS  # once every row is as wide as the widest
_MOST_UNPACKED_BYTES = 100 * MEGABYTE  # since its XML is long-winded
_SAMPLED_ROWS = 1000  # of each sheet, to tell a table from notes
_MOST_NUMBERS_IN_NOTES = 8  # in one column, such as the date, the power and the number of nodes
_DECIBELS = re.compile(r" dBm?$", re.IGNORECASE)
_RECALCULATE = "Open the workbook in a spreadsheet program, recalculate all formulas, and save it"
_show_number = lru_cache(maxsize=10_000, typed=True)(show_number)


def read_workbook(path: Path, tab: str | None) -> Sheet:
    """Read the sheet called `tab`, or else the only one that shows a table."""
    data = io.BytesIO(read_bytes(path, MAX_TABLE_BYTES))
    try:
        with ZipFile(data) as archive:
            if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED_BYTES:
                raise too_large(f"{path}, once unpacked, is", _MOST_UNPACKED_BYTES)
            book = Workbook(archive)
            samples = {name: _sample(book, name) for name in book.parts}
            kinds = {name: _kind_of(rows, name in book.hidden) for name, rows in samples.items()}
            name, choice = _choose_sheet(path, kinds, tab)
            view = _View(path, book, name)
            comments = list(book.comments(name))
    except InputError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl each have their own
        raise InputError(f"{path} is a damaged workbook ({error}). Save it again.") from None
    sheet = Sheet.of_cells(path, view.grid, [])
    sheet.recalled = "".join(f". fairband {text}" for text in view.left_out)
    sheet.remark(Remark("the sheet's name", name), quote=False)
    for address, comment in comments:
        sheet.remark(Remark(f"the comment on {address}", comment))
    for other, kind in kinds.items():
        for cells in samples[other][:MARGIN] if other != name and kind == "notes" else ():
            sheet.remark(Remark(f"sheet {other!r}", ", ".join(cells.values())))
    for text in (choice, *view.reading):
        sheet.explain(text)
    for text in (*view.left_out, *view.doubts):
        sheet.warn(text)
    return sheet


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
    unread = f", and not {listed(others, MOST_LISTED)}" if others else ""
    return chosen, f"the sheet {chosen!r} was read{unread}"


def _sample(book: Workbook, name: str) -> list[dict[int, str]]:
    """The filled cells of each of the first rows, by their columns."""
    return [
        {column: cell if isinstance(cell, str) else str(cell[0]) for column, cell in cells.items()}
        for _, cells in islice(book.rows(name, Structure()), _SAMPLED_ROWS)
        if any(cells.values())
    ]


def _kind_of(rows: list[dict[int, str]], hidden: bool) -> str | None:
    """Say whether a sheet is a table, notes or hidden. None if it is empty.

    A row of a table has two or more numbers or channels. A row of notes has one at most.
    """
    if not rows or hidden:
        return "hidden" if rows else None
    numbers = Counter[int]()
    for cells in rows:
        found = [
            column
            for column, cell in cells.items()
            if is_channel_label(cell) or (is_value(cell) and not is_missing(cell))
        ]
        numbers.update(found)
        if len(found) > 1 or max(numbers.values(), default=0) > _MOST_NUMBERS_IN_NOTES:
            return "a table"
    return "notes"


class _View:
    """The text that a sheet shows in each cell, and what there is to say about it."""

    def __init__(self, path: Path, book: Workbook, name: str) -> None:
        self.grid: Grid = []
        self.reading: list[str] = []
        self.doubts: list[str] = []
        self.left_out: list[str] = []  # doubts that may also explain an error
        self._path, self._structure = path, Structure()
        self._read_cells(book, name)
        self._check_formulas(book.awaits_calculation)
        self._spread_merged()
        self._blank_hidden()

    def _is_visible(self, place: Place) -> bool:
        sheet = self._structure
        return place[0] not in sheet.hidden_rows and place[1] not in sheet.hidden_columns

    def _read_cells(self, book: Workbook, name: str) -> None:
        reformatted: dict[Place, str] = {}
        unexplained: dict[Place, str] = {}
        sheet, first_numbers, filled = self._structure, 0, 0
        for line, cells in book.rows(name, sheet):
            if not cells:
                continue
            filled += max(cells)
            if (
                sheet.height > MAX_TABLE_LINES
                or sheet.width > MAX_TABLE_COLUMNS
                or filled > _MAX_CELLS
                or sheet.height * sheet.width > _MOST_PADDED_CELLS
            ):
                raise _too_many_cells(self._path)
            self.grid += [[] for _ in range(line - len(self.grid))]
            row = self.grid[line - 1] = [""] * max(cells)
            for column, cell in cells.items():
                if isinstance(cell, str):
                    row[column - 1] = cell.strip()
                    continue
                text, shown = _show_number(*cell)
                first_numbers = first_numbers or line
                if line == first_numbers:  # perhaps channels, formatted as the levels below
                    text = _DECIBELS.sub("", text)
                row[column - 1] = text
                if shown is not None:
                    unexplained[line, column] = f"shows {shown!r} and was read as {text}"
                elif cell[1] != "General" and text != str(cell[0]):
                    reformatted[line, column] = f"holds {cell[0]} and was read as {text}"
        for row in self.grid:
            row += [""] * (sheet.width - len(row))
        self.reading += self._first_of(reformatted, "number formats apply to {}")
        self.doubts += self._first_of(unexplained, "the number format was not followed in {}")
        self.doubts += self._first_of(sheet.errors, "there is an error in {}")

    def _first_of(self, cells: dict[Place, str], words: str) -> list[str]:
        """A sentence that counts the visible ones of these cells and describes the first."""
        places = list(filter(self._is_visible, cells))
        count = words.format(counted(len(places), "cell"))
        return [f"{count}; {_address(place)} {cells[place]}" for place in places[:1]]

    def _check_formulas(self, awaits: bool) -> None:
        """Refuse a formula that was never calculated. Libraries store no result for it, or 0."""
        formulas = self._structure.formulas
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
        ranges = self._structure.merged
        if sum((r.right - r.left + 1) * (r.bottom - r.top + 1) for r in ranges) > _MAX_CELLS:
            raise _too_many_cells(self._path)
        if ranges and (spread := spread_merged(self.grid, self._structure)):
            self.reading.append(
                f"a merged cell holds for its whole range ({counted(len(spread), 'range')}, "
                f"first at {_address(spread[0])})"
            )

    def _blank_hidden(self) -> None:
        """Empty the hidden cells. They keep their places, so that rows and columns count on."""
        rows, columns = set(), set()
        hidden_columns = [c for c in self._structure.hidden_columns if c <= self._structure.width]
        for line, row in enumerate(self.grid, 1):
            if line in self._structure.hidden_rows and any(row):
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
                    f"left out {counted(len(names), noun)}: {listed(names, MOST_LISTED)}. "
                    "Unhide what should count"
                )


def _too_many_cells(path: Path) -> InputError:
    return InputError(
        f"{path} has more than the limit of {MAX_TABLE_LINES:,} lines, {MAX_TABLE_COLUMNS:,} "
        f"columns or {_MAX_CELLS:,} cells. Keep only those you need."
    )


def _address(place: Place) -> str:
    return f"{get_column_letter(place[1])}{place[0]}"
