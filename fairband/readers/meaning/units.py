"""Joins a row of units to the header above it."""

from fairband.readers.cells import DECIBEL_UNITS, plain
from fairband.readers.meaning.frequencies import HERTZ, is_channel_label
from fairband.readers.sheet import MARGIN, Row, Sheet

_OF_VALUES = {"%", *DECIBEL_UNITS, *HERTZ}
_OTHERS = {"", "-", "unit", "units", "s", "ms", "m", "km", "v", "mv", "°c", "#", "count", "bytes"}
_OTHERS |= {"packets", "utc", "id", "name", "text"}


def join_units(sheet: Sheet, rows: list[Row]) -> None:
    """Remove a row such as ",,dBm,%", and put each unit that matters into its heading."""
    for at, row in enumerate(rows[1:MARGIN], 1):
        units = [plain(cell).strip("[]() ") for cell in row.cells]
        if _OF_VALUES.intersection(units) and set(units) <= _OF_VALUES | _OTHERS:
            headings = rows[at - 1].cells
            if sum(map(bool, headings)) < 2:  # a title, so the units are the only header
                return
            for column, (heading, unit) in enumerate(zip(headings, units, strict=False)):
                needless = unit in DECIBEL_UNITS and is_channel_label(heading)
                if heading and unit in _OF_VALUES and not needless:
                    headings[column] = f"{heading} ({row.cells[column].strip('[]() ')})"
            sheet.explain(f"line {row.line} gives the units")
            del rows[at]
            return
