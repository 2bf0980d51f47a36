"""A table of any format as rows of text, with all that its reader has to say about it."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from airlink.errors import InputError
from airlink.wording import counted
from fairband.readers.cells import is_text, is_value
from fairband.readers.notes import ReadingNote

MAX_LINE_LENGTH = 65_536
MARGIN = 40  # rows and columns around the values: titles, the header, names and remarks
MOST_LISTED = 30  # of the headings, sheets or rows in one message

_DELIMITERS = "\t;|,"  # the comma loses a tie, since it may be a decimal mark
_DECLARED_DELIMITER = re.compile(r'\s*"?sep=([,;|\t ])"?[,;\t ]*\n', re.IGNORECASE)
_SAMPLE_LINES = 60
# A Markdown fence counts as a comment.
# Not comments: a column headed "#", a site called "#3", and a spreadsheet's "#N/A" or "#REF!".
_COMMENT = re.compile(r'\s*(?:"# |//|```|#(?!\d*[,;\t|]|N/A|[A-Z/0]+[!?]))')
_MAX_LINES_IN_CELL = 8
_MOST_REMARKS = 5000
SUMMARY_NAMES = {"total", "totals", "grand total", "sum", "average", "avg", "mean"}
SUMMARY_REASON = "a total or a statistic, not a site"


class Row(NamedTuple):
    """The cells of one row, with its line number in the file."""

    line: int
    cells: list[str]


class Remark(NamedTuple):
    """Text that is no part of the table's values."""

    place: int | str  # a line that was skipped, or words such as "sheet 'Notes'"
    text: str
    is_title: bool  # whether it speaks of the whole table
    of_another: bool = False  # whether it stands in another table, of which it likely speaks


