"""Reads what became of each row's packets, from a log's counts, shares and flags.

A *record* is one way in which a log says that: two columns of counts, or one of shares or of flags.
The first record that says anything of a row decides it, in this order: one that the user has named,
counts, shares, flags. A column such as "crc_errors" shows only one cause of loss, so it can lower
that result and never raise it.
"""

import re
from collections.abc import Iterator
from functools import partial
from statistics import fmean
from typing import NamedTuple

from airlink.errors import InputError
from fairband.readers import headings
from fairband.readers.cells import (
    GROUPED_DIGITS,
    any_number,
    is_missing,
    number,
    whole_number,
    words,
)
from fairband.readers.headings import DROPS, FAILURES, MISSES, Role, has_word
from fairband.readers.log.counters import check_for_running_totals
from fairband.readers.log.rows import Log, Outcome
from fairband.readers.sheet import Row
from fairband.readers.values import in_percent, read_mean, warn_of_mixed_shares

Group = dict[Role, int]  # the columns of a record; the first says what became of the packets

_TRUTHS = {"true": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "n": 0.0}
_NEGATIONS = "no not none never nothing free without"
_OF_AN_ARRIVAL = f"{headings.SUCCESSES} {_NEGATIONS} {headings.ABOUT_PACKETS} mac radio sent was"
_FAILURES = f"{headings.LOSSES} nok noack"
_NO, _ABOUT, _FAILURE = (
    f"(?:{'|'.join(text.split())})" for text in (_NEGATIONS, headings.ABOUT_PACKETS, _FAILURES)
)
# A negation beside a failure may go either way, so only forms like "no CRC error" and
# "error: no ack" are read.
_NO_FAILURE = re.compile(rf"(ok,? )?{_NO} ({_ABOUT} )*{_FAILURE}|.*\b{_FAILURE}:? (none|free)")
_FAILURE_AND_CAUSE = re.compile(rf".*\b{_FAILURE}\W+{_NO} (?!.*\b{_FAILURE}\b).+")
_MOST_PACKETS = 10**9  # a larger number under "sent" is a Unix time
_MOST_WITH_DUPLICATES = 1.1  # packets received for each one sent
_AGREEMENT = 0.02  # between two records


class Record(NamedTuple):
    """What some columns say of each row."""

    columns: Group
    rows: list[Outcome | None]
    is_share: bool
    is_one_cause: bool  # of loss, so that more may have been lost
    proves_arrival: bool = True  # "no error" does not, since it is also true if nothing came

    @property
    def is_of_bursts(self) -> bool:
        return any(row and (row.sent > 1 or 0 < row.arrived < 1) for row in self.rows)


def read_records(log: Log) -> tuple[list[Record], dict[int, InputError]]:
    """The records, with the one that decides first, and why any other column could not be read."""
    columns, records, unread = log.columns, list[Record](), dict[int, InputError]()
    for group in sorted(_groups(log), key=lambda group: -len(group.keys() & columns.named)):
        role, column = next(iter(group.items()))
        if any(column in one.columns.values() for one in records):
            continue
        if role in {"delivery", "loss"} - columns.named and _counts_decide(log, group, records):
            continue
        try:
            records.append(_read(log, group))
        except InputError as error:
            if not group.items().isdisjoint(columns.chosen.items()):
                raise
            unread.setdefault(column, error)
    for column in {column for one in records for column in one.columns.values()}:
        unread.pop(column, None)
    if records and records[0].columns.keys() & columns.named - {"sent"}:
        return records[:1], unread
    records.sort(key=lambda one: (len(one.columns) < 2 or one.is_one_cause, not one.is_share))
    for record in records:
        if len(record.columns) == 2 and not record.columns.keys() & columns.named:
            check_for_running_totals(log, record.rows, record.columns)
    if records[1:] and all(one.columns.keys() == {"lost", "sent"} for one in records):
        log.sheet.warn(
            f"of {' and '.join(columns.label(one.columns['lost']) for one in records)}, only the "
            "greater counts in each row. If they add up, put all losses in one column"
        )
    return records, unread


