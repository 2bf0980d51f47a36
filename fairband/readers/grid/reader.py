"""Reads a grid: a table with a row for each site and a column for each channel."""

import re

from airlink.errors import InputError
from airlink.limits import MAX_CHANNELS, MAX_NODES
from fairband.readers.cells import channel_number, is_text, is_value, number, words
from fairband.readers.grid.layout import GridLayout, Unit, find_layout
from fairband.readers.meaning.frequencies import as_channels, kilohertz
from fairband.readers.meaning.headings import is_percentage, read_heading
from fairband.readers.meaning.marks import read_levels
from fairband.readers.meaning.remarks import (
    check_direction,
    in_percent,
    note_remarks_on_losses,
)
from fairband.readers.sheet import Remark, Row, Sheet, quoted
from fairband.readers.values import (
    ReadingKeys,
    SiteTable,
    note_mixed_shares,
    read_mean,
    site_name,
    too_many,
)

_MEANINGS = {
    ("means", "better"): "mean rewards",
    ("means", "worse"): "shares that were lost, so that a mean reward is 1 less such a share",
    ("db", "better"): "levels of the wanted signal, so higher is better",
    ("db", "worse"): "path losses, which give the levels of a sender of 0 dBm",
}
_SPLIT_DECIMAL = re.compile(r"-(?:[3-9]|1\d)\d,\d+")

Values = list[list[float | None]]


def read_grid(sheet: Sheet, rows: list[Row], keys: ReadingKeys) -> SiteTable:
    """Read the values among these rows, which may also hold titles, a header and remarks."""
    kind: Unit = "means" if keys.wanted == "means" else "db"
    layout = find_layout(sheet, rows, kind, keys.header, keys.names)
    if len(layout.body) > MAX_NODES:
        raise too_many(sheet, layout.body[MAX_NODES], MAX_NODES, "sites")
    channels = _channel_numbers(sheet, layout)
    columns = list(channels.values()) if channels else layout.columns
    if len(columns) > MAX_CHANNELS:
        raise too_many(sheet, layout.body[0], MAX_CHANNELS, "channels")
    header, higher_is = layout.header, keys.higher_is
    if not higher_is:
        corner = [] if layout.name_column is None else [layout.name_column]
        headings = [header.cells[column] for column in (*corner, *columns)] if header else []
        check_direction(sheet, header.line if header else 0, headings, levels=kind == "db")
        if kind == "db":
            note_remarks_on_losses(sheet)
    try:
        if layout.header is None:
            _refuse_split_decimals(sheet, layout)
        read = _levels if kind == "db" else _means
        values = read(sheet, layout, columns, keys)
        names = _site_names(sheet, layout)
    except InputError as error:
        if channels or layout.header is None:
            raise
        raise InputError(f"{error} If {_choice_of_columns(layout.header)}.") from None
    if higher_is == "worse":
        values = _reversed(sheet, layout, values, kind)
    _describe(sheet, layout, columns, _MEANINGS[kind, higher_is or "better"])
    by_frequency = layout.header is not None and any(
        channel_number(layout.header.cells[column]) is None for column in channels.values()
    )
    return SiteTable(
        values, names, list(channels) or None, sheet.notes(), headed_by_frequency=by_frequency
    )


def _levels(sheet: Sheet, layout: GridLayout, columns: list[int], keys: ReadingKeys) -> Values:
    places = [(row, column) for row in layout.body for column in columns]
    levels = read_levels(sheet, places, range(len(places)), keys)
    return [levels[at : at + len(columns)] for at in range(0, len(levels), len(columns))]


def _means(sheet: Sheet, layout: GridLayout, columns: list[int], keys: ReadingKeys) -> Values:
    body, header = layout.body, layout.header
    heading = None
    if header and all(is_percentage(header.cells[column]) for column in columns):
        heading = Remark(header.line, header.cells[columns[0]], is_title=True)
    elif header and layout.name_column is not None:
        sheet.remark(header.line, header.cells[layout.name_column], is_title=True)
    highest = max(number(row.cells[column]) or 0 for row in body for column in columns)
    # Losses under 1% are common, and deliveries under 1% are not.
    percent = in_percent(sheet, heading, highest, must_ask=keys.higher_is == "worse")
    if not percent:
        note_mixed_shares(sheet, [row.cells[column] for row in body for column in columns])
    return [[read_mean(sheet, row, column, percent) for column in columns] for row in body]


