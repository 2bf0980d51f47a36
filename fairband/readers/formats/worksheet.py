"""Reads from a workbook's XML what openpyxl omits when it streams a sheet.

That is which rows and columns are hidden, which cells are merged, and whether the formulas were
ever calculated. This pass comes first, so it also enforces the limits on a sheet's size.
"""

import posixpath
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, fromstring, iterparse
from zipfile import ZipFile

from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

from airlink.errors import InputError
from fairband.readers.text import MAX_TABLE_COLUMNS, MAX_TABLE_LINES

MAX_CELLS = 3_000_000
_MOST_PADDED_CELLS = 10 * MAX_CELLS  # once every row is as wide as the widest
_TRUE = ("1", "true")
_FALSE = ("0", "false")

Place = tuple[int, int]  # a row and a column, both counted from 1


class Range(NamedTuple):
    """A rectangle of cells, with its ends included."""

    left: int
    top: int
    right: int
    bottom: int


@dataclass
class SheetStructure:
    """All of a sheet but its values."""

    height: int = 0  # up to the last cell that holds anything
    width: int = 0
    hidden_rows: set[int] = field(default_factory=set)  # by hand, or by a filter
    hidden_columns: set[int] = field(default_factory=set)
    merged: list[Range] = field(default_factory=list)
    formulas: dict[Place, str | None] = field(default_factory=dict)  # their stored results
    comments: dict[str, str] = field(default_factory=dict)  # by the address of their cell
    awaits_calculation: bool = False  # the workbook says that those results may be out of date


def read_structure(path: Path, archive: ZipFile, name: str) -> SheetStructure:
    """Read the structure of the sheet with this name, or refuse it as too large."""
    book = fromstring(archive.read("xl/workbook.xml"))
    sheet = SheetStructure(awaits_calculation=any(map(_awaits, book.iterfind("{*}calcPr"))))
    line = cells = 0
    [entry] = (one for one in book.iterfind("{*}sheets/{*}sheet") if one.get("name") == name)
    [key] = (value for attribute, value in entry.items() if attribute.endswith("}id"))
    [part] = _related(archive, "xl/workbook.xml", "Id", key)
    for notes in _related(archive, part, "Type", "comments"):
        for comment in fromstring(archive.read(notes)).iterfind(".//{*}comment"):
            sheet.comments[comment.attrib["ref"]] = "".join(comment.itertext())
    with archive.open(part) as source:
        for _, element in iterparse(source):
            tag = element.tag.rpartition("}")[2]
            if tag == "row":
                line = int(float(element.get("r", line + 1)))
                cells += _read_row(sheet, element, line)
                element.clear()
                if (
                    sheet.height > MAX_TABLE_LINES
                    or sheet.width > MAX_TABLE_COLUMNS
                    or cells > MAX_CELLS
                    or sheet.height * sheet.width > _MOST_PADDED_CELLS
                ):
                    raise too_large(path)
            elif tag == "col" and _is_hidden(element, "width"):
                last = min(int(element.attrib["max"]), MAX_TABLE_COLUMNS)
                sheet.hidden_columns.update(range(max(1, int(element.attrib["min"])), last + 1))
            elif tag == "mergeCell":
                left, top, right, bottom = range_boundaries(element.attrib["ref"])
                sheet.merged.append(
                    Range(left or 1, top or 1, right or sheet.width, bottom or sheet.height)
                )
    return sheet


def too_large(path: Path) -> InputError:
    return InputError(
        f"{path} has more than the limit of {MAX_TABLE_LINES:,} lines, {MAX_TABLE_COLUMNS:,} "
        f"columns or {MAX_CELLS:,} cells. Keep only those you need."
    )


def _related(archive: ZipFile, part: str, attribute: str, value: str) -> list[str]:
    """The files in the archive to which `part` refers by this Id, or by a Type that ends so."""
    folder, name = posixpath.split(part)
    index = f"{folder}/_rels/{name}.rels"
    return [
        posixpath.normpath(posixpath.join("/", folder, one.attrib["Target"])).lstrip("/")
        for one in (fromstring(archive.read(index)) if index in archive.namelist() else ())
        if one.get(attribute, "").rpartition("/")[2] == value
    ]


def _awaits(calculation: Element) -> bool:
    return (
        calculation.get("fullCalcOnLoad") in _TRUE
        or calculation.get("calcCompleted") in _FALSE
        or (calculation.get("calcMode") == "manual" and calculation.get("calcOnSave") in _FALSE)
    )


def _is_hidden(element: Element, size: str) -> bool:
    return element.get("hidden") in _TRUE or float(element.get(size, 1)) == 0


def _read_row(sheet: SheetStructure, row: Element, line: int) -> int:
    """Enter a row in `sheet`, and return its width."""
    if _is_hidden(row, "ht"):
        sheet.hidden_rows.add(line)
    namespace = row.tag.removesuffix("row")
    column = width = 0
    for cell in row:
        column = coordinate_to_tuple(name)[1] if (name := cell.get("r")) else column + 1
        stored = cell.findtext(f"{namespace}v")
        if cell.find(f"{namespace}f") is not None:
            is_empty_text = cell.get("t") == "str" and stored == ""
            sheet.formulas[line, column] = stored if stored or is_empty_text else None
        elif not stored and cell.find(f"{namespace}is") is None:
            continue
        width = max(width, column)
    if width:
        sheet.height, sheet.width = max(sheet.height, line), max(sheet.width, width)
    return width
