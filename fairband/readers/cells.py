"""Reads the number, the channel or the words in one cell, as people and programs write them."""

import math
import re
import unicodedata

MAX_DECIBELS = 200
DECIBEL_UNITS = ("dbm", "db")
CHANNEL_WORDS = {"channel", "chan", "ch", "kanal", "canal", "canale"}
GROUPED_DIGITS = re.compile(r"[1-9]\d{0,2}(?:[.,'\u2019\s]\d{3})+")

_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?")
_NOT_A_NUMBER = re.compile(r"[+-]?(?:nan|inf|infinity|∞)|#n/a|#[a-z/0]+[!?]")
_UNIT = re.compile(r"(?:dbm?|%)$")
_PLAIN_SIGNS = str.maketrans("\u2212\u2010\u2013\u2014", "----", "\u200b\u200e\u200f")
_MISSING_MARKS = {"", "-", "--", "---", "na", "n/a", "none", "null"}
_CHANNEL_LABEL = re.compile(
    rf"(?:(?:snr|rssi|mean)[ _-]*)?(?:(?:c|{'|'.join(CHANNEL_WORDS)})[ ._#-]*)?"
    r"(\d{1,6})(?:[ _]*(?:[(\[].*[)\]]|snr|rssi|mhz))?"
)


def plain(cell: str) -> str:
    """Lower-case a cell and undo typography, such as − for the minus sign."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_PLAIN_SIGNS)
    return cell.strip("' ").lower()


def number(cell: str, *units: str) -> float | None:
    """Read a finite number with a decimal point or comma, and perhaps one of the units."""
    text = plain(cell)
    for unit in units:
        text = text.removesuffix(unit).rstrip()
    if not _NUMBER.fullmatch(text):
        return None
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


def any_number(cell: str) -> float | None:
    """Read a level or a share, without regard to its unit."""
    return number(cell, *DECIBEL_UNITS, "%")


def decibels(cell: str) -> float | None:
    """Read a level, which may end in dB or dBm."""
    return number(cell, *DECIBEL_UNITS)


def whole_number(cell: str) -> int | None:
    """Read 0, 1, 2 and so on, also when written as 11.0."""
    value = number(cell)
    return int(value) if value is not None and 0 <= value < 2**53 and value.is_integer() else None


def channel_number(cell: str) -> int | None:
    """Read 11 from "11", "ch11" or "Channel 11 (dBm)"."""
    label = _CHANNEL_LABEL.fullmatch(plain(cell))
    return int(label[1]) if label else whole_number(cell)


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or says that there is no measurement."""
    return plain(cell) in _MISSING_MARKS


def is_value(cell: str) -> bool:
    """Whether the cell stands where a number would, even if it is not a valid one."""
    text = _UNIT.sub("", plain(cell)).rstrip()
    return bool(cell) and bool(
        is_missing(cell) or _NUMBER.fullmatch(text) or _NOT_A_NUMBER.fullmatch(text)
    )


def is_text(cell: str) -> bool:
    return bool(cell) and not is_value(cell)


def words(cell: str) -> list[str]:
    """Split a heading such as "Mean RSSI (dBm)" or "meanRssi" into lower-case words."""
    return re.findall(r"[^\W_]+", plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", cell)))