def _reversed(sheet: Sheet, layout: GridLayout, values: Values, kind: Unit) -> Values:
    """Turn shares that were lost into shares delivered, and path losses into levels."""
    for row, cells in zip(layout.body, values, strict=True):
        if any(cell is not None and cell < 0 for cell in cells):
            raise sheet.error(
                row.line,
                "no path loss is negative. Levels of noise say nothing of a link's own signal, so "
                "give busy channels as [[channel.interferers]]",
            )
    top = 1 if kind == "means" else 0
    return [[None if cell is None else round(top - cell, 12) for cell in row] for row in values]


def _choice_of_columns(header: Row) -> str:
    return (
        f"each row is a measurement, choose among {quoted(*header.cells)} with "
        "channel.columns.site, .channel or .frequency, and channel.columns.snr, .rssi, .delivery "
        "or .loss"
    )


def _describe(sheet: Sheet, layout: GridLayout, columns: list[int], what: str) -> None:
    sites = "no column names the sites"
    if layout.name_column is not None:
        sites = f"column {layout.name_column + 1} names the sites"
    heading = f"line {layout.header.line} is the header" if layout.header else "there is no header"
    sheet.explain(f"a row per site; {heading}, and {sites}")
    first, last = columns[0] + 1, columns[-1] + 1
    span = f"columns {first} to {last}" + " that are channels" * (last - first >= len(columns))
    sheet.explain(f"{span} hold {what}")


def _refuse_split_decimals(sheet: Sheet, layout: GridLayout) -> None:
    """Catch "-70,5,-81,2", where the comma is both the decimal mark and the delimiter."""
    for row in layout.body:
        cells = [row.cells[column] for column in layout.columns]
        pairs = zip(cells[::2], cells[1::2], strict=False)
        if len(cells) % 2 or not all(_SPLIT_DECIMAL.fullmatch(",".join(pair)) for pair in pairs):
            return
    raise sheet.error(
        layout.body[0].line,
        "commas seem to be both decimal marks and delimiters. Use decimal points, or "
        "semicolons between cells",
    )


def _channel_numbers(sheet: Sheet, layout: GridLayout) -> dict[int, int]:
    """Map each channel number in the header to its column."""
    header = layout.header
    if header is None:
        return {}
    found = {column: channel_number(header.cells[column]) for column in layout.columns}
    frequencies = {c: kilohertz(header.cells[c]) for c in layout.columns}
    named_by_number = any(channel is not None and channel < 100 for channel in found.values())
    if not named_by_number and any(frequencies[c] and found[c] is None for c in layout.columns):
        called, unit = as_channels(filter(None, frequencies.values()))
        found = {column: called.get(frequency or 0) for column, frequency in frequencies.items()}
        sheet.explain(f"the headings are frequencies, and channels are numbered in {unit}")
    if all(channel is None for channel in found.values()):
        for column, label in enumerate(header.cells):
            if read_heading(label).role in ("channel", "frequency") and all(
                channel_number(row.cells[column]) is not None or kilohertz(row.cells[column])
                for row in layout.body
            ):
                raise sheet.error(
                    header.line,
                    "the channels run down this column. Give a row per site and a column per "
                    f"channel or, if {_choice_of_columns(header)}",
                    column,
                )
        sheet.note(f"line {header.line} was taken as a header, but gives no channel numbers")
        return {}
    columns: dict[int, int] = {}
    for column, channel in found.items():
        label = header.cells[column]
        cells = [row.cells[column] for row in layout.body]
        is_remark = is_text(label) and "".join(words(label)).isalpha()
        if channel in columns:
            raise sheet.bad_cell(header, column, "repeats a channel. Give each channel one column")
        if channel is not None:
            columns[channel] = column
        elif is_remark or not any(cells):
            sheet.note(f"ignored column {column + 1} ({label[:40]!r}), which is not a channel")
            sheet.remark_column(column, cells)
            if not any(map(is_value, cells)):  # or else it speaks only of those
                sheet.remark(f"column {column + 1}", label)
        else:  # more likely a channel with a typo than a remark
            raise sheet.bad_cell(
                header, column, "is not a channel. Head it like 11 or ch11, or remove the column"
            )
    return columns


def _site_names(sheet: Sheet, layout: GridLayout) -> list[str] | None:
    column = layout.name_column
    if column is None:
        return None
    lines: dict[str, int] = {}
    for row in layout.body:
        name = site_name(sheet, row, column)
        if name in lines:
            raise sheet.bad_cell(
                row, column, f"also names the site on line {lines[name]}. Give each its own name"
            )
        if name.lower() == "site" and row is not layout.body[0]:
            raise sheet.bad_cell(
                row, column, "looks like a header inside the table. Remove the rows above it"
            )
        lines[name] = row.line
    return list(lines)
