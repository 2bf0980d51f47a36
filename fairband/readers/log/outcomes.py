"""Reads one record of losses in a log: a column of shares or of flags, or two columns of counts."""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from fairband.readers.cells import is_missing, number, whole_number, words
from fairband.readers.log.rows import Cell
from fairband.readers.meaning.headings import (
    ABOUT_PACKETS,
    LOSS_WORDS,
    SUCCESS_WORDS,
    Role,
    is_percentage,
    read_heading,
)
from fairband.readers.meaning.remarks import LEAST_PERCENT, in_percent
from fairband.readers.sheet import Remark, Row, Sheet, quoted
from fairband.readers.values import note_mixed_shares, read_mean

Columns = dict[Role, int]  # the first says what became of the packets

_TRUTHS = {"true": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "n": 0.0}
_NEGATIONS = {"no", "not", "none", "never", "nothing", "free", "without"}
_FAILURES = LOSS_WORDS | {"nok", "noack"}
_OF_AN_OUTCOME = SUCCESS_WORDS | _NEGATIONS | ABOUT_PACKETS | {"mac", "radio", "sent", "was"}
_ABSENCE = {"lost", "loss", "losses", "drop", "drops", "dropped", "miss", "missed", "missing"}
_MOST_PACKETS = 10**9  # a larger number under "sent" is a Unix time
_MOST_WITH_DUPLICATES = 1.1  # packets received for each one sent


class Losses(NamedTuple):
    """One record of losses. For each row: how much arrived, of how much, or None if unknown."""

    columns: Columns
    rows: list[tuple[float, float] | None]
    counts: bool  # whether those are whole packets, and not shares
    proves_arrival: bool = True  # not so "no CRC error", which is also true if nothing came

    @property
    def is_of_bursts(self) -> bool:
        """Whether each row is a share of many packets, and not one packet or a count."""
        return not self.counts and any(row and 0 < row[0] < 1 for row in self.rows)

    @property
    def is_of_many_packets(self) -> bool:
        return self.is_of_bursts or any(row and row[1] > 1 for row in self.rows)

    def has_arrived(self, row: int) -> bool:
        return self.proves_arrival and (known := self.rows[row]) is not None and known[0] > 0

    def is_lost(self, row: int) -> bool:
        """Whether nothing of this row arrived."""
        return (known := self.rows[row]) is not None and known[0] == 0 < known[1]

    def with_silent_rows(self, silent: list[bool]) -> "Losses":
        """Count each row that has no level as lost."""
        usual = fmean([row[1] for row in self.rows if row] or [1])
        rows = [
            (0, row[1] if row else usual) if is_silent else row
            for row, is_silent in zip(self.rows, silent, strict=True)
        ]
        return self._replace(rows=rows)

    def by_cell(self, cells: Sequence[Cell]) -> dict[Cell, tuple[float, float]]:
        """For each site and channel: the share delivered, and of how many packets, if known."""
        found = defaultdict(list)
        for cell, row in zip(cells, self.rows, strict=True):
            if row and row[1]:
                found[cell].append(row)
        totals = {cell: [*map(math.fsum, zip(*rows, strict=True))] for cell, rows in found.items()}
        return {c: (got / of, of if self.counts else math.inf) for c, (got, of) in totals.items()}


def least_of(records: Sequence[Losses]) -> Losses:
    """Join records into one, in which a packet has arrived only if none says that it was lost."""
    rows: list[tuple[float, float] | None] = []
    for said in zip(*(record.rows for record in records), strict=True):
        known = [row for row in said if row]
        most = max((of for _, of in known), default=0)
        arrived = min((got * most / of for got, of in known if of), default=0)
        rows.append((arrived, most) if known else None)
    return Losses(records[0].columns, rows, all(record.counts for record in records))


def read_record(sheet: Sheet, header: Row, rows: list[Row], columns: Columns) -> Losses:
    if len(columns) == 2:
        return Losses(columns, [_counted(sheet, row, columns) for row in rows], counts=True)
    [(role, column)] = columns.items()
    is_share = role in ("delivery", "loss") or is_percentage(header.cells[column])
    percent = is_share and _in_percent(sheet, header, rows, column, role)
    shares = [_arrived(sheet, row, column, role, percent) for row in rows]
    if not percent:
        note_mixed_shares(sheet, [row.cells[column] for row in rows])
    flags = set(shares) <= {0, 1, None} and not is_share
    # A logger may mark only the one outcome, and leave the cell empty for the other.
    if flags and len(marked := set(shares) - {None}) == 1 and (role != "lost" or 0 in marked):
        shares = [float(0 in marked) if share is None else share for share in shares]
    heading = header.cells[column]
    proves = read_heading(heading).role != "lost" or not _ABSENCE.isdisjoint(words(heading))
    return Losses(columns, [None if one is None else (one, 1) for one in shares], flags, proves)


def _arrived(sheet: Sheet, row: Row, column: int, role: Role, percent: bool) -> float | None:
    """Read a share or a flag. A word such as "timeout" speaks for itself under any heading."""
    if is_missing(cell := row.cells[column]):
        return None
    said = set(words(cell))
    # A number, as in "0% loss", or an unknown word, as in "partly received", may turn it round.
    if not any(map(str.isdigit, cell)) and (
        said & _FAILURES or (said & SUCCESS_WORDS and said <= _OF_AN_OUTCOME)
    ):
        return float(said.isdisjoint(_FAILURES) == said.isdisjoint(_NEGATIONS))
    if role == "received" and cell == "-1":  # as LoRa gateways mark a bad CRC
        return 0
    if role == "status" or (role in ("received", "lost") and (number(cell) or 0) < 0):
        raise sheet.bad_cell(row, column, "does not say whether the packet arrived")
    if role in ("received", "lost") and not percent and (number(cell) or 0) > 1:
        raise sheet.bad_cell(row, column, "is a count. Name it beside channel.columns.sent")
    truth = _TRUTHS.get(cell.lower())
    share = read_mean(sheet, row, column, percent) if truth is None else truth
    return round(1 - share, 12) if role in ("loss", "lost") else share


def _counted(sheet: Sheet, row: Row, columns: Columns) -> tuple[float, float] | None:
    if any(is_missing(row.cells[column]) for column in columns.values()):
        return None
    counts = {}
    for role, column in columns.items():
        if (count := whole_number(row.cells[column])) is None or count > _MOST_PACKETS:
            raise sheet.bad_cell(row, column, "is not a count of packets")
        counts[role] = count
    sent = counts["sent"] if "sent" in counts else counts["received"] + counts["lost"]
    arrived = counts["received"] if "received" in counts else sent - counts["lost"]
    if not 0 <= arrived <= _MOST_WITH_DUPLICATES * sent:
        raise sheet.bad_cell(row, next(iter(columns.values())), f"is more than the {sent} sent")
    if arrived > sent:
        sheet.note("where a few more packets arrived than were sent, those count as duplicates")
    return min(arrived, sent), sent


def _in_percent(sheet: Sheet, header: Row, rows: list[Row], column: int, role: Role) -> bool:
    """Whether the column holds percentages. Raises InputError if its values belie its heading."""
    highest, text = max(number(row.cells[column]) or 0 for row in rows), header.cells[column]
    heading = Remark(header.line, text, is_title=True) if is_percentage(text) else None
    if in_percent(sheet, heading, highest, must_ask=bool(heading) or role == "loss"):
        return True
    if percent := LEAST_PERCENT < highest <= 100:
        sheet.note(
            f"{quoted(text)} goes up to {highest:g}, so it is in percent. If it counts packets, "
            "name it in channel.columns as received or lost, beside sent"
        )
    return percent
