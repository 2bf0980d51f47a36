"""Reads frequencies that stand in place of channel numbers."""

import re
from collections.abc import Collection

from fairband.readers.cells import channel_number, number, plain

HERTZ = {"hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
# Not "f1", which only counts the frequencies.
_LABEL = re.compile(r"(?!f[ _]*\d\d?$)(?:f|freq|frequency)?[ _]*([\d.,e+]+)[ _]*\(?([kmg]?hz)?\)?")
_LOWEST_KHZ, _HIGHEST_KHZ = 100, 300_000_000


def kilohertz(cell: str, unit: str | None = None) -> int | None:
    """Read a frequency in kHz, or return None if the cell is not one.

    Without a unit, the size tells: radios work between about 100 MHz and 100 GHz.
    """
    label = _LABEL.fullmatch(plain(cell))
    if not label or (value := number(label[1])) is None:
        return None
    by_size = "ghz" if value < 100 else "mhz" if value < 1e5 else "khz" if value < 1e7 else "hz"
    found = value * HERTZ[label[2] or unit or by_size] / 1e3
    return round(found) if _LOWEST_KHZ <= found <= _HIGHEST_KHZ else None


def hertz_unit(heading: str) -> str | None:
    found = re.search(r"(?<![a-z])[kmg]?hz\b", plain(heading).replace("_", " "))
    return found[0] if found else None


def is_channel_label(cell: str) -> bool:
    return channel_number(cell) is not None or kilohertz(cell) is not None


def read_channels(
    cells: Collection[str], *, frequencies: bool = False, unit: str | None = None
) -> tuple[dict[str, int | None], str | None]:
    """Return each cell's channel number, and the unit of those numbers if they are frequencies.

    They are if the caller says so, or if one can only be a frequency and none a small number.
    """
    numbers = {cell: channel_number(cell) for cell in cells}
    found = {cell: kilohertz(cell, unit) for cell in cells}
    small = any(channel is not None and channel < 100 for channel in numbers.values())
    if not frequencies and (small or not any(found[c] and numbers[c] is None for c in cells)):
        return numbers, None
    if any(value % 1000 for value in found.values() if value):
        return found, "kHz"
    return {cell: value and value // 1000 for cell, value in found.items()}, "MHz"
