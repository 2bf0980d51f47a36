"""Finds the titles, the header row and the name column of a site-by-channel table."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from fairband.readers.cells import (
    CHANNEL_WORDS,
    MAX_DECIBELS,
    channel_number,
    is_text,
    is_value,
    number,
    whole_number,
    words,
)
from fairband.readers.frequencies import is_channel_label, kilohertz
from fairband.readers.grid.summaries import without_summaries
from fairband.readers.headings import SITES, read_heading
from fairband.readers.sheet import Row, Sheet, filled_width

Unit = Literal["means", "db"]

_CORNERS = ("#", "Row Labels")  # the second is that of Excel's pivot tables
_BANDS_GHZ = ((0.4, 0.93), (2.4, 2.5), (5.1, 7.2))


@dataclass(frozen=True)
class GridLayout:
    """Where the header, the site names and the values of a grid are."""

    header: Row | None
    body: list[Row]
    name_column: int | None
    columns: list[int]  # those that hold values


def find_layout(
    sheet: Sheet, rows: list[Row], kind: Unit, header: bool | None, names: bool | None
) -> GridLayout:
    """Work out what `header` and `names` leave open, or say which of them to set."""
    usual_width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    above, body = _split_at_values(sheet, rows, usual_width)
    body = _without_footer(sheet, body, usual_width)
    left = min(_indent(row) for row in [*body, *above[-1:]])

    heading = None
    if header is not False:
        heading = _find_header(sheet, above, body, left, kind, header, names)
    if heading is body[0]:
        body = body[1:]
    if not body:
        raise sheet.error(rows[-1].line, "no row follows the header. Add a row per site")
    if heading and _lacks_corner(heading, body, left):
        heading = Row(heading.line, ["", *heading.cells])

    if heading and body[1:] and _is_index_name(heading, body[0]):
        del body[0]

    table = [heading, *body] if heading else body
    left = min(_indent(row) for row in table)
    width = _width(sheet, heading, body)
    name_column = _name_column(sheet, heading, body, left, kind, names)
    if heading is None:
        _check_empty_edges(sheet, above, body, range(left, width), name_column is not None, kind)
    for row in above:
        if heading is None or row.line != heading.line:
            sheet.remark_row(row, "title")
    columns = [column for column in range(left, width) if column != name_column]
    if not columns:
        raise sheet.error(body[0].line, "found a name but no values. Add a column per channel")
    if name_column is not None:
        body = without_summaries(sheet, body, name_column, columns)
    return GridLayout(heading, body, name_column, columns)


def _indent(row: Row) -> int:
    return next(column for column, cell in enumerate(row.cells) if cell)


def _starts_with_text(rows: list[Row], left: int) -> bool:
    return bool(rows) and all(left < len(row.cells) and is_text(row.cells[left]) for row in rows)


def _heads_names(cell: str) -> bool:
    """Whether this is a heading such as "Site name", which "Site 1" and "Node A" are not."""
    found = {word.removesuffix("s") for word in words(cell)}
    found -= CHANNEL_WORDS
    return cell in _CORNERS or (bool(found) and found <= {*SITES.split(), "name", "id"})


def _is_index_name(heading: Row, row: Row) -> bool:
    """Whether this row only heads the names, as "site" does under a pivot table's "channel"."""
    by_channel = not CHANNEL_WORDS.isdisjoint(words(heading.cells[0]))
    return by_channel and filled_width(row) == 1 and _heads_names(row.cells[0])


def _split_at_values(
    sheet: Sheet, rows: list[Row], usual_width: int
) -> tuple[list[Row], list[Row]]:
    """Part the rows of text at the top from the rest. A site with a typo belongs to the rest."""
    for at, row in enumerate(rows):
        texts = [cell for cell in row.cells if is_text(cell)]
        values = sum(map(is_value, row.cells))
        if sum(map(is_channel_label, texts)) > 1 and rows[at + 1 :]:
            return rows[: at + 1], rows[at + 1 :]
        if values and (values >= len(texts) or len(row.cells) == usual_width):
            return rows[:at], rows[at:]
    raise sheet.error(
        rows[-1].line, "found no numbers. Give a row per site and a column per channel"
    )


