"""A table of any format as rows of text, with all that its reader has to say about it."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple, Self

from airlink.errors import InputError
from airlink.section import suggest
from airlink.wording import counted, listed
from fairband.readers.cells import any_number, is_text, plain
from fairband.readers.delimited import COMMENT, Line, split_lines
from fairband.readers.notes import ReadingNote

MARGIN = 40  # rows and columns around the values: titles, the header, names and remarks
FEW_VALUES = 16  # of a column that was left out, which may then be a setting or a name
SUMMARY_NAMES = {"total", "totals", "grand total", "sum", "average", "avg", "mean"}

MOST_LISTED = 30  # of the headings, sheets or rows in one message
_MOST_QUOTED = 6  # of the texts that were left out, or of a column's values
_MOST_REMARKS = 5000

Where = Mapping[str, Sequence[str | float]]  # by a column's heading, the values of rows to keep


class Row(NamedTuple):
    """The cells of one row, with its line number in the file."""

    line: int
    cells: list[str]


class Remark(NamedTuple):
    """Text that is no part of the table's values. A title speaks of the whole table."""

    place: int | str  # a line, or words such as "sheet 'Notes'"
    text: str
    kind: Literal["title", "comment", "other"] = "other"


class Sheet:
    """The rows of a table. It also collects notes and words errors for its reader."""

    def __init__(self, path: Path, lines: Iterable[Line], notes: list[str]) -> None:
        self.path = path
        self.opening_comments: list[Row] = []
        self.remarks = [Remark("the file's name", path.stem)]
        self.recalled = ""  # ends each error, since it may be the cause
        self._lines, self._notes = lines, notes
        self._left_out_text: list[Remark] = []
        self._left_out_columns: list[str] = []
        self._skipped: dict[str, list[int]] = {}

    @classmethod
    def of_text(
        cls, path: Path, text: str, notes: list[str], max_lines: int, delimiter: str | None = None
    ) -> Self:
        if text.count("\n") > max_lines:
            raise too_many_lines(path, max_lines)
        return cls(path, split_lines(path, text, delimiter), notes)

    @classmethod
    def of_cells(cls, path: Path, rows: Iterable[list[str]], notes: list[str]) -> Self:
        def lines() -> Iterator[Line]:
            for number, row in enumerate(rows, 1):
                cells = [" ".join(cell.split()) for cell in row]
                if COMMENT.match(text := "\t".join(cells)):
                    yield number, [cells[0].lstrip("# "), *cells[1:]], text.strip("#/ \t")
                else:
                    yield number, cells, None

        return cls(path, lines(), notes)

    def rows(self) -> Iterator[Row]:
        """Yield each row that is neither blank nor a comment, with its cells trimmed."""
        opening = True
        for line, cells, comment in self._lines:
            if comment is not None:
                self.remark(Remark(line, comment, "comment" if opening else "other"))
                if opening:
                    self.opening_comments = [Row(line, cells)]
            elif any(cells):
                opening = False
                yield Row(line, cells)

    def column(self, header: Row, name: str | int, key: str) -> int:
        """The column that the scenario's `key` names, by its heading or by its number from 1."""
        cells = header.cells[: filled_width(header)]
        if isinstance(name, int):
            if name > len(cells):
                raise self.error(header.line, f"channel.{key}: there is no column {name}")
            return name - 1
        found = [column for column, cell in enumerate(cells) if cell == name.strip()]
        found = found or [column for column, cell in enumerate(cells) if plain(cell) == plain(name)]
        if len(found) > 1:
            problem = f"several columns are headed {name!r}, so give its number or rename it"
            raise self.error(header.line, f"channel.{key}: {problem}")
        if not found:
            hint = suggest(name, cells).rstrip("?")
            raise self.error(header.line, f"channel.{key}: no column is {name!r}; {hint}")
        return found[0]

    def header_with(self, rows: list[Row], where: Where) -> int:
        """The index of the first row that has a heading of `where`, or else of the widest."""
        names = set(map(plain, where))
        found = (at for at, row in enumerate(rows) if names.intersection(map(plain, row.cells)))
        return next(found, max(range(len(rows)), key=lambda at: filled_width(rows[at])))

    def keep(self, header: Row, rows: Iterable[Row], where: Where) -> Iterator[Row]:
        """Yield the rows that have one of the wanted values in each such column, or are short."""
        wanted = {
            self.column(header, name, "where"): {_value(str(one)) for one in values}
            for name, values in where.items()
        }
        seen: dict[int, dict[str, bool]] = {column: {} for column in wanted}
        kept = dropped = 0
        for row in rows:
            if len(row.cells) <= max(wanted):
                yield row
                continue
            for column, known in seen.items():
                if row.cells[column] not in known:
                    known[row.cells[column]] = _value(row.cells[column]) in wanted[column]
            if all(known[row.cells[column]] for column, known in seen.items()):
                kept += 1
                yield row
            else:
                dropped += 1
        if not kept:
            has = " and ".join(f"{label(header, c)} has {_some(seen[c])}" for c in seen)
            raise self.error(header.line, f"channel.where keeps no row: {has}")
        self.explain(f"channel.where kept {kept:,} of {counted(kept + dropped, 'row')}")

    def skip(self, line: int, reason: str) -> None:
        """Record that a row of measurements was left out, which the user sees as a warning."""
        self._skipped.setdefault(reason, []).append(line)

    def remark(self, remark: Remark, *, quote: bool = True) -> None:
        """Record text that was left out. It is checked for its direction, and quoted."""
        if remark.text and len(self.remarks) < _MOST_REMARKS:
            self.remarks.append(remark)
            self._left_out_text += [remark] * quote

    def remark_row(self, row: Row, kind: Literal["title", "other"]) -> None:
        self.remark(Remark(row.line, ", ".join(dict.fromkeys(filter(None, row.cells))), kind))

    def remark_column(self, column: int, texts: Collection[str]) -> None:
        """Record the text of a column that was left out. What every row repeats is a title."""
        for text in filter(is_text, texts) if len(texts) <= FEW_VALUES else ():
            remark = Remark(f"column {column + 1}", text, "title" if len(texts) == 1 else "other")
            self.remark(remark, quote=False)

    def leave_out(self, header: Row, column: int, texts: Collection[str]) -> None:
        """Record a column that was not used. `texts` are its different values."""
        described = label(header, column)
        if len(texts) == 1:
            described += f", which is always {quoted(*texts)}"
        elif 1 < len(texts) <= FEW_VALUES:
            described += f", which has the {len(texts)} values {_some(texts)}"
        self._left_out_columns.append(described)

    def warn(self, text: str) -> None:
        """Record an assumption, which the user sees as a warning, once."""
        if (note := f"{self.path}: {text}.") not in self._notes:
            self._notes.append(note)

    def explain(self, text: str) -> None:
        """Record how the file was read, which is no warning."""
        self._notes.append(ReadingNote(f"{self.path.name}: {text}."))

    def notes(self, *first: str) -> list[str]:
        """How it was read, beginning with these clauses and what was left out, and the warnings."""
        clauses = list(first)
        remarks = sorted(self._left_out_text, key=lambda one: one.kind != "title")
        if texts := [f"{quoted(one.text)} ({located(one.place)})" for one in remarks]:
            clauses.append(f"this text was left out: {listed(texts, _MOST_QUOTED)}")
        if columns := self._left_out_columns:
            clauses.append(f"left out: {listed(columns, MOST_LISTED, last=', and ')}")
        notes: list[str] = [ReadingNote(f"{self.path.name}: {clause}.") for clause in clauses]
        notes += self._notes
        for reason, lines in self._skipped.items():
            where = f"{'line' if len(lines) == 1 else 'first on line'} {min(lines)}"
            notes.append(f"{self.path}: skipped {counted(len(lines), 'row')}: {reason} ({where}).")
        return notes

    def error(self, place: int | str, problem: str, column: int | None = None) -> InputError:
        cell = "" if column is None else f", column {column + 1}"
        return InputError(f"{self.path}, {located(place)}{cell}: {problem}{self.recalled}.")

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
                "Give every row a cell for each column, write numbers without a thousands "
                "separator, or start the line with # to skip it",
                min(length, width),
            )

    def records(self, header: Row, rows: Iterator[Row]) -> Iterator[Row]:
        """Yield the rows under a header of named columns, each with all of its cells."""
        width = filled_width(header)
        for row in rows:
            if row.cells == header.cells or not "".join(row.cells).strip("-=+"):
                continue
            if row.cells[0].lower() in SUMMARY_NAMES:
                self.remark(Remark(row.line, row.cells[0]))
                continue
            if len(row.cells) != width:
                self.require_width(row, width, header)
            yield row


def too_many_lines(path: Path, limit: int) -> InputError:
    return InputError(
        f"{path} has more than the limit of {limit:,} lines. Keep only those you need."
    )


def _value(cell: str) -> float | str:
    return plain(cell) if (value := any_number(cell)) is None else value


def _some(texts: Iterable[str]) -> str:
    return listed([quoted(text) for text in texts], _MOST_QUOTED)


def label(header: Row, column: int) -> str:
    return f"{quoted(header.cells[column])} (column {column + 1})"


def filled_width(row: Row) -> int:
    """Count the cells up to the last one that is not empty."""
    return max((column + 1 for column, cell in enumerate(row.cells) if cell), default=0)


def located(place: int | str) -> str:
    return f"line {place}" if isinstance(place, int) else place


def quoted(*texts: str) -> str:
    """Quote headings or titles for a message, and shorten what is long."""
    return listed([repr(text[:100] + "…" * (len(text) > 100)) for text in texts], MOST_LISTED)