class Sheet:
    """The rows of a delimited file. It also collects notes and words errors for its reader."""

    def __init__(
        self, path: Path, text: str, notes: list[str], max_lines: int, delimiter: str | None = None
    ) -> None:
        if text.count("\n") > max_lines:
            raise InputError(
                f"{path} has more than the limit of {max_lines:,} lines. Keep only those you need."
            )
        self.path = path
        self.opening_comments: list[Row] = []
        self.remarks = [Remark("the file's name", path.name, is_title=False)]
        self._text = text
        self._delimiter = delimiter
        self._reading: list[str] = []
        self._notes = notes
        self._skipped: dict[str, list[int]] = {}
        self._skip_notes: dict[int | str, str] = {}

    def rows(self) -> Iterator[Row]:
        """Yield each row that is neither blank nor a comment, with its cells trimmed."""
        declared = _DECLARED_DELIMITER.match(self._text)
        delimiter = self._delimiter or (declared[1] if declared else self._guess_delimiter())
        opening = True
        for line, text in self._lines(delimiter):
            if len(text) > MAX_LINE_LENGTH:
                raise self.error(line, f"longer than the limit of {MAX_LINE_LENGTH:,} characters")
            if opening and _DECLARED_DELIMITER.match(text):
                continue
            if _COMMENT.match(text):
                self.skip_remark(Row(line, [text.strip("#/ \n")]), "comment")
                if opening:
                    self.opening_comments = [Row(line, _split(text.lstrip("# "), delimiter))]
            elif any(cells := _split(text, delimiter)):
                opening = False
                yield Row(line, cells)
            else:
                self.skip(line, "blank")

    def _lines(self, delimiter: str) -> Iterator[tuple[int, str]]:
        """Number the lines, and join those that a quoted cell spans."""
        opens_cell = re.compile(rf'(?:^|{re.escape(delimiter)}) *"(?:[^"]|"")*+$')
        lines = enumerate(io.StringIO(self._text), start=1)
        for line, text in lines:
            if text.count('"') % 2 and opens_cell.search(text) and not _COMMENT.match(text):
                for _, following in islice(lines, _MAX_LINES_IN_CELL):
                    text = f"{text.rstrip()} {following}"
                    if following.count('"') % 2:
                        break
                else:
                    raise self.error(line, "a quotation mark is never closed. Close or remove it")
            yield line, text

    def _guess_delimiter(self) -> str:
        """Choose the delimiter that turns the largest share of the cells into numbers."""
        lines = self._text[: 4 * MAX_LINE_LENGTH].split("\n")
        content = (line for line in lines if line.strip() and not _COMMENT.match(line))
        sample = [line[:2000] for line in islice(content, _SAMPLE_LINES)]

        def share_of_numbers(delimiter: str) -> float:
            rows = [_split(line, delimiter) for line in sample]
            found = sum(is_value(cell) for row in rows if len(row) > 1 for cell in row)
            return found / max(1, sum(bool(cell) for row in rows for cell in row))

        best = max(_DELIMITERS, key=share_of_numbers)
        if share_of_numbers(best) > 0:
            return best
        if share_of_numbers(" ") > 0.4:
            return " "
        return max(_DELIMITERS, key=lambda mark: sum(line.count(mark) for line in sample[-1:]))

    def skip(self, line: int, reason: str) -> None:
        """Record that a line was left out, and why."""
        self._skipped.setdefault(reason, []).append(line)

    def skip_remark(self, row: Row, reason: str) -> None:
        self.skip(row.line, reason)
        self.remark(row.line, ", ".join(dict.fromkeys(filter(None, row.cells))), is_title=True)

    def remark(
        self, place: int | str, text: str, *, is_title: bool = False, of_another: bool = False
    ) -> None:
        """Record text that was left out, so that what it says of the values can be checked."""
        if is_text(text) and text != self.path.name and len(self.remarks) < _MOST_REMARKS:
            self.remarks.append(Remark(place, text, is_title, of_another))

    def remark_column(self, column: int, cells: list[str]) -> None:
        """Record the text of an unused column. What every row repeats speaks of the table."""
        for text in (texts := dict.fromkeys(cells)):
            self.remark(f"column {column + 1}", text, is_title=len(texts) == 1 < len(cells))

    def add_to_skip_note(self, line: int | str, text: str) -> None:
        self._skip_notes[line] = f" {text}."

    def note(self, text: str) -> None:
        """Record an assumption, which the user sees as a warning, once."""
        if (note := f"{self.path}: {text}.") not in self._notes:
            self._notes.append(note)

    def explain(self, text: str) -> None:
        """Record how the file was read, which is no warning."""
        self._reading.append(ReadingNote(f"{self.path.name}: {text}."))

    def notes(self) -> list[str]:
        """How it was read, what was assumed, and how many rows were skipped for each reason."""
        notes = self._reading + self._notes
        for reason, lines in self._skipped.items():
            where = f"{'line' if len(lines) == 1 else 'first on line'} {min(lines)}"
            added = "".join(text for line, text in self._skip_notes.items() if line in lines)
            notes.append(
                f"{self.path}: skipped {counted(len(lines), 'row')}: {reason} ({where}).{added}"
            )
        return notes

    def error(self, place: int | str, problem: str, column: int | None = None) -> InputError:
        cell = "" if column is None else f", column {column + 1}"
        return InputError(f"{self.path}, {located(place)}{cell}: {problem}.")

    def bad_cell(self, row: Row, column: int, problem: str) -> InputError:
        cell = row.cells[column]
        shown = repr(cell if len(cell) <= 40 else cell[:40] + "…") if cell else "the empty cell"
        return self.error(row.line, f"{shown} {problem}", column)

    def either(
        self, row: Row, key: str, labels: str, data: str, at: int | None = None
    ) -> InputError:
        """Ask whether a row, or its column `at`, holds labels or data. `key` gives the answer."""
        return self.error(
            row.line,
            f"this {'row' if at is None else 'column'} could be {labels} or {data}. Set "
            f"channel.{key} to true if it is {labels}, or to false if it is not "
            f"(--set channel.{key}=true)",
            at,
        )

    def require_width(self, row: Row, width: int, model: Row) -> None:
        """Refuse a row that has too few cells, or something beyond the last column."""
        if len(row.cells) < width or any(row.cells[width:]):
            length = max(filled_width(row), min(len(row.cells), width))
            raise self.error(
                row.line,
                f"{counted(length, 'cell')}, but line {model.line} has {width}. "
                "Give every row a cell for each column, or start the line with # to skip it",
                min(length, width),
            )

    def records(self, header: Row, rows: Iterator[Row]) -> Iterator[Row]:
        """Yield the rows under a header of named columns, each with all of its cells."""
        width = filled_width(header)
        for row in rows:
            if row.cells == header.cells:
                self.skip(row.line, "the header again")
                continue
            if not "".join(row.cells).strip("-=+"):
                self.skip(row.line, "only dashes")
                continue
            if row.cells[0].lower() in SUMMARY_NAMES:
                self.skip(row.line, SUMMARY_REASON)
                continue
            if len(row.cells) != width:
                self.require_width(row, width, header)
            yield row


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def filled_width(row: Row) -> int:
    """Count the cells up to the last one that is not empty."""
    return max((column + 1 for column, cell in enumerate(row.cells) if cell), default=0)


def located(place: int | str) -> str:
    return f"line {place}" if isinstance(place, int) else place


def listed(texts: Sequence[str]) -> str:
    return ", ".join(texts[:MOST_LISTED]) + ", …" * (len(texts) > MOST_LISTED)


def quoted(*texts: str) -> str:
    """Quote headings or titles for a message, and shorten what is long."""
    return listed([repr(text[:60]) for text in texts])
