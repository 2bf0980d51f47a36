"""Reads what a log says of lost packets: shares, counts, flags, and gaps in a counter."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from statistics import fmean
from typing import NamedTuple

from airlink.errors import InputError
from channel_broker.readers.cells import is_missing, number, whole_number, words
from channel_broker.readers.log.columns import ColumnChooser
from channel_broker.readers.meaning.headings import (
    ABOUT_PACKETS,
    LOSS_WORDS,
    SUCCESS_WORDS,
    Role,
    is_percentage,
    read_heading,
)
from channel_broker.readers.meaning.remarks import LEAST_PERCENT, in_percent
from channel_broker.readers.sheet import Remark, Row, Sheet, quoted
from channel_broker.readers.values import read_mean

_TRUTHS = {"true": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "n": 0.0}
_NEGATIONS = {"no", "not", "none", "never", "nothing", "free", "without"}
_FAILURES = LOSS_WORDS | {"nok", "noack"}
_OF_AN_OUTCOME = SUCCESS_WORDS | _NEGATIONS | ABOUT_PACKETS | {"mac", "radio", "sent", "was"}
_ABSENCE = {"lost", "loss", "losses", "drop", "drops", "dropped", "miss", "missed", "missing"}
_COUNT_PAIRS: tuple[tuple[Role, Role], ...] = (
    ("received", "sent"),
    ("lost", "sent"),
    ("received", "lost"),
)
_LONGEST_GAP = 1000  # a counter that jumps further has been reset, or is no count of packets
_GAPS_TO_WARN = 0.02


class Losses(NamedTuple):
    """One record of losses. For each row: how much arrived, of how much, or None if unknown."""

    columns: dict[Role, int]
    rows: list[tuple[float, float] | None]
    counts: bool  # whether those are whole packets, and not shares
    proves_arrival: bool = True  # not so "no CRC error", which is also true if nothing came

    @property
    def is_of_bursts(self) -> bool:
        """Whether each row is a share of many packets, and not one packet or a count."""
        return not self.counts and any(row and 0 < row[0] < 1 for row in self.rows)

    def has_arrived(self, row: int) -> bool:
        return self.proves_arrival and (known := self.rows[row]) is not None and known[0] > 0

    def with_silent_rows(self, silent: list[bool]) -> "Losses":
        """Count each row that has no level as lost, and one that lacks only its flag as arrived."""
        usual = fmean([row[1] for row in self.rows if row] or [1])
        unmarked = (1, 1) if self.counts and len(self.columns) < 2 else None
        rows = [
            (0, row[1] if row else usual) if is_silent else row or unmarked
            for row, is_silent in zip(self.rows, silent, strict=True)
        ]
        return self._replace(rows=rows)

    def is_lost(self, row: int) -> bool:
        """Whether nothing of this row arrived."""
        return (known := self.rows[row]) is not None and known[0] == 0 < known[1]

    def by_cell(self, cells: Sequence[Hashable]) -> dict[Hashable, tuple[float, float]]:
        """For each site and channel: the share delivered, and of how many packets, if known."""
        found = defaultdict(list)
        for cell, row in zip(cells, self.rows, strict=True):
            if row and row[1]:
                found[cell].append(row)
        totals = {cell: [*map(math.fsum, zip(*rows, strict=True))] for cell, rows in found.items()}
        return {c: (got / of, of if self.counts else math.inf) for c, (got, of) in totals.items()}


def read_losses(sheet: Sheet, header: Row, rows: list[Row], columns: ColumnChooser) -> list[Losses]:
    """Return every record of losses in the log, those that were chosen first.

    A column that was not chosen, and cannot be read, gets a warning that says why. If it plainly
    records losses, the user is asked, unless the measure is another such record.
    """
    found: list[Losses] = []
    unread: list[tuple[dict[Role, int], str]] = []
    for group in sorted(
        _groups(columns), key=lambda g: g.items().isdisjoint(columns.chosen.items())
    ):
        if any(set(group.values()) & set(one.columns.values()) for one in found):
            continue
        chosen = not group.items().isdisjoint(columns.chosen.items())
        try:
            losses = _read(sheet, header, rows, group)
        except InputError as error:
            if chosen:
                raise
            if "status" in group and {row.cells[group["status"]] for row in rows} == {"0", "1"}:
                doubt = (
                    f"{columns.label(group['status'])} may mark either arrivals or losses with 1"
                )
                raise columns.ask("delivery", doubt, "loss", "ignore") from None
            unread.append((group, str(error).removeprefix(f"{sheet.path}, ").rstrip(".")))
        else:  # a flag that is never raised is likely to mean something else
            if len(group) > 1 or chosen or not all(map(losses.is_lost, range(len(rows)))):
                found.append(losses)
    used = {column for one in found for column in one.columns.values()}
    for group, reason in unread:
        if (column := next(iter(group.values()))) in used:
            continue
        if (columns.level or not found) and _shows_a_loss(sheet, header, rows, group):
            raise InputError(
                f"{sheet.path}, {reason}. {columns.label(column)} records losses, so mend it, or "
                "list it in channel.columns.ignore."
            )
        columns.set_aside(column, reason)
    return found


def _shows_a_loss(sheet: Sheet, header: Row, rows: list[Row], group: dict[Role, int]) -> bool:
    """Whether the columns are headed as a share, or a row by itself says that packets were lost."""
    if group.keys() & {"delivery", "loss"}:
        return True
    for cells, row in {tuple(row.cells[c] for c in group.values()): row for row in rows}.items():
        with suppress(InputError):
            [known] = _read(sheet, header, [row], group).rows
            if known and known[0] < known[1] and (len(group) > 1 or number(cells[0]) is None):
                return True  # a lone count is no proof
    return False


def _groups(columns: ColumnChooser) -> Iterator[dict[Role, int]]:
    """Yield each set of columns that could say together what arrived."""
    for role in ("delivery", "loss"):
        yield from ({role: column} for column in columns.of_role(role))
    for one, other in _COUNT_PAIRS:
        if len(ones := columns.of_role(one)) == len(others := columns.of_role(other)) == 1:
            yield {one: ones[0], other: others[0]}
    for flag in ("received", "lost", "status"):
        yield from ({flag: column} for column in columns.of_role(flag))


def _read(sheet: Sheet, header: Row, rows: list[Row], group: dict[Role, int]) -> Losses:
    if len(group) == 2:
        return Losses(group, [_counted(sheet, row, group) for row in rows], counts=True)
    [(role, column)] = group.items()
    is_share = role in ("delivery", "loss") or is_percentage(header.cells[column])
    percent = is_share and _in_percent(sheet, header, rows, column, role)
    shares = [_arrived(sheet, row, column, role, percent) for row in rows]
    flags = set(shares) <= {0, 1, None} and not is_share
    # A logger may mark only the one outcome, and leave the cell empty for the other.
    if flags and len(marked := set(shares) - {None}) == 1 and (role != "lost" or 0 in marked):
        shares = [float(0 in marked) if share is None else share for share in shares]
    heading = header.cells[column]
    proves = read_heading(heading).role != "lost" or not _ABSENCE.isdisjoint(words(heading))
    return Losses(group, [None if one is None else (one, 1) for one in shares], flags, proves)


def _arrived(sheet: Sheet, row: Row, column: int, role: Role, percent: bool) -> float | None:
    """Read a share or a flag. A word such as "timeout" speaks for itself under any heading."""
    if is_missing(cell := row.cells[column]):
        return None
    said = set(filter(str.isalpha, words(cell)))
    # Beside "received", an unknown word such as "partly" could turn the meaning round.
    if said & _FAILURES or (said & SUCCESS_WORDS and said <= _OF_AN_OUTCOME):
        return float(said.isdisjoint(_FAILURES) == said.isdisjoint(_NEGATIONS))
    if role == "status":
        raise sheet.bad_cell(row, column, "does not say whether the packet arrived")
    if role in ("received", "lost") and not percent and (number(cell) or 0) > 1:
        raise sheet.bad_cell(row, column, "is a count. Name it beside channel.columns.sent")
    truth = _TRUTHS.get(cell.lower())
    share = read_mean(sheet, row, column, percent) if truth is None else truth
    return round(1 - share, 12) if role in ("loss", "lost") else share


def _counted(sheet: Sheet, row: Row, group: dict[Role, int]) -> tuple[float, float] | None:
    if any(is_missing(row.cells[column]) for column in group.values()):
        return None
    counts = {}
    for role, column in group.items():
        if (count := whole_number(row.cells[column])) is None:
            raise sheet.bad_cell(row, column, "is not a count of packets")
        counts[role] = count
    sent = counts["sent"] if "sent" in counts else counts["received"] + counts["lost"]
    arrived = counts["received"] if "received" in counts else sent - counts["lost"]
    if not 0 <= arrived <= sent:
        raise sheet.bad_cell(row, next(iter(group.values())), f"is more than the {sent} sent")
    return arrived, sent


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


def missing_share(rows: list[Row], column: int, *groupings: Sequence[Hashable]) -> float:
    """The share of a counter's numbers that has no row, if it is notable, or else 0.

    Whether it counts for the whole file, a site or a channel is not known, so the least counts.
    """
    shares = []
    for grouping in groupings:
        last: dict[Hashable, int] = {}
        skipped = 0
        for row, group in zip(rows, grouping, strict=True):
            if (count := whole_number(row.cells[column])) is None:
                continue
            if 1 < (step := count - last.get(group, count)) <= _LONGEST_GAP:
                skipped += step - 1
            last[group] = count
        if len(last) < len(rows):
            shares.append(skipped / (skipped + len(rows)))
    return share if (share := min(shares, default=0)) > _GAPS_TO_WARN else 0
