"""Reads a log with a row per measurement into a table with a row per site.

Every column is used, or known not to matter, or named in a question or a warning.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator
from itertools import compress
from statistics import fmean
from typing import TypeVar

from airlink.limits import MAX_CHANNELS, MAX_NAME_LENGTH, MAX_NODES
from airlink.wording import counted
from channel_broker.readers.cells import channel_number, decibels, is_missing, words
from channel_broker.readers.log.columns import ColumnChooser
from channel_broker.readers.log.losses import Losses, missing_share, read_losses
from channel_broker.readers.meaning.frequencies import as_channels, kilohertz
from channel_broker.readers.meaning.headings import KINDS, Role, hertz_unit, read_heading
from channel_broker.readers.meaning.marks import could_be_mark, read_levels
from channel_broker.readers.meaning.remarks import check_direction
from channel_broker.readers.sheet import Row, Sheet
from channel_broker.readers.values import Delivery, ReadingKeys, SiteTable, site_name, too_many

_AGREEMENT = 0.02  # between two records of losses

T = TypeVar("T")
Cell = tuple[str, int]  # a site and a channel


def read_log(sheet: Sheet, header: Row, below: Iterator[Row], keys: ReadingKeys) -> SiteTable:
    """Read the rows under `header`, and average those of the same site and channel."""
    rows = list(sheet.records(header, below))
    if not rows:
        raise sheet.error(header.line, "no row follows the header. Add a row per measurement")
    return _Log(sheet, header, rows, keys).table()


class _Log:
    def __init__(self, sheet: Sheet, header: Row, rows: list[Row], keys: ReadingKeys) -> None:
        self._sheet, self._header, self._rows, self._keys = sheet, header, rows, keys
        self._columns = columns = ColumnChooser(sheet, header, rows, keys)
        channels, self._unit = _channels(sheet, header, rows, columns.chosen)
        self._sites = _sites(sheet, rows, columns.chosen)
        self._cells = list(zip(self._sites, channels, strict=True))
        self._names = _distinct(sheet, rows, self._sites, MAX_NODES, "sites")
        self._numbers = sorted(_distinct(sheet, rows, channels, MAX_CHANNELS, "channels"))
        self._losses = read_losses(sheet, header, rows, columns)

    def table(self) -> SiteTable:
        level, chosen = self._columns.level, self._columns.chosen
        if not (level or self._losses):
            raise self._columns.ask_for_measure()
        self._check_direction()
        over_noise = level == "rssi" and "noise" in chosen
        sources, records = self._records()
        values = self._levels(level) if level else self._shares(sources, records)
        self._describe()
        return SiteTable(
            values,
            self._names,
            self._numbers,
            self._sheet.notes(),
            "snr" if over_noise else level or "delivery",
            over_own_noise=over_noise,
            of_pairs="receiver" in chosen,
            delivery=self._delivery(sources, records) if level and records else None,
        )

    def _check_direction(self) -> None:
        """Unless the measure's own heading settles it, the titles have a say too."""
        sheet, level = self._sheet, self._columns.level
        if self._keys.higher_is == "worse":
            raise sheet.error(
                self._header.line,
                "channel.higher_is is for a row per site. In a log, name a column of losses with "
                "channel.columns.loss",
            )
        role: Role = level or next(iter(self._losses[0].columns))
        if role in ("snr", "rssi", "delivery") and not self._keys.higher_is:
            heading = self._header.cells[self._columns.chosen[role]]
            if read_heading(heading)[:2] != (role, True):
                check_direction(sheet, self._header.line, [heading], levels=bool(level), log=True)

    def _records(self) -> tuple[list[str], list[Losses]]:
        """Every record of losses, in which a row without a level counts as lost, and its source."""
        columns, losses = self._columns, self._losses
        sources = list(map(self._label, losses))
        roles: list[Role] = [columns.level or "rssi", "rssi", "snr"]
        levels = [column for role in roles for column in columns.of_role(role)]
        if not levels:
            return sources, losses
        silent = [
            self._lacks_a_level(row, *levels) and not any(one.has_arrived(at) for one in losses)
            for at, row in enumerate(self._rows)
        ]
        known = map(self._is_lost, compress(range(len(silent)), silent))
        # Without any other record, a cell whose rows all lack a level was only never heard.
        mixed = len(set(zip(self._cells, silent, strict=True))) > len(set(self._cells))
        if all(known) or all(silent) or not (mixed or losses):
            return sources, losses
        if not columns.level and all(one.is_of_bursts for one in losses):
            self._sheet.note(
                f"rows with no level and no value in {sources[0]} were left out, as not measured. "
                "If all their packets were lost, write that there"
            )
            return sources, losses
        sources.append(f"the rows that have no level in {columns.label(levels[0])}")
        losses = losses or [Losses({}, [None] * len(silent), counts=True)]
        return sources, [one.with_silent_rows(silent) for one in losses]

    def _shares(self, sources: list[str], records: list[Losses]) -> list[list[float | None]]:
        """The first record of losses is the measure, and any other must agree with it."""
        first, *others = records
        for silent_rows in sources[len(records) :]:
            self._sheet.note(f"{silent_rows} were counted as lost")
        shares = {cell: share for cell, (share, _) in first.by_cell(self._cells).items()}
        for other in others:
            theirs = other.by_cell(self._cells).items()
            if any(
                abs(share - shares.get(cell, share)) > _AGREEMENT for cell, (share, _) in theirs
            ):
                self._sheet.note(
                    f"{self._label(other)} disagrees with {self._label(first)}, which was used"
                )
        known = [cell for cell, row in zip(self._cells, first.rows, strict=True) if row]
        if not first.counts:
            self._note_repeats(Counter(known).values(), "")
        if gaps := len(self._names) * len(self._numbers) - len(shares):
            self._sheet.note(
                f"nothing was measured for {counted(gaps, 'cell')}, whose mean is taken as 0"
            )
        return [[shares.get((name, n), 0.0) for n in self._numbers] for name in self._names]

    def _levels(self, level: Role) -> list[list[float | None]]:
        chosen, measured = self._columns.chosen, self._readings(level)
        self._note_repeats(map(len, measured.values()), " in dB")
        means = {cell: fmean(values) for cell, values in measured.items()}
        if level == "rssi" and "noise" in chosen:
            noise = self._readings("noise")
            for row, cell in zip(self._rows, self._cells, strict=True):
                if cell in means and cell not in noise:
                    problem = "needs the noise, for this site and channel"
                    raise self._sheet.bad_cell(row, chosen["noise"], problem)
            means = {cell: mean - fmean(noise[cell]) for cell, mean in means.items()}
        return [[means.get((name, n)) for n in self._numbers] for name in self._names]

    def _readings(self, role: Role) -> dict[Cell, list[float]]:
        """The levels of each cell. Those of lost packets count only where it has no others."""
        column = self._columns.chosen[role]
        readings, of_lost = defaultdict(list), defaultdict(list)
        places, cells = [], []
        for at, (row, cell) in enumerate(zip(self._rows, self._cells, strict=True)):
            if role == "noise" or not self._is_lost(at):
                places.append((row, column))
                cells.append(cell)
            elif (level := self._written_level(row, column)) and not could_be_mark(level):
                of_lost[cell].append(level)
        levels = read_levels(self._sheet, places, cells, self._keys, noise=role == "noise")
        for cell, level in zip(cells, levels, strict=True):
            if level is not None:
                readings[cell].append(level)
        return of_lost | readings

    def _is_lost(self, at: int) -> bool:
        return any(one.is_lost(at) for one in self._losses)

    def _lacks_a_level(self, row: Row, column: int, *others: int) -> bool:
        """Whether the column marks "no reading", or is empty with no level in the others."""
        if is_missing(row.cells[column]):
            levels = (self._written_level(row, other) for other in others)
            return all(level is None or could_be_mark(level) for level in levels)
        return self._written_level(row, column) is None

    def _written_level(self, row: Row, column: int) -> float | None:
        level = decibels(row.cells[column])
        return None if level in (self._keys.no_reading or ()) else level

    def _delivery(self, sources: list[str], losses: list[Losses]) -> Delivery:
        """The least that any record says was delivered."""
        records = [one.by_cell(self._cells) for one in losses]
        least = [
            [
                min((r[name, n] for r in records if (name, n) in r), default=None)
                for n in self._numbers
            ]
            for name in self._names
        ]
        return Delivery(" and ".join(sources), least)

    def _note_repeats(self, readings: Iterable[int], unit: str) -> None:
        if repeats := sum(count > 1 for count in readings):
            self._sheet.note(
                f"averaged repeated measurements{unit}, for {counted(repeats, 'cell')}"
            )

    def _label(self, losses: Losses) -> str:
        return " with ".join(map(self._columns.label, losses.columns.values()))

    def _describe(self) -> None:
        sheet, columns = self._sheet, self._columns
        spellings: dict[str, str] = {}
        for name in self._names:
            if (first := spellings.setdefault(" ".join(words(name)) or name, name)) != name:
                sheet.note(f"{first!r} and {name!r} were taken as two sites")
        used = {column: role for role, column in columns.chosen.items()}
        used |= {column: role for one in self._losses for role, column in one.columns.items()}
        for column, role in sorted(used.items()):
            meaning = KINDS[role].meaning
            if self._unit and KINDS[role].group == "channel":
                meaning += f", which results name in {self._unit}"
            sheet.explain(f"{columns.label(column)} is {meaning}")
        if unused := [column for column in columns.unused() if column not in used]:
            sheet.explain(f"not used: {columns.labels(unused)}")
        if doubtful := [column for column in unused if columns.may_matter(column)]:
            sheet.note(
                f"not understood, and so not used: {columns.labels(doubtful)}. If that is a record "
                "of lost packets, the results are wrong: name it in channel.columns as delivery, "
                "loss, sent, received or lost. Otherwise list it in channel.columns.ignore"
            )
        everything: list[Hashable] = [None] * len(self._rows)
        for column in columns.of_role("counter"):
            if share := missing_share(self._rows, column, everything, self._sites, self._cells):
                sheet.note(
                    f"{columns.label(column)} skips {share:.0%} of its numbers. If those packets "
                    "were lost, give each of them a row without a level"
                )


def _distinct(sheet: Sheet, rows: list[Row], labels: list[T], limit: int, things: str) -> list[T]:
    seen: dict[T, None] = {}
    for row, label in zip(rows, labels, strict=True):
        seen[label] = None
        if len(seen) > limit:
            raise too_many(sheet, row, limit, things)
    return list(seen)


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
