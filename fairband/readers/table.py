"""Opens a table of mean rewards or of levels, and decides whether it is a grid or a log."""

from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

from airlink.errors import InputError
from airlink.limits import MAX_CHANNELS, MAX_NODES
from fairband.readers.cells import is_value
from fairband.readers.formats.opening import open_sheet
from fairband.readers.grid.reader import read_grid
from fairband.readers.log.columns import (
    MEASURES,
    heads_a_grid,
    heads_a_log,
    numbered_quantities,
)
from fairband.readers.log.reader import read_log
from fairband.readers.meaning.headings import read_heading
from fairband.readers.meaning.lookalikes import opening_rows, refuse_lookalikes
from fairband.readers.meaning.units import join_units
from fairband.readers.sheet import MARGIN, Row, Sheet, filled_width
from fairband.readers.values import (
    NamedColumns,
    ReadingKeys,
    SiteTable,
    too_many,
)


def read_table(path: Path, keys: ReadingKeys) -> SiteTable:
    """Read means in [0, 1], or levels in dB, of which a log may hold both SNR and RSSI."""
    named = keys.columns
    opening, unsettled = opening_rows(path), not (named or keys.names)
    if unsettled:
        refuse_lookalikes(path, opening)
    sheet, bare = open_sheet(path, keys)
    remaining = sheet.rows()
    rows = list(islice(remaining, MAX_NODES + MARGIN))
    if not rows:
        raise InputError(f"{path} has no rows. Give a row per site and a column per channel.")
    surplus = next(remaining, None)
    join_units(sheet, rows)
    if unsettled:
        refuse_lookalikes(path, rows)
    if (at := _log_header(rows, named, long=surplus is not None)) is not None:
        for title in rows[:at]:
            sheet.skip_remark(title, "text above the table")
        if _lacks_header(sheet, rows[at], named, keys.header):
            rows.insert(at, Row(rows[at].line, ["(no heading)"] * len(rows[at].cells)))
        below = chain(rows[at + 1 :], filter(None, [surplus]), remaining)
        return read_log(sheet, rows[at], below, keys)
    for row in rows:
        if any(row.cells[MAX_CHANNELS + MARGIN :]):
            raise too_many(sheet, row, MAX_CHANNELS, "channels")
        del row.cells[MAX_CHANNELS + MARGIN :]
    if surplus:
        raise too_many(sheet, surplus, MAX_NODES, "sites")
    if bare:
        keys = replace(keys, header=bool(keys.header), names=bool(keys.names))
    return read_grid(sheet, rows, keys)


def _lacks_header(sheet: Sheet, first: Row, named: NamedColumns, header: bool | None) -> bool:
    """Whether a log has no header, which needs all its columns to be given by number."""
    if not named or not all(isinstance(name, int) for name in named.values()):
        return False
    if header is None and any(map(is_value, first.cells)):
        raise sheet.either(first, "header", "headings", "the first measurement")
    return header is False


def _log_header(rows: list[Row], named: NamedColumns, *, long: bool) -> int | None:
    """The index of the row that heads a log, even an unclear one. None if the table is a grid."""
    opening = rows[:MARGIN]
    for at, row in enumerate(opening):
        if heads_a_log(row, named) and not _titles_a_grid(row, rows[min(at + 1, len(rows) - 1)]):
            return at
    first_values = next((n for n, row in enumerate(opening) if any(map(is_value, row.cells))), 0)
    if not first_values:
        return 0 if named else None
    header = rows[first_values - 1]
    roles = {heading.role for heading in map(read_heading, header.cells[1:]) if heading.firm}
    roles |= {read_heading(header.cells[0]).role} & MEASURES
    mixed = len(numbered_quantities(header).keys() - {""}) > 1
    of_a_log = long or mixed or roles & (MEASURES | {"sender", "receiver"})
    spans = filled_width(header) >= max(3, filled_width(rows[first_values]))
    spans &= not _titles_a_grid(header, rows[first_values])
    return first_values - 1 if named or (spans and of_a_log and not heads_a_grid(header)) else None


def _titles_a_grid(row: Row, below: Row) -> bool:
    """Whether a row says at most two things, however padded or repeated, over several channels."""
    return len({*row.cells} - {""}) < 3 and filled_width(below) > 2 and heads_a_grid(below)
