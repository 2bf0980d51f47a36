"""Reads a log with a row per measurement into a table with a row per site.

Every column is used, or known not to matter, or named in a question or a warning.
"""

from collections.abc import Iterator

from airlink.wording import counted
from fairband.readers.cells import words
from fairband.readers.log.counters import largest_gap
from fairband.readers.log.delivery import delivery_of
from fairband.readers.log.levels import mean_levels
from fairband.readers.log.losses import LossFinder
from fairband.readers.log.outcomes import Losses
from fairband.readers.log.rows import Log
from fairband.readers.meaning.headings import KINDS, Role, read_heading
from fairband.readers.meaning.remarks import (
    check_direction,
    check_for_noise,
    note_remarks_on_losses,
)
from fairband.readers.sheet import Row, Sheet
from fairband.readers.values import Delivery, ReadingKeys, SiteTable

_NOTABLE_GAP = 0.02  # of the packet numbers of one site and channel


def read_log(sheet: Sheet, header: Row, below: Iterator[Row], keys: ReadingKeys) -> SiteTable:
    """Read the rows under `header`, and average those of the same site and channel."""
    rows = list(sheet.records(header, below))
    if not rows:
        raise sheet.error(header.line, "no row follows the header. Add a row per measurement")
    log = Log(sheet, header, rows, keys)
    records, level = LossFinder(log).records(), log.columns.level
    if not (level or records):
        raise log.columns.ask_for_measure()
    _check_direction(log, level or next(iter(records[0].columns)))
    if not (records or keys.higher_is):
        note_remarks_on_losses(sheet)
    delivery = delivery_of(log, records)
    if level:
        lost = [any(record.is_lost(at) for record in records) for at in range(len(rows))]
        values = log.as_table(mean_levels(log, level, lost))
    else:
        assert delivery
        values = _shares(sheet, delivery)
    _describe(log, records)
    over_noise = level == "rssi" and "noise" in log.columns.chosen
    return SiteTable(
        values,
        log.sites,
        log.channels,
        sheet.notes(),
        "snr" if over_noise else level or "delivery",
        over_own_noise=over_noise,
        receivers=log.receivers(),
        delivery=delivery if level else None,
    )


def _check_direction(log: Log, measure: Role) -> None:
    """Unless the measure's own heading settles it, the titles have a say too."""
    sheet, chosen = log.sheet, log.columns.chosen
    if log.keys.higher_is == "worse":
        raise sheet.error(
            log.header.line,
            "channel.higher_is is for a row per site. In a log, name a column of losses with "
            "channel.columns.loss",
        )
    if log.keys.higher_is or measure not in ("snr", "rssi", "delivery"):
        return
    heading = log.header.cells[chosen[measure]]
    if read_heading(heading)[:2] != (measure, True):
        check_direction(sheet, log.header.line, [heading], levels=measure != "delivery", log=True)
    elif measure == "rssi" and "noise" not in chosen:
        check_for_noise(sheet)


def _shares(sheet: Sheet, delivery: Delivery) -> list[list[float | None]]:
    if gaps := sum(row.count(None) for row in delivery.cells):
        sheet.note(f"nothing was measured for {counted(gaps, 'cell')}, whose mean is taken as 0")
    return [[cell[0] if cell else 0.0 for cell in row] for row in delivery.cells]


def _describe(log: Log, records: list[Losses]) -> None:
    """Say what each column was taken for, and warn of those that may hide losses."""
    sheet, columns = log.sheet, log.columns
    spellings: dict[str, str] = {}
    for name in log.sites:
        if (first := spellings.setdefault(" ".join(words(name)) or name, name)) != name:
            sheet.note(f"{first!r} and {name!r} were taken as two sites")
    used = {column: role for role, column in columns.chosen.items()}
    used |= {column: role for one in records for role, column in one.columns.items()}
    for column, role in sorted(used.items()):
        meaning = KINDS[role].meaning
        if log.frequency_unit and KINDS[role].group == "channel":
            meaning += f", which results name in {log.frequency_unit}"
        sheet.explain(f"{columns.label(column)} is {meaning}")
    if unused := [column for column in columns.unused() if column not in used]:
        sheet.explain(f"not used: {columns.labels(unused)}")
    if doubtful := [column for column in unused if columns.may_matter(column)]:
        sheet.note(
            f"not understood, and so not used: {columns.labels(doubtful)}. If that is a record "
            "of lost packets, the results are wrong: name it in channel.columns as delivery, "
            "loss, sent, received or lost. Otherwise list it in channel.columns.ignore"
        )
    for column in columns.of_role("counter"):
        if (gap := largest_gap(log.rows, column, log.cells)) and gap[0] > _NOTABLE_GAP:
            share, (site, channel) = gap
            sheet.note(
                f"{columns.label(column)} skips {share:.0%} of its numbers for site {site} on "
                f"channel {channel}. If those packets were lost, give each of them a row "
                "without a level"
            )
