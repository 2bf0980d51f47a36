"""Reads a grid: a table with a row for each site and a column for each channel."""

import re

from airlink.errors import InputError
from airlink.limits import MAX_CHANNELS, MAX_NODES
from fairband.readers import direction
from fairband.readers.cells import channel_number, is_text, is_value, number, plain, words
from fairband.readers.frequencies import is_channel_label, read_channels
from fairband.readers.grid.layout import GridLayout, Unit, find_layout
from fairband.readers.headings import MEANINGS, is_percentage, read_heading
from fairband.readers.marks import read_levels
from fairband.readers.sheet import Remark, Row, Sheet, quoted
from fairband.readers.values import (
    DELIVERED,
    ReadingKeys,
    SiteTable,
    in_percent,
    read_mean,
    site_name,
    too_many,
    warn_of_mixed_shares,
)

_SPLIT_DECIMAL = re.compile(r"-(?:[3-9]|1\d)\d,\d+")
_BRACKETED = re.compile(r"[(\[](.*)[)\]]")
_QUANTITY = re.compile("(rssi|snr)", re.IGNORECASE)

Values = list[list[float | None]]


def read_grid(sheet: Sheet, rows: list[Row], keys: ReadingKeys) -> SiteTable:
    """Read the values among these rows, which may also hold titles, a header and remarks."""
    kind: Unit = "means" if keys.wanted == "means" else "db"
    layout = find_layout(sheet, rows, kind, keys.header, keys.names)
    header, names_at = layout.header, layout.name_column
    corner = header.cells[names_at] if header and names_at is not None else ""
    if header and read_heading(corner).role == "time" and not keys.names:
        raise sheet.error(
            header.line,
            f"{quoted(corner)} heads times, as in a scan of noise, but each row must be a site. "
            f"{direction.INTERFERERS}. If the rows are sites, set channel.names to true",
        )
    if len(layout.body) > MAX_NODES:
        raise too_many(sheet, layout.body[MAX_NODES], MAX_NODES, "sites, one to a row")
    channels = _channel_numbers(sheet, layout)
    columns = list(channels.values()) if channels else layout.columns
    if len(columns) > MAX_CHANNELS:
        raise too_many(sheet, layout.body[0], MAX_CHANNELS, "channels")
    # What the header says of the values, apart from naming the sites and the channels.
    said = [] if read_heading(corner).role == "site" else [corner]
    if header:
        said += [_without_channel(header.cells[c]) for c in columns]
    said = [text for text in dict.fromkeys(said) if is_text(text)]
    headings = [Remark(header.line, text, "title") for text in said] if header else []
    remedy = 'If they are {}, set channel.higher_is to "worse"'
    if not keys.higher_is and kind == "db":
        direction.check_levels(sheet, headings, remedy.format("path losses"))
    elif not keys.higher_is:
        direction.check_shares(sheet, headings, remedy.format("shares that were lost or busy"))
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
    meaning = DELIVERED if keys.wanted == "means" else MEANINGS[keys.wanted]
    if keys.higher_is == "worse":
        meaning = "the share of packets lost" if kind == "means" else "path losses in dB"
    _describe(sheet, layout)
    by_frequency = header is not None and any(
        channel_number(header.cells[column]) is None for column in channels.values()
    )
    return SiteTable(
        values,
        names,
        list(channels) or None,
        sheet,
        f"the values{f' under {quoted(*said)}' * bool(said)} were taken for {meaning}",
        "rssi" if kind == "db" and _says_rssi(sheet, said, layout.body, columns) else None,
        headed_by_frequency=by_frequency,
    )


def _says_rssi(sheet: Sheet, headings: list[str], body: list[Row], columns: list[int]) -> bool:
    """Whether a heading, a whole title or the unit of the cells says that the levels are RSSI."""
    titles = [remark.text for remark in sheet.remarks if remark.kind == "title"]
    return all(plain(body[0].cells[column]).endswith("dbm") for column in columns) or any(
        read_heading(text) == ("rssi", True) or plain(text) == "dbm" for text in headings + titles
    )


def _without_channel(heading: str) -> str:
    """Return "PER" for "ch11 (PER)", and "rssi" for "rssi_11"."""
    if is_channel_label(heading):
        found = _BRACKETED.search(heading) or _QUANTITY.search(heading)
        return found[1] if found else ""
    return re.sub(r"\d+", "", heading).strip(" _")


def _levels(sheet: Sheet, layout: GridLayout, columns: list[int], keys: ReadingKeys) -> Values:
    places = [(row, column) for row in layout.body for column in columns]
    levels = read_levels(sheet, places, range(len(places)), keys)
    return [levels[at : at + len(columns)] for at in range(0, len(levels), len(columns))]


def _means(sheet: Sheet, layout: GridLayout, columns: list[int], keys: ReadingKeys) -> Values:
    body, header = layout.body, layout.header
    heading = ""
    if header and all(is_percentage(header.cells[column]) for column in columns):
        heading = header.cells[columns[0]]
    elif header and layout.name_column is not None:
        sheet.remark(Remark(header.line, header.cells[layout.name_column]), quote=False)
    highest = max(number(row.cells[column]) or 0 for row in body for column in columns)
    line = (header or body[0]).line
    percent = in_percent(sheet, line, heading, highest, losses=keys.higher_is == "worse")
    if not percent:
        warn_of_mixed_shares(sheet, [row.cells[column] for row in body for column in columns])
    return [[read_mean(sheet, row, column, percent) for column in columns] for row in body]


def _choice_of_columns(header: Row) -> str:
    return (
        f"each row is a measurement, choose among {quoted(*header.cells)} with "
        "channel.columns.site, .channel or .frequency, and channel.columns.snr, .rssi, .delivery "
        "or .loss"
    )


def _describe(sheet: Sheet, layout: GridLayout) -> None:
    sites = "no column names the sites"
    if layout.name_column is not None:
        sites = f"column {layout.name_column + 1} names the sites"
    heading = f"line {layout.header.line} is the header" if layout.header else "there is no header"
    sheet.explain(f"a row per site; {heading}, and {sites}")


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
    numbers, unit = read_channels([header.cells[column] for column in layout.columns])
    found = {column: numbers[header.cells[column]] for column in layout.columns}
    if unit:
        sheet.explain(f"the headings are frequencies, and channels are numbered in {unit}")
    if all(channel is None for channel in found.values()):
        for column, label in enumerate(header.cells):
            if read_heading(label).role in ("channel", "frequency") and all(
                is_channel_label(row.cells[column]) for row in layout.body
            ):
                raise sheet.error(
                    header.line,
                    "the channels run down this column. Give a row per site and a column per "
                    f"channel or, if {_choice_of_columns(header)}",
                    column,
                )
        sheet.warn(f"line {header.line} was taken as a header, but gives no channel numbers")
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
            texts = dict.fromkeys(cells)
            sheet.leave_out(header, column, texts)
            sheet.remark_column(column, texts)
            if not any(map(is_value, cells)):  # or else it speaks only of those
                sheet.remark(Remark(f"column {column + 1}", label), quote=False)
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
                row,
                column,
                f"also names the site on line {lines[name]}. Give each its own name, or "
                "keep only some rows with channel.where",
            )
        if name.lower() == "site" and row is not layout.body[0]:
            raise sheet.bad_cell(
                row, column, "looks like a header inside the table. Remove the rows above it"
            )
        lines[name] = row.line
    return list(lines)
