"""Gives each row of a log its site and its channel."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from airlink.limits import MAX_CHANNELS, MAX_NAME_LENGTH, MAX_NODES
from fairband.readers.cells import GROUPED_DIGITS, is_missing, number
from fairband.readers.frequencies import hertz_unit, read_channels
from fairband.readers.headings import Role
from fairband.readers.log.columns import Columns
from fairband.readers.sheet import Row, Sheet
from fairband.readers.values import ReadingKeys, site_name, too_many

T = TypeVar("T")
Cell = tuple[str, int]  # a site and a channel


class Outcome(NamedTuple):
    """What became of a row's packets. A share without a count is of one packet."""

    arrived: float
    sent: float


class Log:
    """The rows of a log, the roles of its columns, and the cell that each row belongs to."""

    def __init__(self, sheet: Sheet, header: Row, rows: list[Row], keys: ReadingKeys) -> None:
        self.sheet, self.header, self.rows, self.keys = sheet, header, rows, keys
        self._texts: dict[int, dict[str, None]] = {}
        self.columns = Columns(sheet, header, rows, keys)
        channels, self.frequency_unit = _channels(sheet, header, rows, self.columns.chosen)
        sites = _sites(sheet, rows, self.columns.chosen, keys.one_site)
        self.cells = list(zip(sites, channels, strict=True))
        self.sites = _distinct(sheet, rows, sites, MAX_NODES, "sites")
        self.channels = sorted(_distinct(sheet, rows, channels, MAX_CHANNELS, "channels"))

    def receivers(self) -> list[str] | None:
        """The receiver of each site, if a column names it."""
        if (column := self.columns.chosen.get("receiver")) is None:
            return None
        rows = {site: row for (site, _), row in zip(self.cells, self.rows, strict=True)}
        return [site_name(self.sheet, rows[site], column) for site in self.sites]

    def as_table(self, values: Mapping[Cell, T]) -> list[list[T | None]]:
        """Arrange values with a row for each site and a column for each channel."""
        return [[values.get((site, channel)) for channel in self.channels] for site in self.sites]

    def texts(self, column: int) -> dict[str, None]:
        """The different cells of a column, as they first appear."""
        if column not in self._texts:
            self._texts[column] = dict.fromkeys(row.cells[column] for row in self.rows)
        return self._texts[column]

    def each(self, columns: list[int], read: Callable[[Row], T]) -> list[T | None]:
        """By row: what `read` makes of these columns, or None if one of them has no measurement."""
        keys = [
            *zip(*([row.cells[column] for row in self.rows] for column in columns), strict=True)
        ]
        known: dict[tuple[str, ...], T | None] = {}  # the same few cells recur
        for row, cells in zip(self.rows, keys, strict=True):
            if cells not in known:
                known[cells] = None if any(map(is_missing, cells)) else read(row)
        return [known[cells] for cells in keys]

    def highest(self, column: int) -> float:
        return max(number(text) or 0 for text in self.texts(column))

    def varies_in_a_cell(self, column: int) -> bool:
        texts = (row.cells[column] for row in self.rows)
        return len(set(zip(self.cells, texts, strict=True))) > len(set(self.cells))

    def label(self, columns: Mapping[Role, int]) -> str:
        return " with ".join(map(self.columns.label, columns.values()))

    def shares(self, outcomes: Sequence[Outcome | None]) -> dict[Cell, tuple[float, float]]:
        """For each site and channel: the share that was delivered, and of how many packets."""
        found = defaultdict(list)
        for cell, outcome in zip(self.cells, outcomes, strict=True):
            if outcome and outcome.sent:
                found[cell].append(outcome)
        totals = {cell: map(math.fsum, zip(*rows, strict=True)) for cell, rows in found.items()}
        return {cell: (arrived / sent, sent) for cell, (arrived, sent) in totals.items()}

    def doubt_the_losses(self, line: int, doubt: str) -> None:
        """Stop if the means would rest on the doubt. Beside levels, a warning is enough."""
        if not self.columns.level:
            raise self.sheet.error(line, doubt)
        self.sheet.warn(doubt)


def _distinct(sheet: Sheet, rows: list[Row], labels: list[T], limit: int, things: str) -> list[T]:
    seen: dict[T, None] = {}
    for row, label in zip(rows, labels, strict=True):
        seen[label] = None
        if len(seen) > limit:
            raise too_many(sheet, row, limit, things)
    return list(seen)


def _sites(sheet: Sheet, rows: list[Row], chosen: dict[Role, int], only: str | None) -> list[str]:
    """Return the site of each row. A sender and a receiver are joined as "sender-receiver"."""
    ends = [chosen[role] for role in ("site", "sender", "receiver") if role in chosen]
    known: dict[tuple[str, ...], str] = {(): only} if only else {}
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
    numbers, unit = read_channels(
        {row.cells[column] for row in rows},
        frequencies="channel" not in chosen,
        unit=hertz_unit(header.cells[column]),
    )
    channels = []
    for row in rows:
        if (channel := numbers[row.cells[column]]) is None:
            problem = "is not a channel. Write it like 11, ch11 or 2405 MHz"
            if GROUPED_DIGITS.fullmatch(row.cells[column]):
                problem = "has a thousands separator. Write it in digits alone"
            raise sheet.bad_cell(row, column, problem)
        channels.append(channel)
    return channels, unit