def outcomes_of(log: Log, records: list[Record]) -> list[Outcome | None]:
    """Join the records into one outcome for each row."""
    if len(records) < 2:
        return list(records[0].rows) if records else [None] * len(log.rows)
    # A flag such as "FAIL" does not say that a whole burst was lost.
    of_bursts = any(record.is_of_bursts for record in records)
    lowering = [one for one in records[1:] if len(one.columns) == 2 or not of_bursts]
    if "delivery" in records[0].columns and (of_bursts or not log.columns.level):
        lowering = []
    outcomes: list[Outcome | None] = []
    for at in range(len(log.rows)):
        found = next(filter(None, (record.rows[at] for record in records)), None)
        for other in filter(None, (record.rows[at] for record in lowering)):
            if found and found.sent and other.sent:
                sent = max(found.sent, other.sent)
                found = Outcome(min(one.arrived * sent / one.sent for one in (found, other)), sent)
        outcomes.append(found)
    used = log.shares(outcomes)
    for record in records:
        for cell, (share, _) in log.shares(record.rows).items():
            if cell in used and abs(share - used[cell][0]) > _AGREEMENT:
                log.sheet.warn(
                    f"by {log.label(record.columns)} alone, site {cell[0]} delivered {share:.0%} "
                    f"on channel {cell[1]}, and not the {used[cell][0]:.0%} that was used. The "
                    "record that you name in channel.columns decides"
                )
                break
    return outcomes


def _groups(log: Log) -> Iterator[Group]:
    """Yield each set of columns that could say together what arrived."""
    of_role = log.columns.of_role
    roles: tuple[Role, ...] = ("received", "lost")
    counts = [
        (role, column)
        for role in roles
        for column in of_role(role)
        if not headings.is_percentage(log.header.cells[column])
    ]
    if len(sent := of_role("sent")) == 1:
        yield from ({role: column, "sent": sent[0]} for role, column in counts)
    paired = tuple(role for role, _ in counts) == roles and not _sent_by_row(log)
    if paired and any(log.highest(column) > 1 for _, column in counts):
        yield dict(counts)
    singles: tuple[Role, ...] = ("delivery", "loss", *roles, "status")
    yield from ({role: column} for role in singles for column in of_role(role))


def _counts_decide(log: Log, shares: Group, records: list[Record]) -> bool:
    """Whether every row has counts. The shares are then only held against them, in any unit."""
    [(role, column)] = shares.items()
    label, said = log.columns.label(column), set(words(log.header.cells[column]))
    whole = (one for one in records if len(one.columns) == 2 and not one.is_one_cause)
    if not (counts := next((one.rows for one in whole if None not in one.rows), None)):
        values = {whole_number(cell) for cell in log.texts(column) if not is_missing(cell)}
        bare = "%" not in label and said <= {"loss", *headings.PACKETS.split()}
        if bare and log.columns.of_role("sent") and any(values) and None not in values:
            doubt = f"{label} may be a count of packets or a share"
            raise log.columns.ask(doubt, "lost", "loss", "ignore")
        return False
    log.sheet.explain(f"the counts decide over {label}")
    log.columns.chosen.pop(role, None)
    written = log.each([column], lambda row: any_number(row.cells[column]))
    misfits: dict[str, list[int]] = {"share": [], "percent": [], "count": []}
    for row, value, (arrived, sent) in zip(log.rows, written, filter(None, counts), strict=True):
        share = (arrived if role == "delivery" else sent - arrived) / (sent or 1)
        for lines, unit in zip(misfits.values(), (1, 100, sent), strict=True):
            if sent and value is not None and abs(value / unit - share) > _AGREEMENT:
                lines.append(row.line)
    if lines := min(misfits.values(), key=len):
        log.sheet.warn(f"{label} disagrees with the counts, first on line {lines[0]}")
    return True


def _read(log: Log, group: Group) -> Record:
    role, column = next(iter(group.items()))
    heading, losses = log.header.cells[column], log.header.cells[group.get("lost", column)]
    all_causes = has_word(losses, f"{MISSES} {FAILURES}") and not has_word(losses, "crc")
    one_cause = "lost" in group and not all_causes
    if len(group) == 2:
        _refuse_grouped_digits(log, [*group.values()])
        counts = log.each([*group.values()], partial(_counts, log, group))
        return Record(group, counts, False, one_cause)
    is_share = role in ("delivery", "loss") or headings.is_percentage(heading)
    percent = is_share and in_percent(
        log.sheet, log.header.line, heading, log.highest(column), losses=role == "loss", log=True
    )
    rows = log.each([column], partial(_share, log, column, role, percent))
    if not percent:
        warn_of_mixed_shares(log.sheet, list(log.texts(column)))
    # A logger may mark only the one outcome, and leave the cell empty for the other.
    marked = {row.arrived for row in rows if row}
    if not is_share and (marked == {0} or (marked == {1} and role != "lost")):
        rows = [row or Outcome(float(0 in marked), 1) for row in rows]
    proves = role != "lost" or has_word(heading, f"{MISSES} {DROPS}")
    return Record(group, _weighted(log, rows) if is_share else rows, is_share, one_cause, proves)


