"""Works out what each cell of a log delivered, from all that the log says of losses."""

from collections import Counter
from itertools import compress

from airlink.wording import counted
from fairband.readers.log.counters import are_running_totals
from fairband.readers.log.levels import lacks_a_level
from fairband.readers.log.outcomes import Losses, least_of
from fairband.readers.log.rows import Cell, Log
from fairband.readers.meaning.headings import Role
from fairband.readers.sheet import Row
from fairband.readers.values import Delivery

_AGREEMENT = 0.02  # between two records of losses


def delivery_of(log: Log, records: list[Losses]) -> Delivery | None:
    """Join the records and the rows without a level. None if neither shows what arrived."""
    sources = [_label(log, record) for record in records]
    for record in records:
        _check_for_running_totals(log, record)
    if silent := _silent_rows(log, records):
        column, rows = silent
        records = records or [Losses({}, [(1, 1)] * len(rows), counts=True)]
        records = [record.with_silent_rows(rows) for record in records]
        sources.append(f"the rows that have no level in {log.columns.label(column)}")
        if not log.columns.level:
            log.sheet.note(f"{sources[-1]} were counted as lost")
    if not records:
        return None
    joined = _join(log, records)
    shares = joined.by_cell(log.cells)
    _check_for_empty_outcomes(log, joined, set(shares))
    if not (log.columns.level or joined.counts):
        log.explain_repeats(Counter(compress(log.cells, joined.rows)).values())
    return Delivery(" and ".join(sources), log.as_table(shares))


def _silent_rows(log: Log, records: list[Losses]) -> tuple[int, list[bool]] | None:
    """A column of levels, and which rows have none, if that shows losses that no record does."""
    columns = log.columns
    roles: list[Role] = [columns.level or "rssi", "rssi", "snr"]
    levels = [column for role in roles for column in columns.of_role(role)]
    if not levels or (not columns.level and all(one.is_of_bursts for one in records)):
        return None
    silent = [
        lacks_a_level(log, row, *levels) and not any(one.has_arrived(at) for one in records)
        for at, row in enumerate(log.rows)
    ]
    known = (any(one.is_lost(at) for one in records) for at, flag in enumerate(silent) if flag)
    # Without any other record, a cell whose rows all lack a level was only never heard.
    mixed = len(set(zip(log.cells, silent, strict=True))) > len(set(log.cells))
    return None if all(known) or all(silent) or not (mixed or records) else (levels[0], silent)


def _join(log: Log, records: list[Losses]) -> Losses:
    """Make one record of several, and warn if they differ.

    In a log without levels, a column of deliveries or one that the user has named decides alone.
    Otherwise each row gets the lowest delivery that any record gives it.
    """
    first, columns = records[0], log.columns
    decides = not columns.level and first.columns.keys() & {"delivery", *columns.named}
    if not decides:
        _check_for_overlap(log, records)
    joined = first if decides else least_of(records)
    shares = joined.by_cell(log.cells)
    for other in records:
        theirs = other.by_cell(log.cells)
        if any(abs(theirs[c][0] - shares[c][0]) > _AGREEMENT for c in theirs.keys() & shares):
            labels = " and ".join(_label(log, record) for record in records)
            used = "the first was used" if decides else "the lowest was used in each row"
            log.sheet.note(f"{labels} give different deliveries, and {used}")
            break
    return joined


def _check_for_overlap(log: Log, records: list[Losses]) -> None:
    """Two counts of lost packets in one row may be of the same packets, or add up."""
    counts = [record for record in records if record.columns.keys() == {"lost", "sent"}]
    if len(counts) < 2 or len(counts) < len(records) or "lost" in log.columns.named:
        return
    for at, row in enumerate(log.rows):
        said = filter(None, (record.rows[at] for record in counts))
        if sum(0 < arrived < sent for arrived, sent in said) > 1:
            labels = " and ".join(log.columns.label(one.columns["lost"]) for one in counts)
            doubt = (
                f"{labels} may count the same packets, or different ones. Put all losses in one "
                "column, and name it, as in --set channel.columns.lost=HEADING"
            )
            _ask_unless_levels(log, row, doubt)
            break


def _check_for_running_totals(log: Log, record: Losses) -> None:
    if len(record.columns) < 2 or record.columns.keys() & log.columns.named:
        return
    if are_running_totals(record.rows, log.cells):
        doubt = (
            f"the counts in {_label(log, record)} look like running totals. If they are, give each "
            "row only its own packets. If they are not, name one of the columns, as in "
            f"--set channel.columns.{next(iter(record.columns))}=HEADING"
        )
        _ask_unless_levels(log, log.header, doubt)


def _ask_unless_levels(log: Log, row: Row, doubt: str) -> None:
    """Stop if the means would rest on the doubt. Beside levels, a warning is enough."""
    if not log.columns.level:
        raise log.sheet.error(row.line, doubt)
    log.sheet.note(doubt)


def _check_for_empty_outcomes(log: Log, record: Losses, measured: set[Cell]) -> None:
    """Ask or warn about rows that do not say what arrived, as they may all have been lost."""
    level = log.columns.level
    empty = [
        row
        for row, cell, said in zip(log.rows, log.cells, record.rows, strict=True)
        if said is None and (level or cell in measured)  # other cells get their own warning
    ]
    if not empty:
        return
    label, advice = _label(log, record), "If packets arrived or were lost, write that there"
    if record.counts and not level:
        doubt = f"{label} does not say what arrived. {advice}, or else remove the row"
        raise log.sheet.error(empty[0].line, doubt)
    log.sheet.note(
        f"{label} is empty in {counted(len(empty), 'row')}, first on line {empty[0].line}. "
        f"Those were left out, as not measured. {advice}"
    )


def _label(log: Log, record: Losses) -> str:
    return " with ".join(map(log.columns.label, record.columns.values()))
