"""Tells levels from the marks that radios log when they have no reading.

Some values are always marks: those that no radio measures, and those above -1 among weak levels.
Others, such as -128, are only suspects, since a sensitive radio can measure them. A suspect is
judged by its distance from the other levels, first of its own link and then of the whole file.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from airlink.wording import counted
from fairband.readers.cells import MAX_DECIBELS, decibels, is_missing
from fairband.readers.sheet import Row, Sheet
from fairband.readers.values import ReadingKeys

LOW_MARKS, _HIGH_MARK = (-127, -128), 127
_WEAK_DBM = -40
_EXTREME_DB = 99  # a whole number this far from 0 is a suspect, if no level of a log lies beyond it
_NEAR_DB = 5  # a level this near shows that the radio can measure the suspect
_FAR_DB, _TOO_FAR_DB = 20, 30  # from its link's other levels, without and with such a witness


class Verdict(NamedTuple):
    """What was found among the levels of one file."""

    marks: set[float]
    doubtful: set[float]  # usual marks that were taken as levels
    far: set[float]  # the suspects that would be averaged with levels far from them


def could_be_mark(level: float) -> bool:
    return level in (0, -1) or abs(level) >= _EXTREME_DB


def find_marks(
    levels: NDArray[np.float64],
    links: Iterable[Hashable],
    usual: Iterable[float] = LOW_MARKS,
    extremes: Iterable[float] = (),
) -> Verdict:
    """Judge the levels, of which those with the same entry in `links` will be averaged.

    A suspect in `usual` is a mark unless some level lies near it. One in `extremes` is a mark only
    if it also lies far from its link's levels.
    """
    values, counts = np.unique(levels[~np.isnan(levels)], return_counts=True)
    possible = (values >= -MAX_DECIBELS) & (values < _HIGH_MARK)
    telling = counts * (possible & ~np.isin(values, (0, -1, *LOW_MARKS)))
    weak = 2 * telling[values < _WEAK_DBM].sum() >= max(telling.sum(), 1)
    marks = set(values[~possible | (weak & (values > -1))].tolist())
    usual = {*usual, -1} if weak else set(usual)
    suspects = usual.union(extremes).intersection(values.tolist()) - marks
    real = set(values.tolist()) - suspects - marks
    by_link = defaultdict(set)
    for link, level in zip(links, levels.tolist(), strict=True) if suspects else ():
        by_link[link].add(level)
    far = set()
    for suspect in suspects:
        shared = [own & real for own in by_link.values() if suspect in own]
        gap = max((_distance(suspect, own) for own in shared if own), default=0)
        alone = _distance(suspect, real) > _NEAR_DB
        if gap >= _TOO_FAR_DB or (alone and (suspect in usual or gap >= _FAR_DB)):
            marks.add(suspect)
        if gap >= _FAR_DB:
            far.add(suspect)
    return Verdict(marks, (suspects & usual) - marks, far)


def _distance(level: float, others: set[float]) -> float:
    return min((abs(other - level) for other in others), default=math.inf)


def read_levels(
    sheet: Sheet,
    places: Sequence[tuple[Row, int]],
    links: Iterable[Hashable],
    keys: ReadingKeys,
    *,
    name: str = "level",
) -> list[float | None]:
    """Read the level in each cell of a table, or None where nothing was heard. Ask about marks."""
    known = keys.no_reading or ()
    read: dict[str, float | None] = {}  # the same few cells recur
    for row, column in places:
        if row.cells[column] not in read:
            read[row.cells[column]] = _level(sheet, row, column, known)
    written = [read[row.cells[column]] for row, column in places]
    levels = [None if level in known else level for level in written]
    if left_out := levels.count(None) - written.count(None):
        sheet.explain(f"left out {counted(left_out, 'level')} of channel.no_reading")
    heard = [level for level in levels if level is not None]
    if not heard or (keys.no_reading is not None and not known):
        return levels
    ends = [end for end in (min(heard), max(heard)) if abs(end) >= _EXTREME_DB and end.is_integer()]
    found = find_marks(np.array(levels, np.float64), links, extremes=ends)
    # A signal that low does little harm, unless it is averaged with much stronger ones.
    harmless = set() if name == "noise" else found.marks.intersection(LOW_MARKS) - found.far
    for level, (row, column) in zip(levels, places, strict=True):
        if level in found.marks and level not in harmless:
            raise sheet.bad_cell(
                row,
                column,
                f"looks like a radio's mark for no reading, and not like a real {name}. Write - "
                "where nothing was heard, or leave such levels out with channel.no_reading = "
                f"[{', '.join(f'{mark:g}' for mark in (*known, level))}]. Set that to [] if "
                "every level is real",
            )
    for level in sorted(found.doubtful | harmless):
        sheet.warn(
            f"{level:g} was taken as a level. If it stands for no reading, list it in "
            "channel.no_reading. Set that to [] if every level is real"
        )
    return levels


def _level(sheet: Sheet, row: Row, column: int, known: Sequence[float]) -> float | None:
    level = decibels(cell := row.cells[column])
    if level is None and not is_missing(cell):
        problem = "is not a number. Give dB or dBm, or - where nothing was heard"
        raise sheet.bad_cell(row, column, problem)
    if level is not None and abs(level) > MAX_DECIBELS and level not in known:
        advice = "Check it, or write - where nothing was heard, or list it in channel.no_reading"
        raise sheet.bad_cell(row, column, f"is outside ±{MAX_DECIBELS} dB. {advice}")
    return level
