"""What a grid and a log have in common: their cells, and the table that comes of them."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Literal, NamedTuple

from airlink.errors import InputError
from airlink.limits import MAX_NAME_LENGTH
from airlink.wording import counted
from fairband.readers.cells import is_text, number, plain
from fairband.readers.headings import MEANINGS, Role, is_percentage
from fairband.readers.sheet import Row, Sheet, Where, quoted

DELIVERED = MEANINGS["delivery"]

_LEAST_PERCENT = 2  # a delivery can pass 1 a little, by duplicates, and is then refused
_A_PERCENTAGE = re.compile(r"\d ?(?:%|percent)", re.IGNORECASE)  # as in "at 50% power"

Quantity = Literal["snr", "rssi", "delivery"]
WantedQuantity = Literal["means", "snr", "rssi"]
Direction = Literal["better", "worse"]
NamedColumns = Mapping[Role, str | int]


@dataclass(frozen=True)
class ReadingKeys:
    """The scenario's keys that say how to read a table. The reader works out those left unset."""

    wanted: WantedQuantity
    header: bool | None = None
    names: bool | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: NamedColumns = field(default_factory=dict)
    ignored: Sequence[str | int] = ()
    higher_is: Direction | None = None
    no_reading: Sequence[float] | None = None
    where: Where = field(default_factory=dict)
    one_site: str | None = None  # the name of the only site, if the scenario gives one
    by_delivery: bool = False  # a survey is to go by what arrived


class Delivery(NamedTuple):
    """What a log says was delivered, beside its levels."""

    source: str  # in words
    cells: list[list[tuple[float, float] | None]]  # the share, and of how many packets if counted

    def shares(self, sheet: Sheet) -> list[list[float | None]]:
        if gaps := sum(row.count(None) for row in self.cells):
            sheet.warn(
                f"nothing was measured for {counted(gaps, 'cell')}, whose mean is taken as 0"
            )
        return [[cell[0] if cell else 0.0 for cell in row] for row in self.cells]


@dataclass(frozen=True)
class SiteTable:
    """The values read from a file: a row per site, a column per channel, None for never heard."""

    values: list[list[float | None]]
    site_names: list[str] | None
    channel_numbers: list[int] | None
    sheet: Sheet  # has the rest of what there is to say
    meaning: str  # what the values were taken for
    quantity: Quantity | None = None  # known only if a heading names it
    over_own_noise: bool = False  # whether the file gave the noise
    receivers: list[str] | None = None  # of each site, if that is a sender and a receiver
    corrected: bool = False  # as in `Origin`
    headed_by_frequency: bool = False
    delivery: Delivery | None = None


def too_many(sheet: Sheet, row: Row, limit: int, things: str) -> InputError:
    return sheet.error(row.line, f"more than the limit of {limit} {things}. Keep those you need")


def read_mean(sheet: Sheet, row: Row, column: int, percent: bool = False) -> float:
    """Read a mean from 0 to 1, which may be written as a percentage."""
    cell = plain(row.cells[column])
    percent |= cell.endswith("%")
    if percent:  # dividing a float would change its last digit
        written = number(cell.replace(" ", ""), "%")
        mean = None if written is None else float(Decimal(repr(written)).scaleb(-2))
    else:
        mean = number(cell)
    if mean is None:
        could_be_name = column == 0 and is_text(cell)
        hint = ", or set channel.names to true if this column is names" if could_be_name else ""
        raise sheet.bad_cell(row, column, f"is not a number. Give a mean from 0 to 1{hint}")
    if not 0 <= mean <= 1:
        hint = (
            'or read levels in dB with model = "survey"' if mean < 0 else "or add % to a percentage"
        )
        raise sheet.bad_cell(row, column, f"is outside [0, 1]. Give a mean from 0 to 1, {hint}")
    return mean


def in_percent(
    sheet: Sheet, line: int, heading: str, highest: float, *, losses: bool, log: bool = False
) -> bool:
    """Whether shares are in percent, as their heading or other text says.

    If no value is over 1, then 0.5 may mean 50% or 0.5%, and for losses both are common.
    """
    headed = is_percentage(heading)
    texts = (one.text for one in sheet.remarks if is_percentage(_A_PERCENTAGE.sub("", one.text)))
    source = heading if headed else next(texts, None)
    if source and highest > (1 if headed or losses else _LEAST_PERCENT):
        sheet.explain(f"the values are in percent, as {quoted(source)} says")
        return True
    if source and 0 < highest <= 1:
        doubt = f"{quoted(source)} says percent, but no value is over 1"
        if (headed and log) or (losses and not log):
            advice = "If they are shares, take that out; if they are percentages, add % to each"
            raise sheet.error(line, f"{doubt}. {advice}")
        sheet.warn(f"{doubt}, so they were taken as shares. Add % to each if they are not")
    if percent := log and _LEAST_PERCENT < highest <= 100:
        sheet.warn(
            f"{quoted(heading)} goes up to {highest:g}, so it was read in percent. If it counts "
            "packets, name it in channel.columns as received or lost, beside sent"
        )
    return percent


def warn_of_mixed_shares(sheet: Sheet, cells: Sequence[str]) -> None:
    """Warn if only some shares have a percent sign, since a bare 1 may then mean 1%."""
    if any(cell.endswith("%") for cell in cells) and (bare := next(filter(number, cells), None)):
        sheet.warn(f"only some values end in %. The others, such as {bare}, were taken as shares")


def site_name(sheet: Sheet, row: Row, column: int) -> str:
    name = unicodedata.normalize("NFC", " ".join(row.cells[column].split()))
    if not name:
        raise sheet.bad_cell(row, column, "needs a site name")
    if len(name) > MAX_NAME_LENGTH:
        raise sheet.bad_cell(row, column, f"is over {MAX_NAME_LENGTH} characters. Shorten the name")
    if any(unicodedata.category(character) == "Cc" for character in name):
        raise sheet.bad_cell(
            row, column, "holds a control character. Retype the name, or set channel.encoding"
        )
    return name