def _without_footer(sheet: Sheet, rows: list[Row], usual_width: int) -> list[Row]:
    """Drop the remarks below the table.

    A row of text is a remark if two of these hold: it is a sentence, it follows a gap, and it is
    short of cells.
    """
    end = len(rows)
    while end > 1 and not any(map(is_value, rows[end - 1].cells)):
        end -= 1
    for at in range(end, len(rows)):
        is_short = len(rows[at].cells) < usual_width
        is_sentence = len(words(rows[at].cells[_indent(rows[at])])) > 2
        stands_apart = rows[at].line > rows[at - 1].line + 1
        if is_short + is_sentence + stands_apart >= 2:
            for row in rows[at:]:
                sheet.remark_row(row, "other")
            return rows[:at]
    return rows


def _find_header(
    sheet: Sheet,
    above: list[Row],
    body: list[Row],
    left: int,
    kind: Unit,
    header: bool | None,
    names: bool | None,
) -> Row | None:
    """Return the row that labels the channels, if there is one."""
    width = max(map(filled_width, body))
    for row in above[-1:]:
        labels = [cell for cell in row.cells if cell]
        numbered = sum(map(is_channel_label, labels))
        repeats = labels.count(labels[-1]) > 1 > numbered  # as the title of a pivot table does
        if repeats and _is_channel_row(sheet, body, left, kind, names):
            return body[0]
        if numbered > 1 or (filled_width(row) >= width and len(labels) >= width - left - 1):
            return row
    if header or _is_channel_row(sheet, body, left, kind, names):
        return body[0]
    for row in sheet.opening_comments:  # numpy.savetxt writes its header as a comment
        labels = row.cells[1:] if _heads_names(row.cells[0]) else row.cells
        channels = [channel_number(label) for label in labels]
        if (
            len(row.cells) == width
            and None not in channels
            and max(filter(None, channels), default=0) > 1
        ):
            return row
    return None


def _is_channel_row(
    sheet: Sheet, body: list[Row], left: int, kind: Unit, names: bool | None
) -> bool:
    """Whether the first row of numbers is channel numbers rather than a site."""
    first, rest = body[0], body[1:]
    corner = first.cells[left] if left < len(first.cells) else ""
    numbers = [cell for cell in first.cells if number(cell) is not None]
    if not numbers:
        return False
    names_below = _starts_with_text(rest, left)
    cornered = (
        any(map(_heads_names, first.cells))
        or bool(set(words(corner)) & (CHANNEL_WORDS | {"frequency", "freq", "mhz", "ghz"}))
        or read_heading(corner).role == "time"
        or (names_below and not corner)
    )
    if any(whole_number(cell) is None for cell in numbers):
        return bool(rest) and _is_frequency_row(sheet, body, numbers, kind, cornered=cornered)
    if cornered:
        return True
    start = left + bool(names or whole_number(corner) is None)
    labels = first.cells[start : filled_width(first)]
    channels = [found for found in map(whole_number, labels) if found is not None]
    if not channels or len(channels) < len(labels):
        return False
    if names_below and len(first.cells) == len(rest[0].cells) - 1:
        return True
    if not rest or len(set(channels)) < len(channels):
        return False
    if kind == "means" and sum(channel > 1 for channel in channels) >= max(1, len(channels) - 2):
        return True
    if kind == "db" and (min(channels) > MAX_DECIBELS or _is_rssi(rest, start)):
        return True
    steps = {later - earlier for earlier, later in pairwise(channels)}
    written_whole = all(label.isdigit() for label in labels)
    if steps and min(steps) > 0 and (written_whole or (kind == "db" and steps == {1})):
        raise sheet.either(first, "header", "channel numbers", "the first site")
    return False


