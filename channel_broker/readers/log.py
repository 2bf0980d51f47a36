"""Reads a log with a row per measurement into a table with a row per site."""

from collections import defaultdict
from collections.abc import Iterator
from statistics import fmean

from airlink.limits import MAX_CHANNELS, MAX_NAME_LENGTH, MAX_NODES
from channel_broker.readers.cells import (
    Row,
    Sheet,
    channel_number,
    counted,
    is_missing,
    number,
    words,
)
from channel_broker.readers.columns import ColumnChooser, NamedColumns, WantedQuantity
from channel_broker.readers.frequencies import as_channels, kilohertz
from channel_broker.readers.headings import Role, hertz_unit, is_percentage
from channel_broker.readers.values import Quantity, SiteTable, read_mean, site_name, too_many

_ROLE_DESCRIPTIONS = {
    "site": "the site",
    "sender": "the sender",
    "receiver": "the receiver, so that each pair is a site",
    "channel": "the channel",
    "snr": "the SNR of the wanted signal in dB, so higher is better",
    "rssi": "the level of the wanted signal in dBm, so higher is better",
    "noise": "the noise in dBm, which is taken from that level",
    "delivery": "the share of packets delivered, which is the mean reward",
}
_MEASURES: tuple[Quantity, ...] = ("snr", "rssi", "delivery")
_NO_NOISE_READING = ("-127", "-128")

Cells = dict[tuple[str, int], list[float]]


def read_log(
    sheet: Sheet, header: Row, below: Iterator[Row], named: NamedColumns, wanted: WantedQuantity
) -> SiteTable:
    """Read the rows under `header`, and average those of the same site and channel."""
    rows = list(sheet.records(header, below))
    if not rows:
        raise sheet.error(header.line, "no row follows the header. Add a row per measurement")
    columns = ColumnChooser(sheet, header, rows, named, wanted)
    chosen = columns.chosen
    quantity = next(role for role in _MEASURES if role in chosen)
    channels, unit = _channels(sheet, header, rows, chosen)
    sites = _sites(sheet, rows, chosen)
    for labels, limit, things in (
        (sites, MAX_NODES, "sites"),
        (channels, MAX_CHANNELS, "channels"),
    ):
        seen: set[object] = set()
        for row, label in zip(rows, labels, strict=True):
            seen.add(label)
            if len(seen) > limit:
                raise too_many(sheet, row, limit, things)

    def gathered(role: Role) -> Cells:
        column, cells = chosen[role], defaultdict(list)
        percent = role == "delivery" and _in_percent(sheet, header, rows, column)
        for row, site, channel in zip(rows, sites, channels, strict=True):
            if role == "noise" and row.cells[column] in _NO_NOISE_READING:
                problem = "looks like a radio's mark for no reading. Write - for that"
                raise sheet.bad_cell(row, column, f"{problem}, or add .0 to a real level")
            if role != "delivery":
                value = sheet.decibels(row, column)
            else:
                value = (
                    None
                    if is_missing(row.cells[column])
                    else read_mean(sheet, row, column, percent)
                )
            if value is not None:
                cells[site, channel].append(value)
        sheet.refuse_placeholder_levels()
        return cells

    measured = gathered(quantity)
    if repeats := sum(len(values) > 1 for values in measured.values()):
        in_db = "" if quantity == "delivery" else " in dB"
        sheet.note(f"averaged repeated measurements{in_db}, for {counted(repeats, 'cell')}")
    means = {cell: fmean(values) for cell, values in measured.items()}
    over_noise = quantity == "rssi" and "noise" in chosen
    if over_noise:
        noise = gathered("noise")
        for row, cell in zip(rows, zip(sites, channels, strict=True), strict=True):
            if cell in means and cell not in noise:
                raise sheet.bad_cell(
                    row, chosen["noise"], "needs the noise, for this site and channel"
                )
        means = {cell: level - fmean(noise[cell]) for cell, level in means.items()}

    names, numbers = list(dict.fromkeys(sites)), sorted(set(channels))
    spellings: dict[str, str] = {}
    for name in names:
        if (first := spellings.setdefault(" ".join(words(name)) or name, name)) != name:
            sheet.note(f"{first!r} and {name!r} were taken as two sites")
    absent = 0.0 if quantity == "delivery" else None
    if quantity == "delivery" and (gaps := len(names) * len(numbers) - len(means)):
        sheet.note(f"nothing was measured for {counted(gaps, 'cell')}, whose mean is taken as 0")
    _describe(sheet, columns, unit)
    values = [[means.get((name, channel), absent) for channel in numbers] for name in names]
    return SiteTable(
        values,
        names,
        numbers,
        sheet.notes(),
        "snr" if over_noise else quantity,
        over_own_noise=over_noise,
        of_pairs="receiver" in chosen,
    )


