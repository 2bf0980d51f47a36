"""Lengths of time in a scenario, given as a number of slots or as text such as "1 s"."""

import re
from typing import Annotated

from pydantic import BeforeValidator

from airlink.errors import InputError

_TIME = re.compile(r"(\d+\.?\d*(?:[eE][+-]?\d+)?|\.\d+)\s*([a-zA-Z]+)")
_MILLISECONDS = {
    **dict.fromkeys(("ms", "millisecond", "milliseconds"), 1),
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1000),
    **dict.fromkeys(("min", "minute", "minutes"), 60_000),
    **dict.fromkeys(("h", "hour", "hours"), 3_600_000),
}
_FORMS = 'give a number of slots, or a time in quotes such as "1 s"; the units are ms, s, min and h'
_MOST = 1e12  # slots, or milliseconds


def _milliseconds(text: str) -> float:
    match = _TIME.fullmatch(text.strip())
    unit = match and _MILLISECONDS.get(match[2].lower())
    if not (match and unit and float(match[1]) * unit <= _MOST):
        raise ValueError(_FORMS)
    return float(match[1]) * unit


def _checked(value: object) -> object:
    if isinstance(value, str):
        _milliseconds(value)
    elif isinstance(value, bool) or not (isinstance(value, int | float) and 0 <= value <= _MOST):
        raise ValueError(_FORMS)
    return value


Duration = Annotated[float | str, BeforeValidator(_checked)]


def in_slots(duration: float | str, slot_ms: float, place: str, *, least: float = 0) -> float:
    """Convert a duration, and refuse one of fewer than `least` slots."""
    slots = round(_milliseconds(duration) / slot_ms, 9) if isinstance(duration, str) else duration
    if slots < least:
        raise InputError(
            f"{place}: {duration!r} is less than {least:g} slot, and a slot lasts {slot_ms:g} ms"
        )
    return slots