def _is_frequency_row(
    sheet: Sheet, body: list[Row], cells: list[str], kind: Unit, *, cornered: bool
) -> bool:
    """Whether a first row with fractions, such as 2.412 or 868.1, is frequencies."""
    values = [number(cell) or 0 for cell in cells]
    if not (all(map(kilohertz, cells)) and values == sorted(set(values))):
        return False
    impossible = min(values) > (1 if kind == "means" else MAX_DECIBELS) or _is_rssi(body[1:], 1)
    in_a_band = all(any(low <= value <= high for low, high in _BANDS_GHZ) for value in values)
    if min(values) > MAX_DECIBELS or (in_a_band and (impossible or (cornered and min(values) > 1))):
        return True
    if cornered or (in_a_band and min(values) > 1 and len(values) > 1):
        raise sheet.either(body[0], "header", "frequencies", "the first site")
    return False


def _is_rssi(rows: list[Row], start: int) -> bool:
    """Whether all levels lie so far below zero that a positive number cannot be one of them."""
    levels = [number(cell, "dbm") for row in rows for cell in row.cells[max(start, 1) :]]
    return max((level for level in levels if level is not None), default=0) < -20


def _lacks_corner(heading: Row, body: list[Row], left: int) -> bool:
    """Whether the header has no cell above the names, as R and people who type tables write it."""
    return (
        len(heading.cells) == len(body[0].cells) - 1
        and _starts_with_text(body, left)
        and is_channel_label(heading.cells[_indent(heading)])
    )


def _width(sheet: Sheet, heading: Row | None, body: list[Row]) -> int:
    """The number of columns, which every row must have."""
    if heading:
        model, width = heading, filled_width(heading)
    else:
        usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
        model = max((row for row in body if len(row.cells) == usual), key=filled_width)
        width = filled_width(model)
    for row in body:
        sheet.require_width(row, width, model)
    return width


def _name_column(
    sheet: Sheet, heading: Row | None, body: list[Row], left: int, kind: Unit, names: bool | None
) -> int | None:
    if names is False:
        return None
    for column, label in enumerate(heading.cells if heading else []):
        # A column of row numbers or of ids may come before the names proper.
        if _heads_names(label) and all(is_text(row.cells[column]) for row in body):
            return column
    return left if names or _has_names(sheet, heading, body, left, kind) else None


def _has_names(sheet: Sheet, heading: Row | None, body: list[Row], left: int, kind: Unit) -> bool:
    """Whether the first column holds site names. Raises InputError if it could be either."""
    column = [row.cells[left] for row in body]
    if heading:
        corner, *labels = heading.cells[left : filled_width(heading)]
        if is_channel_label(corner):
            return False
        numbered = any(map(is_channel_label, labels))
        if numbered or not corner or _heads_names(corner):
            return True
    texts = [cell for cell in column if is_text(cell)]
    if 2 * len(texts) > len(column):
        return True
    ids = [int(cell) for cell in column if cell.isdecimal() and len(cell) < 20]
    if len(body) < 2 or len(set(ids)) < len(body) or max(map(filled_width, body)) == left + 1:
        return False
    counts_up = all(later == earlier + 1 for earlier, later in pairwise(ids))
    if kind == "means" and counts_up and ids[-1] > 1:
        return True
    if kind == "db" and _is_rssi(body, left + 1):
        return True
    if (counts_up and (ids[0] <= 1 or len(ids) > 2)) or min(ids) >= 100:
        raise sheet.either(body[0], "names", "site names", "the first channel", left)
    return False


def _check_empty_edges(
    sheet: Sheet, above: list[Row], body: list[Row], filled: range, names: bool, kind: Unit
) -> None:
    """Ask about empty cells at the edge of a grid that has no header.

    They may be padding or, in a survey, a channel or a site that was never heard.
    """
    left, width = filled.start, filled.stop
    padded = min(len(row.cells) for row in body) > width
    if padded or (left and not names):
        if kind == "db":
            raise sheet.error(
                body[0].line,
                "this column is empty in every row. If it is a channel that was never heard, "
                "write - in it or add a header row of channel numbers; otherwise remove it",
                width if padded else 0,
            )
        sheet.warn(f"ignored column {width + 1 if padded else 1}, which is empty in every row")
    for row in above[-1:]:
        if kind == "db" and names and len(row.cells) == width and filled_width(row) == left + 1:
            raise sheet.error(
                row.line,
                "this row could be a title or a site that was never heard. "
                "Start a title with #, or write - in the site's cells",
            )
