"""Splits text into rows of cells, at the delimiter that it uses."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from airlink.errors import InputError
from fairband.readers.cells import is_value

MAX_LINE_LENGTH = 65_536
# A Markdown fence counts as a comment.
# Not comments: a column headed "#", a site called "#3", and a spreadsheet's "#N/A" or "#REF!".
COMMENT = re.compile(r'\s*(?:"# |//|```|#(?!\d*[,;\t|]|N/A|[A-Z/0]+[!?]))')

_DELIMITERS = "\t;|,"  # the comma loses a tie, since it may be a decimal mark
_DECLARED_DELIMITER = re.compile(r'\s*"?sep=([,;|\t ])"?[,;\t ]*\n', re.IGNORECASE)
_SAMPLE_LINES = 60
_MAX_LINES_IN_CELL = 8

Line = tuple[int, list[str], str | None]  # its number, its cells, and its text if it is a comment


def split_lines(path: Path, text: str, delimiter: str | None) -> Iterator[Line]:
    """Yield each line, joined with those that a quoted cell spans."""
    declared = _DECLARED_DELIMITER.match(text)
    delimiter = delimiter or (declared[1] if declared else _find_delimiter(text))
    opens_cell = re.compile(rf'(?:^|{re.escape(delimiter)}) *"(?:[^"]|"")*+$')
    lines, opening = enumerate(io.StringIO(text), start=1), True
    for number, line in lines:
        is_comment = COMMENT.match(line)
        if line.count('"') % 2 and not is_comment and opens_cell.search(line):
            for _, following in islice(lines, _MAX_LINES_IN_CELL):
                line = f"{line.rstrip()} {following}"
                if following.count('"') % 2:
                    break
            else:
                raise InputError(
                    f"{path}, line {number}: a quotation mark is never closed. Close or remove it."
                )
        if len(line) > MAX_LINE_LENGTH:
            raise InputError(
                f"{path}, line {number}: longer than the limit of {MAX_LINE_LENGTH:,} characters."
            )
        if is_comment:
            yield number, _split(line.lstrip("# "), delimiter), line.strip(f'#/`" \n{delimiter}')
        elif not (opening and _DECLARED_DELIMITER.match(line)):
            cells = _split(line, delimiter)
            opening = opening and not any(cells)
            yield number, cells, None


def _find_delimiter(text: str) -> str:
    """Choose the delimiter that turns the largest share of the cells into numbers."""
    lines = text[: 4 * MAX_LINE_LENGTH].split("\n")
    content = (line for line in lines if line.strip() and not COMMENT.match(line))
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


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]
