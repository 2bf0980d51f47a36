"""Reads the cells of an xlsx workbook, with what is hidden, merged or never calculated.

openpyxl leaves those out when it streams a sheet, and otherwise holds an object for every cell. So
it is used for the strings and the styles, and a sheet's XML is read here, in one pass.
"""

import posixpath
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple
from xml.etree.ElementTree import Element, fromstring, iterparse
from zipfile import ZipFile

from openpyxl.reader.strings import read_string_table
from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format
from openpyxl.utils.cell import column_index_from_string, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from fairband.readers.text import MAX_TABLE_COLUMNS

_BOOK = "xl/workbook.xml"
_TRUE = ("1", "true")
_FALSE = ("0", "false")

Place = tuple[int, int]  # a row and a column, both counted from 1
_is_date_format = cache(is_date_format)


class Range(NamedTuple):
    """A rectangle of cells, with its ends included."""

    left: int
    top: int
    right: int
    bottom: int


@dataclass
class Structure:
    """All of a sheet but its values. It is whole once the rows have been read."""

    height: int = 0  # up to the last cell that holds anything
    width: int = 0
    hidden_rows: set[int] = field(default_factory=set)  # by hand, or by a filter
    hidden_columns: set[int] = field(default_factory=set)
    merged: list[Range] = field(default_factory=list)
    formulas: dict[Place, str | None] = field(default_factory=dict)  # their stored results
    errors: dict[Place, str] = field(default_factory=dict)


class Workbook:
    """The sheets of an open xlsx file."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        book = fromstring(archive.read(_BOOK))
        # Whether the workbook says that the results of its formulas may be out of date.
        self.awaits_calculation = any(map(_awaits, book.iterfind("{*}calcPr")))
        of_mac = any(one.get("date1904") in _TRUE for one in book.iterfind("{*}workbookPr"))
        self._epoch = MAC_EPOCH if of_mac else WINDOWS_EPOCH
        self.parts: dict[str, str] = {}  # by the sheet's name
        self.hidden: set[str] = set()
        worksheets = self._related(_BOOK, "worksheet")
        for entry in book.iterfind("{*}sheets/{*}sheet"):
            [key] = (value for attribute, value in entry.items() if attribute.endswith("}id"))
            if key in worksheets:
                self.parts[entry.attrib["name"]] = worksheets[key]
            if entry.get("state", "visible") != "visible":
                self.hidden.add(entry.attrib["name"])
        self._strings: list[str] = []
        self._formats: dict[str | None, str] = {}  # by a cell's style
        for part in self._related(_BOOK, "sharedStrings").values():
            with archive.open(part) as source:
                self._strings = read_string_table(source)
        for part in self._related(_BOOK, "styles").values():
            styles = fromstring(archive.read(part))
            codes = {str(key): code for key, code in BUILTIN_FORMATS.items()}
            for one in styles.iterfind("{*}numFmts/{*}numFmt"):
                codes[one.attrib["numFmtId"]] = one.attrib["formatCode"]
            for index, one in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
                self._formats[str(index)] = codes.get(one.get("numFmtId", "0"), "General")

    def comments(self, name: str) -> Iterator[tuple[str, str]]:
        """Yield the address and the text of each comment on a cell."""
        for part in self._related(self.parts[name], "comments").values():
            for comment in fromstring(self._archive.read(part)).iterfind(".//{*}comment"):
                yield comment.attrib["ref"], " ".join("".join(comment.itertext()).split())

    def rows(
        self, name: str, sheet: Structure
    ) -> Iterator[tuple[int, dict[int, str | tuple[float, str]]]]:
        """Yield each row's number and its filled cells: text, or a number and its format."""
        line = 0
        with self._archive.open(self.parts[name]) as source:
            for _, element in iterparse(source):
                if element.tag.endswith("}row"):
                    line = int(float(element.get("r", line + 1)))
                    if _is_hidden(element, "ht"):
                        sheet.hidden_rows.add(line)
                    yield line, self._cells(element, line, sheet)
                    element.clear()
                elif element.tag.endswith("}col") and _is_hidden(element, "width"):
                    first, last = (int(element.attrib[end]) for end in ("min", "max"))
                    sheet.hidden_columns |= {
                        *range(max(1, first), min(last, MAX_TABLE_COLUMNS) + 1)
                    }
                elif element.tag.endswith("}mergeCell"):
                    left, top, right, bottom = range_boundaries(element.attrib["ref"])
                    right = min(right or sheet.width, sheet.width)
                    bottom = min(bottom or sheet.height, sheet.height)
                    if (left or 1) <= right and (top or 1) <= bottom:
                        sheet.merged.append(Range(left or 1, top or 1, right, bottom))

    def _cells(
        self, row: Element, line: int, sheet: Structure
    ) -> dict[int, str | tuple[float, str]]:
        value, formula, inline, text = (row.tag[:-3] + tag for tag in ("v", "f", "is", "t"))
        cells: dict[int, str | tuple[float, str]] = {}
        column = 0
        for cell in row:
            address, kind, stored = cell.get("r"), cell.get("t", "n"), cell.findtext(value)
            column = (
                column_index_from_string(address.rstrip("0123456789")) if address else column + 1
            )
            if cell.find(formula) is not None:
                sheet.formulas[line, column] = stored if stored or kind == "str" else None
                cells[column] = ""
            if kind == "inlineStr" and (rich := cell.find(inline)) is not None:
                cells[column] = "".join(part.text or "" for part in rich.iter(text))
            elif not stored:
                continue
            elif kind == "n":
                cells[column] = self._number(stored, self._formats.get(cell.get("s"), "General"))
            elif kind == "b":
                cells[column] = str(stored in _TRUE)
            else:
                cells[column] = self._strings[int(stored)] if kind == "s" else stored
                if kind == "e":
                    sheet.errors[line, column] = f"shows {stored}"
        if cells:
            sheet.height, sheet.width = max(sheet.height, line), max(sheet.width, *cells)
        return cells

    def _number(self, stored: str, number_format: str) -> str | tuple[float, str]:
        number = int(stored) if stored.lstrip("-").isdecimal() else float(stored)
        if not _is_date_format(number_format):
            return number, number_format
        with suppress(OverflowError, ValueError):
            return str(from_excel(number, self._epoch))
        return "#VALUE!"

    def _related(self, part: str, kind: str) -> dict[str, str]:
        """The files of this kind to which `part` refers, by their Id."""
        folder, name = posixpath.split(part)
        index = f"{folder}/_rels/{name}.rels"
        entries = fromstring(self._archive.read(index)) if index in self._archive.NameToInfo else ()
        paths = {
            one.attrib["Id"]: posixpath.normpath(posixpath.join("/", folder, one.attrib["Target"]))
            for one in entries
            if one.get("Type", "").endswith(f"/{kind}")
        }
        return {
            key: path[1:] for key, path in paths.items() if path[1:] in self._archive.NameToInfo
        }


def _awaits(calculation: Element) -> bool:
    return (
        calculation.get("fullCalcOnLoad") in _TRUE
        or calculation.get("calcCompleted") in _FALSE
        or (calculation.get("calcMode") == "manual" and calculation.get("calcOnSave") in _FALSE)
    )


def _is_hidden(element: Element, size: str) -> bool:
    return element.get("hidden") in _TRUE or float(element.get(size, 1)) == 0
