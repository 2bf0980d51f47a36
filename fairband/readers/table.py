"""Opens a table of deliveries or of levels, and decides whether it is a grid or a log."""

import re
from collections import Counter
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

from airlink.errors import InputError
from airlink.limits import MAX_CHANNELS, MAX_NODES
from fairband.readers.cells import DECIBEL_UNITS, is_value, plain
from fairband.readers.formats.opening import open_sheet
from fairband.readers.frequencies import HERTZ, is_channel_label
from fairband.readers.grid.reader import read_grid
from fairband.readers.headings import Role, read_heading
from fairband.readers.log.reader import read_log
from fairband.readers.sheet import MARGIN, Row, Sheet, filled_width
from fairband.readers.values import NamedColumns, ReadingKeys, SiteTable, too_many

_MEASURES: set[Role | None] = {"snr", "rssi", "noise", "delivery", "loss"}
_OF_A_QUANTITY = re.compile(r"rssi|snr|f(?=req|[ _]*\d)|")
_UNITS = {"%", *DECIBEL_UNITS, *HERTZ}
_OTHER_UNITS = {"", "-", "unit", "units", "s", "ms", "m", "km", "v", "mv", "°c", "#", "count"}
_OTHER_UNITS |= {"bytes", "packets", "utc", "id", "name", "text"}


def read_table(path: Path, keys: ReadingKeys) -> SiteTable:
    """Read means in [0, 1], or levels in dB, of which a log may hold both SNR and RSSI."""
    sheet, bare = open_sheet(path, keys)
    remaining = sheet.rows()
    rows = list(islice(remaining, MAX_NODES + MARGIN))
    if not rows:
        raise InputError(f"{path} has no rows. Give a row per site and a column per channel.")
    _join_units(sheet, rows)
    if keys.where:
        at = sheet.header_with(rows, keys.where)
        rest = sheet.keep(rows[at], chain(rows[at + 1 :], remaining), keys.where)
        rows, remaining = [*rows[: at + 1], *islice(rest, MAX_NODES + MARGIN)], rest
    surplus = next(remaining, None)
    if (header := _log_header(rows, keys.columns, long=surplus is not None)) is not None:
        for title in rows[:header]:
            sheet.remark_row(title, "title")
        if _lacks_header(sheet, rows[header], keys):
            rows.insert(header, Row(rows[header].line, ["(no heading)"] * len(rows[header].cells)))
        below = chain(rows[header + 1 :], filter(None, [surplus]), remaining)
        return read_log(sheet, rows[header], below, keys)
    for row in rows:
        if any(row.cells[MAX_CHANNELS + MARGIN :]):
            raise too_many(sheet, row, MAX_CHANNELS, "channels")
        del row.cells[MAX_CHANNELS + MARGIN :]
    if bare:
        keys = replace(keys, header=bool(keys.header), names=bool(keys.names))
    table = read_grid(sheet, rows, keys)  # it names a nearer cause, if there is one
    if surplus:
        raise too_many(sheet, surplus, MAX_NODES, "sites")
    return table


def _join_units(sheet: Sheet, rows: list[Row]) -> None:
    """Remove a row such as ",,dBm,%", and put each unit that matters into its heading."""
    for at, row in enumerate(rows[1:MARGIN], 1):
        units = [plain(cell).strip("[]() ") for cell in row.cells]
        if _UNITS.intersection(units) and set(units) <= _UNITS | _OTHER_UNITS:
            headings = rows[at - 1].cells
            if sum(map(bool, headings)) < 2:  # a title, so the units are the only header
                return
            for column, (heading, unit) in enumerate(zip(headings, units, strict=False)):
                needless = unit in DECIBEL_UNITS and is_channel_label(heading)
                if heading and unit in _UNITS and not needless:
                    headings[column] = f"{heading} ({row.cells[column].strip('[]() ')})"
            sheet.explain(f"line {row.line} gives the units")
            del rows[at]
            return


def _lacks_header(sheet: Sheet, first: Row, keys: ReadingKeys) -> bool:
    """Whether a log has no header, which needs all its columns to be given by number."""
    if not keys.columns or not all(isinstance(name, int) for name in keys.columns.values()):
        return False
    if keys.header is None and any(map(is_value, first.cells)):
        raise sheet.either(first, "header", "headings", "the first measurement")
    return keys.header is False


def _log_header(rows: list[Row], named: NamedColumns, *, long: bool) -> int | None:
    """The index of the row that heads a log, even an unclear one. None if the table is a grid."""
    opening = rows[:MARGIN]
    for at, row in enumerate(opening):
        if _heads_a_log(row, named) and not _titles_a_grid(row, rows[min(at + 1, len(rows) - 1)]):
            return at
    first_values = next((n for n, row in enumerate(opening) if any(map(is_value, row.cells))), 0)
    if not first_values:
        return 0 if named else None
    header = rows[first_values - 1]
    roles = {heading.role for heading in map(read_heading, header.cells[1:]) if heading.firm}
    roles |= {read_heading(header.cells[0]).role} & _MEASURES
    mixed = len(_numbered(header).keys() - {""}) > 1
    of_a_log = long or mixed or roles & (_MEASURES | {"sender", "receiver", "channel"})
    spans = filled_width(header) >= max(3, filled_width(rows[first_values]))
    spans &= not _titles_a_grid(header, rows[first_values])
    return first_values - 1 if named or (spans and of_a_log and not _heads_a_grid(header)) else None


def _heads_a_log(row: Row, named: NamedColumns) -> bool:
    if texts := {plain(name) for name in named.values() if isinstance(name, str)}:
        if not texts.isdisjoint(map(plain, row.cells)):
            return True
    elif named and filled_width(row) >= max(map(int, named.values())):
        return True
    roles = {read_heading(cell).role for cell in row.cells}
    wide = sum(map(bool, row.cells)) > 2
    measures = roles & _MEASURES or (
        wide and roles & {"site", "sender", "receiver", "sent", "network"}
    )
    return bool(roles & {"channel", "frequency"} and measures) and not _heads_a_grid(row)


def _heads_a_grid(row: Row) -> bool:
    """Whether most headings are channels. A grid may have "channel" in its corner."""
    numbered = _numbered(row)
    most = max(numbered.values(), default=0)
    return bool(most) and 2 * most >= filled_width(row) - 1 and (most > 1 or len(numbered) == 1)


def _numbered(row: Row) -> Counter[str]:
    """Count the headings with a number by what they measure: "rssi24" and "freq24" are a log's."""
    labels = map(plain, filter(is_channel_label, row.cells))
    return Counter(found[0] for label in labels if (found := _OF_A_QUANTITY.match(label)))


def _titles_a_grid(row: Row, below: Row) -> bool:
    """Whether a row says at most two things, however padded or repeated, over several channels."""
    return len({*row.cells} - {""}) < 3 and filled_width(below) > 2 and _heads_a_grid(below)
