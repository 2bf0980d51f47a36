"""Averages the levels of a log, and leaves out those that stand for no reading."""

from collections import defaultdict
from statistics import fmean

import numpy as np

from fairband.readers.cells import MAX_DECIBELS, decibels, is_missing
from fairband.readers.headings import Role
from fairband.readers.log.rows import Cell, Log
from fairband.readers.marks import LOW_MARKS, could_be_mark, find_marks, read_levels

_NAMES: dict[Role | None, str] = {"rssi": "RSSI", "snr": "SNR", "noise": "noise"}


def mean_levels(log: Log, level: Role, lost: list[bool], packets: list[int]) -> dict[Cell, float]:
    """The mean level of each cell, less its noise if the log has that. The lists are by row."""
    means = _means(log, level, lost, packets)
    if level != "rssi" or "noise" not in log.columns.chosen:
        return means
    noise = _means(log, "noise", [False] * len(lost), packets)
    for row, cell in zip(log.rows, log.cells, strict=True):
        if cell in means and cell not in noise:
            problem = "needs the noise, for this site and channel"
            raise log.sheet.bad_cell(row, log.columns.chosen["noise"], problem)
    return {cell: mean - noise[cell] for cell, mean in means.items()}


def heard_rows(log: Log, columns: list[int]) -> list[bool]:
    """Which rows have a level in the first of these columns or, where that is empty, in another."""
    first, *others = columns
    levels, voided = _levels(log, first), _voided(log)
    heard = [level is not None and not void for level, void in zip(levels, voided, strict=True)]
    empty = {text for text in log.texts(first) if is_missing(text)}
    for column in others if empty else ():
        levels = _levels(log, column)
        fillers = {None, 0, *find_marks(np.array(levels, np.float64), log.cells).marks}
        for at, row in enumerate(log.rows):
            heard[at] |= row.cells[first] in empty and levels[at] not in fillers
    return heard


def refuse_marks(log: Log, column: int) -> None:
    name = _NAMES.get(log.columns.headings[column].role, "level")
    read_levels(log.sheet, [(row, column) for row in log.rows], log.cells, log.keys, name=name)


def _levels(log: Log, column: int) -> list[float | None]:
    known = log.keys.no_reading or ()
    levels = log.each([column], lambda row: decibels(row.cells[column]))
    return [None if level in known else level for level in levels]


def _voided(log: Log) -> list[bool]:
    """Which rows have an RSSI that is listed in `no_reading`, which voids their SNR too."""
    voided, known = [False] * len(log.rows), log.keys.no_reading or ()
    for column in log.columns.of_role("rssi") if known else ():
        marks = {text for text in log.texts(column) if decibels(text) in known}
        for at, row in enumerate(log.rows):
            voided[at] |= row.cells[column] in marks
    return voided


def _means(log: Log, role: Role, lost: list[bool], packets: list[int]) -> dict[Cell, float]:
    """Each packet counts once. The levels of lost ones count only where a cell has no others."""
    column, skipped = log.columns.chosen[role], [False] * len(lost)
    if role == "snr":
        _check_the_rssi_beside(log, column)
        skipped = _voided(log)
    kept = [at for at, is_lost in enumerate(lost) if not (is_lost or skipped[at])]
    places, cells = [(log.rows[at], column) for at in kept], [log.cells[at] for at in kept]
    levels = read_levels(log.sheet, places, cells, log.keys, name=_NAMES[role])
    readings = [(at, level) for at, level in zip(kept, levels, strict=True) if level is not None]
    heard = {log.cells[at] for at, _ in readings}
    for at, level in enumerate(_levels(log, column)):
        if (
            level
            and lost[at]
            and not (log.cells[at] in heard or skipped[at] or could_be_mark(level))
        ):
            readings.append((at, level))
    by_packet, by_cell = defaultdict(list), defaultdict(list)
    for at, reading in readings:
        by_packet[packets[at]].append(reading)
    for at, copies in by_packet.items():
        by_cell[log.cells[at]].append(fmean(copies))
    if role != "noise" and not log.keys.by_delivery and len(by_packet) > len(by_cell):
        log.sheet.explain("the levels of one site and channel were averaged in dB")
    return {cell: fmean(values) for cell, values in by_cell.items()}


def _check_the_rssi_beside(log: Log, snr_column: int) -> None:
    """An SNR of 0 looks real. Only the RSSI beside it can show that nothing was heard."""
    for column in log.columns.of_role("rssi"):
        places, cells, suspect = [], [], False
        both = zip(log.rows, log.cells, _levels(log, column), _levels(log, snr_column), strict=True)
        for row, cell, rssi, snr in both:
            if rssi is not None and snr is not None and abs(rssi) <= MAX_DECIBELS:
                places.append((row, column))
                cells.append(cell)
                suspect |= rssi in LOW_MARKS or (could_be_mark(rssi) and could_be_mark(snr))
        if suspect:
            read_levels(log.sheet, places, cells, log.keys, name="RSSI")