def _in_percent(sheet: Sheet, header: Row, rows: list[Row], column: int) -> bool:
    """Whether the column holds percentages. Raises InputError if its values belie its heading."""
    if not is_percentage(header.cells[column]):
        return False
    if 0 < max(number(row.cells[column]) or 0 for row in rows) <= 1:
        raise sheet.bad_cell(
            header,
            column,
            "says percent, but no value is over 1. If they are shares, take that out of the "
            "heading; if they are percentages, add % to each",
        )
    return True


def _sites(sheet: Sheet, rows: list[Row], chosen: dict[Role, int]) -> list[str]:
    """Return the site of each row. A sender and a receiver are joined as "sender-receiver"."""
    ends = [chosen[role] for role in ("site", "sender", "receiver") if role in chosen]
    known: dict[tuple[str, ...], str] = {}
    meanings: dict[str, list[str]] = {}
    for row in rows:
        if (cells := tuple(row.cells[column] for column in ends)) not in known:
            parts = [site_name(sheet, row, column) for column in ends]
            known[cells] = name = "-".join(parts)
            if len(name) > MAX_NAME_LENGTH or meanings.setdefault(name, parts) != parts:
                problem = f"makes the link {name[:80]!r}, which is too long or another's name"
                raise sheet.bad_cell(row, ends[-1], f"{problem}. Shorten or change it")
    return [known[tuple(row.cells[column] for column in ends)] for row in rows]


def _channels(
    sheet: Sheet, header: Row, rows: list[Row], chosen: dict[Role, int]
) -> tuple[list[int], str | None]:
    """Return the channel of each row, and the unit of those numbers if they are frequencies."""
    column = chosen["channel"] if "channel" in chosen else chosen["frequency"]
    first_rows = {row.cells[column]: row for row in reversed(rows)}
    numbers = {cell: channel_number(cell) for cell in first_rows}
    unit, unread = None, [cell for cell, found in numbers.items() if found is None]
    if "channel" not in chosen or unread:
        stated = hertz_unit(header.cells[column])
        frequencies = {cell: kilohertz(cell, stated) for cell in first_rows}
        plain_numbers = [n for n in numbers.values() if n is not None and n < 100]
        if "channel" not in chosen or not plain_numbers:
            unread = [cell for cell, found in frequencies.items() if found is None]
        if unread:
            row = min((first_rows[cell] for cell in unread), key=lambda row: row.line)
            raise sheet.bad_cell(
                row, column, "is not a channel. Write it like 11, ch11 or 2405 MHz"
            )
        called, unit = as_channels(filter(None, frequencies.values()))
        numbers = {cell: called[found] for cell, found in frequencies.items() if found}
    return [numbers[row.cells[column]] or 0 for row in rows], unit


def _describe(sheet: Sheet, columns: ColumnChooser, unit: str | None) -> None:
    how = _ROLE_DESCRIPTIONS | (
        {}
        if unit is None
        else dict.fromkeys(("channel", "frequency"), f"the channel, which results name in {unit}")
    )
    for role, column in sorted(columns.chosen.items(), key=lambda pair: pair[1]):
        sheet.explain(f"{columns.label(column)} is {how[role]}")
    if unused := columns.unused():
        sheet.explain(f"not used: {', '.join(map(columns.label, unused[:20]))}")