def _sent_by_row(log: Log) -> list[int | None]:
    """Empty unless one column counts the packets sent, as "sent" may also head a time."""
    if len(columns := log.columns.of_role("sent")) != 1:
        return []
    sent = log.each(columns, lambda row: whole_number(row.cells[columns[0]]))
    return sent if 0 < max(one or 0 for one in sent) <= _MOST_PACKETS else []


def _weighted(log: Log, shares: list[Outcome | None]) -> list[Outcome | None]:
    """Make each share count for as many packets as its row sent, if the log says that."""
    if not (sent := _sent_by_row(log)):
        return shares
    columns, known = log.columns.of_role("sent"), [one for one in sent if one is not None]
    _refuse_grouped_digits(log, columns)
    log.columns.chosen["sent"], usual = columns[0], fmean(known)
    rows = zip(shares, (usual if one is None else one for one in sent), strict=True)
    return [row and Outcome(row.arrived * n, n) for row, n in rows] if len({*known}) > 1 else shares


def _share(log: Log, column: int, role: Role, percent: bool, row: Row) -> Outcome:
    """Read a share or a flag. A word such as "timeout" speaks for itself under any heading."""
    cell = row.cells[column]
    fails, value = has_word(cell, _FAILURES), number(cell) or 0
    arrives = has_word(cell, headings.SUCCESSES) and {*words(cell)} <= {*_OF_AN_ARRIVAL.split()}
    # A number, as in "0% loss", or an unknown word, as in "partly received", may turn it round.
    if (fails or arrives) and not any(map(str.isdigit, cell)):
        if not (fails and has_word(cell, _NEGATIONS)):
            return Outcome(float(arrives and not has_word(cell, _NEGATIONS)), 1)
        said = re.sub(r"[_-]", " ", cell.lower())
        if (came := _NO_FAILURE.fullmatch(said)) or _FAILURE_AND_CAUSE.fullmatch(said):
            return Outcome(float(bool(came)), 1)
    if role == "received" and cell == "-1":  # as LoRa gateways mark a bad CRC
        return Outcome(0, 1)
    if role == "status" or (role in ("received", "lost") and value < 0):
        advice = "If 1 marks arrivals or losses, name it as channel.columns.received or .lost"
        raise log.sheet.bad_cell(row, column, f"does not say whether the packet arrived. {advice}")
    if role in ("received", "lost") and not percent and value > 1:
        raise log.sheet.bad_cell(row, column, "is a count. Name it beside channel.columns.sent")
    truth = _TRUTHS.get(cell.lower())
    share = read_mean(log.sheet, row, column, percent) if truth is None else truth
    return Outcome(round(1 - share, 12) if role in ("loss", "lost") else share, 1)


def _counts(log: Log, group: Group, row: Row) -> Outcome:
    counts = {}
    for role, column in group.items():
        if (count := whole_number(row.cells[column])) is None or count > _MOST_PACKETS:
            raise log.sheet.bad_cell(row, column, "is not a count of packets")
        counts[role] = count
    sent = counts["sent"] if "sent" in counts else counts["received"] + counts["lost"]
    arrived = counts["received"] if "received" in counts else sent - counts["lost"]
    if not 0 <= arrived <= _MOST_WITH_DUPLICATES * sent:
        raise log.sheet.bad_cell(row, next(iter(group.values())), f"is more than the {sent} sent")
    if arrived > sent:
        log.sheet.warn("where a few more packets arrived than were sent, those count as duplicates")
    return Outcome(min(arrived, sent), sent)


def _refuse_grouped_digits(log: Log, columns: list[int]) -> None:
    """Or else "1,000" would be taken for 1."""
    texts = {text for column in columns for text in log.texts(column) if not is_missing(text)}
    if all(text[-4:] in (".000", ",000") for text in texts):  # all have three decimals
        return
    if grouped := set(filter(GROUPED_DIGITS.fullmatch, texts)):
        row, column = next((r, c) for r in log.rows for c in columns if r.cells[c] in grouped)
        problem = "has a thousands separator. Write counts in digits alone, as in 1200"
        raise log.sheet.bad_cell(row, column, problem)
