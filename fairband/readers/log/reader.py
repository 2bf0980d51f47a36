"""Reads a log with a row per measurement into a table with a row per site."""

import math
from collections.abc import Iterator
from statistics import fmean

from airlink.errors import InputError
from airlink.wording import counted
from fairband.readers import direction
from fairband.readers.cells import words
from fairband.readers.headings import ACK_BIT, MEANINGS, Role, read_heading
from fairband.readers.log.counters import find_packets, warn_of_copies, warn_of_gaps
from fairband.readers.log.levels import heard_rows, mean_levels, refuse_marks
from fairband.readers.log.outcomes import Record, outcomes_of, read_records
from fairband.readers.log.rows import Log, Outcome
from fairband.readers.sheet import FEW_VALUES, Remark, Row, Sheet, quoted
from fairband.readers.values import DELIVERED, Delivery, ReadingKeys, SiteTable

_NAMES = ("site", "sender", "receiver")


def read_log(sheet: Sheet, header: Row, below: Iterator[Row], keys: ReadingKeys) -> SiteTable:
    """Read the rows under `header`, and average those of the same site and channel."""
    rows = list(sheet.records(header, below))
    if not rows:
        raise sheet.error(header.line, "no row follows the header. Add a row per measurement")
    log = Log(sheet, header, rows, keys)
    columns, level = log.columns, log.columns.level
    records, unread = read_records(log)
    used = {column: role for record in records for role, column in record.columns.items()}
    _check_direction(log, level or next(iter(used.values()), None))
    outcomes = outcomes_of(log, records)
    lost = [bool(one and one.sent and not one.arrived) for one in outcomes]
    sources = [log.label(record.columns) for record in records]

    levels = columns.of_role(*dict.fromkeys((level or "rssi", "rssi", "snr")))
    _stop_or_warn(log, unread, records, levels)
    if not (level or records):
        _require_rows_of_packets(log, levels)
    if levels and _count_rows_without_a_level(log, levels, records, outcomes):
        sources.append(f"whether a row has a level in {' or '.join(map(columns.label, levels))}")
        used |= {column: columns.headings[column].role or "rssi" for column in levels}
    packets = list(range(len(rows)))
    for column in columns.of_role("sequence")[:1]:
        if len(log.texts(column)) > 1 and not any(record.is_of_bursts for record in records):
            used[column] = "sequence"
            packets = find_packets(
                log, column, [bool(o and not o.arrived) for o in outcomes], levels
            )
        warn_of_gaps(log, column)
    for column in sorted({*columns.of_role("sequence")} - used.keys()):
        warn_of_copies(log, column, packets)

    source = " and ".join(sources)
    delivery = _delivery(log, source, records, outcomes, packets) if sources else None
    if level:
        values = log.as_table(mean_levels(log, level, lost, packets))
        meaning = f"{columns.label(columns.chosen[level])} was taken for {MEANINGS[level]}"
    else:
        assert delivery
        values, meaning = delivery.shares(sheet), f"{DELIVERED} was taken from {source}"
    _describe(log, used | {column: role for role, column in columns.chosen.items()})
    over_noise = level == "rssi" and "noise" in columns.chosen
    not_only_counts = columns.of_role("delivery", "loss") or any(
        len(record.columns) == 1 for record in records
    )
    corrected = (
        len(set(packets)) < len(packets)
        or (columns.of_role("sent", "received", "lost", "status") and not_only_counts)
        or (delivery and len(levels) > 1)
        or (levels and ACK_BIT in columns.headings)
    )
    return SiteTable(
        values,
        log.sites,
        log.channels,
        sheet,
        meaning,
        "snr" if over_noise else level or "delivery",
        over_own_noise=over_noise,
        receivers=log.receivers(),
        delivery=delivery if level else None,
        corrected=bool(corrected),
    )


def _check_direction(log: Log, measure: Role | None) -> None:
    """Unless the measure's own heading settles it, the text around the table has a say too."""
    sheet, header, chosen = log.sheet, log.header, log.columns.chosen
    if log.keys.higher_is == "worse" and not log.columns.level:
        problem = "in a log, name a column of losses with channel.columns.loss, and not higher_is"
        raise sheet.error(header.line, problem)
    if log.keys.higher_is or measure not in chosen.keys() & {"snr", "rssi", "delivery"}:
        return
    assert measure
    for column in set(range(len(log.columns.headings))) - {*chosen.values(), *log.columns.ignored}:
        sheet.remark_column(column, log.texts(column))
    heading = [Remark(header.line, header.cells[chosen[measure]], "title")]
    if read_heading(heading[0].text) == (measure, True):
        if measure == "rssi" and "noise" not in chosen:
            direction.check_rssi(sheet)
    elif measure == "delivery":
        direction.check_shares(sheet, heading, "Name a column of losses with channel.columns.loss")
    else:
        direction.check_levels(sheet, heading, 'For path losses, set channel.higher_is to "worse"')


