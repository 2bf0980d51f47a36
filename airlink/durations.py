"""Lengths of time that a scenario stores as they were written: slots, or text such as "1 s".

Other keys take such text too, but store a number. See `airlink.quantities`.
"""

from functools import lru_cache
from typing import Annotated

from pydantic import BeforeValidator

from airlink.errors import InputError
from airlink.quantities import Unit, split_time

_MOST = 1e12  # slots, or milliseconds


def _milliseconds(text: str) -> float:
    amount, length_ms = split_time(text, Unit.SLOTS)
    if (milliseconds := float(amount) * length_ms) > _MOST:
        raise ValueError("give a time of at most 31 years")
    return milliseconds


def _checked(value: object) -> object:
    if isinstance(value, str):
        _milliseconds(value)
    elif isinstance(value, bool) or not (isinstance(value, int | float) and 0 <= value <= _MOST):
        raise ValueError(Unit.SLOTS.forms)
    return value


Duration = Annotated[float | str, BeforeValidator(_checked)]


@lru_cache(typed=True)  # every link asks again at each change of the nodes
def in_slots(duration: float | str, slot_ms: float, place: str, *, least: float = 0) -> float:
    """Convert a duration, and refuse one of fewer than `least` slots."""
    slots = round(_milliseconds(duration) / slot_ms, 9) if isinstance(duration, str) else duration
    if slots < least:
        raise InputError(
            f"{place}: {duration!r} is less than {least:g} slot, and a slot lasts {slot_ms:g} ms"
        )
    return slots
