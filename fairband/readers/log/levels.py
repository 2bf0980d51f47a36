"""Averages the levels of a log, and leaves out those that stand for no reading."""

from collections import defaultdict
from statistics import fmean

from fairband.readers.cells import MAX_DECIBELS, decibels, is_missing
from fairband.readers.log.rows import Cell, Log
from fairband.readers.meaning.headings import Role
from fairband.readers.meaning.marks import LOW_MARKS, could_be_mark, read_levels
from fairband.readers.sheet import Row


def mean_levels(log: Log, level: Role, lost: list[bool]) -> dict[Cell, float]:
    """The mean level of each cell, less its noise if the log has that. `lost` is for each row."""
    measured = _readings(log, level, lost)
    log.explain_repeats(map(len, measured.values()), " in dB")
    means = {cell: fmean(values) for cell, values in measured.items()}
    if level != "rssi" or "noise" not in log.columns.chosen:
        return means
    noise = _readings(log, "noise", [False] * len(lost))
    for row, cell in zip(log.rows, log.cells, strict=True):
        if cell in means and cell not in noise:
            problem = "needs the noise, for this site and channel"
            raise log.sheet.bad_cell(row, log.columns.chosen["noise"], problem)
    return {cell: mean - fmean(noise[cell]) for cell, mean in means.items()}


def lacks_a_level(log: Log, row: Row, column: int, *others: int) -> bool:
    """Whether the column marks "no reading", or is empty with no level in the others."""
    if is_missing(row.cells[column]):
        levels = (_written(log, row, other) for other in others)
        return all(level is None or could_be_mark(level) for level in levels)
    return _written(log, row, column) is None or _has_no_reading(log, row)


def _readings(log: Log, role: Role, lost: list[bool]) -> dict[Cell, list[float]]:
    """The levels of each cell. Those of lost packets count only where it has no others."""
    column = log.columns.chosen[role]
    readings, of_lost = defaultdict(list), defaultdict(list)
    places, cells = [], []
    if role == "snr":
        _ask_about_marks_in_rssi(log, column)
    for row, cell, is_lost in zip(log.rows, log.cells, lost, strict=True):
        if role == "snr" and _has_no_reading(log, row):
            continue
        if not is_lost:
            places.append((row, column))
            cells.append(cell)
        elif (level := _written(log, row, column)) and not could_be_mark(level):
            of_lost[cell].append(level)
    levels = read_levels(log.sheet, places, cells, log.keys, noise=role == "noise")
    for cell, level in zip(cells, levels, strict=True):
        if level is not None:
            readings[cell].append(level)
    return of_lost | readings


def _ask_about_marks_in_rssi(log: Log, snr_column: int) -> None:
    """An SNR of 0 looks real. Only the RSSI beside it can show that nothing was heard."""
    for column in log.columns.of_role("rssi"):
        places, cells, suspect = [], [], False
        for row, cell in zip(log.rows, log.cells, strict=True):
            rssi, snr = decibels(row.cells[column]), decibels(row.cells[snr_column])
            if rssi is not None and snr is not None and abs(rssi) <= MAX_DECIBELS:
                places.append((row, column))
                cells.append(cell)
                suspect |= rssi in LOW_MARKS or (could_be_mark(rssi) and could_be_mark(snr))
        if suspect:
            read_levels(log.sheet, places, cells, log.keys)


def _has_no_reading(log: Log, row: Row) -> bool:
    """Whether the row's RSSI is listed in `no_reading`, which voids its SNR too."""
    known = log.keys.no_reading or ()
    return bool(known) and any(
        decibels(row.cells[column]) in known for column in log.columns.of_role("rssi")
    )


def _written(log: Log, row: Row, column: int) -> float | None:
    level = decibels(row.cells[column])
    return None if level in (log.keys.no_reading or ()) else level