def _stop_or_warn(
    log: Log, unread: dict[int, InputError], records: list[Record], levels: list[int]
) -> None:
    """A column of losses that cannot be read stops the reading if the means would rest on it."""
    by_delivery = log.keys.by_delivery or not log.columns.level
    for column, problem in unread.items():
        if log.columns.of_role("sent") and log.highest(column) > 1:  # only a share says as much
            replaced = any(one.is_share for one in records)
        else:
            replaced = any(len(one.columns) == 2 or not one.is_one_cause for one in records)
        if log.columns.level and column in log.columns.of_role("status"):
            replaced |= not all(heard_rows(log, levels))  # a row without a level was lost
        if by_delivery and not replaced:
            raise InputError(f"{problem} Mend that column, or list it in channel.columns.ignore.")
        log.columns.ignored.add(column)
        cause = str(problem).removeprefix(f"{log.sheet.path}, ").rstrip(".")
        log.sheet.warn(f"{log.columns.label(column)} was not used: {cause}")


def _require_rows_of_packets(log: Log, levels: list[int]) -> None:
    """Without a record of losses, levels show delivery only if the log numbers its packets."""
    columns, counts = log.columns, ("delivery", "loss", "sent", "received", "lost")
    if log.keys.wanted != "means":
        doubt = "no heading settles which column holds the level of each link's own signal"
        raise columns.ask(doubt, "rssi", "snr", *counts)
    if not (levels and columns.of_role("sequence")):
        doubt = (
            "no heading settles which column holds the share of packets delivered or lost, or "
            'which two hold counts of packets (levels in dB need model = "survey")'
        )
        raise columns.ask(doubt, *counts)


def _count_rows_without_a_level(
    log: Log, levels: list[int], records: list[Record], outcomes: list[Outcome | None]
) -> bool:
    """Count such rows as lost, unless a record says that they came. Return whether levels count."""
    by_delivery = not log.columns.level or log.keys.by_delivery
    if records and not log.columns.level and all(r.is_share and r.is_of_bursts for r in records):
        return False
    heard = heard_rows(log, levels)
    if not records:
        # Otherwise a cell whose rows all lack a level was only never heard.
        if not (by_delivery or len(set(zip(log.cells, heard, strict=True))) > len(set(log.cells))):
            return False
        if not log.columns.level:  # a mark for no reading would count as an arrival
            refuse_marks(log, levels[0])
        if all(heard):
            log.sheet.warn(
                "every row has a level, so every packet counts as delivered. If lost packets have "
                'no row, that is too good: go by the levels, with model = "survey" and no reward'
            )
        outcomes[:] = [Outcome(float(one), 1) for one in heard]
        return True
    proofs = [record.rows for record in records if record.proves_arrival]
    silent = [
        at
        for at, is_heard in enumerate(heard)
        if not (is_heard or any((one := rows[at]) and one.arrived for rows in proofs))
    ]
    changed = [at for at in silent if not (one := outcomes[at]) or one.arrived]
    if not changed or len(silent) == len(heard):
        return False
    usual = fmean([one.sent for one in outcomes if one] or [1])
    for at in changed:
        outcomes[at] = Outcome(0, one.sent if (one := outcomes[at]) else usual)
    return True


def _delivery(
    log: Log, source: str, records: list[Record], outcomes: list[Outcome | None], packets: list[int]
) -> Delivery:
    best: list[Outcome | None] = [None] * len(outcomes)
    for first, outcome in zip(packets, outcomes, strict=True):
        best[first] = max(filter(None, (best[first], outcome)), default=None)
    shares, counted_out = log.shares(best), not any(record.is_share for record in records[:1])
    # Rows that do not say what arrived may all have been lost. Cells of such rows alone count as 0.
    empty = [
        log.rows[at].line
        for at in dict.fromkeys(packets)
        if best[at] is None and (log.columns.level or log.cells[at] in shares)
    ]
    if empty:
        doubt = (
            f"{source} does not say what arrived in {counted(len(empty), 'row')}, first on line "
            f"{empty[0]}. Write that there, or else remove the row"
        )
        if counted_out:
            log.doubt_the_losses(empty[0], doubt)
        else:
            log.sheet.warn(f"{doubt}. Such rows were left out")
    cells = {cell: (share, n if counted_out else math.inf) for cell, (share, n) in shares.items()}
    return Delivery(source, log.as_table(cells))


def _describe(log: Log, used: dict[int, Role]) -> None:
    """Say what each column was taken for, and which were left out."""
    sheet, columns = log.sheet, log.columns
    spellings: dict[str, str] = {}
    for name in log.sites:
        if (first := spellings.setdefault(" ".join(words(name)) or name, name)) != name:
            sheet.warn(f"{first!r} and {name!r} were taken as two sites")
    for column, (role, _) in enumerate(columns.headings):
        texts = log.texts(column)
        if column not in used:
            sheet.leave_out(log.header, column, () if role == "time" else texts)
        elif used[column] != columns.level:
            sheet.explain(f"{columns.label(column)} is {MEANINGS[used[column]]}")
        # A name tells links apart however many there are, unless it only counts the rows.
        few = len(texts) <= FEW_VALUES and role in (None, "busy", "attenuation", *_NAMES)
        may_part = few or (role in _NAMES and len(texts) < len(log.rows))
        if may_part and column not in {*used, *columns.ignored} and log.varies_in_a_cell(column):
            example = next(filter(None, texts))
            sheet.warn(
                f"rows that differ in {columns.label(column)} were averaged. To keep only some, "
                f"set channel.where = {{ {quoted(log.header.cells[column])} = {quoted(example)} }}"
                ". If the column does not matter, list it in channel.columns.ignore"
            )
    if log.frequency_unit:
        sheet.explain(f"channels are numbered in {log.frequency_unit}")
