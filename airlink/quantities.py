"""Shares and times as people write them, such as "99.9%" and "3 years".

A key's declaration says what it measures, so a new key needs nothing more:

- A name that ends in a unit, such as `settle_slots` or `max_latency_ms`, takes a time.
- A number that cannot exceed 1 is a share, and takes a percentage.
- A key that shows neither can carry its unit, as in `Annotated[float, Unit.SECONDS]`.

Every `Section` converts such text before it checks its keys, and so holds plain numbers.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum
from fractions import Fraction
from typing import Any, get_args, get_origin

from pydantic.fields import FieldInfo

_NUMBER = r"(?:\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})(?:[eE][+-]?\d{1,2})?"
_QUANTITY = re.compile(rf"\s*({_NUMBER})\s*([a-zA-Z]+|%)\s*")
_BEGINS_AS_NUMBER = re.compile(r"\s*[+-]?[.,]?\d")
_DAY_MS = 86_400_000
_YEAR_MS = 31_557_600_000  # 365.25 days, as in battery life
_MILLISECONDS = {
    word: length
    for words, length in {
        "ms msec msecs millisecond milliseconds": 1,
        "s sec secs second seconds": 1000,
        "min mins minute minutes": 60_000,
        "h hr hrs hour hours": 3_600_000,
        "d day days": _DAY_MS,
        "w wk wks week weeks": 7 * _DAY_MS,
        "mo mos month months": _YEAR_MS // 12,
        "y yr yrs year years": _YEAR_MS,
    }.items()
    for word in words.split()
}


class Unit(Enum):
    """What a plain number counts. The value is the last word of such a key's name."""

    SHARE = "share"
    PERCENT = "percent"
    SLOTS = "slots"
    MILLISECONDS = "ms"
    SECONDS = "seconds"
    MINUTES = "minutes"
    HOURS = "hours"
    DAYS = "days"
    YEARS = "years"

    @property
    def is_time(self) -> bool:
        return self not in (Unit.SHARE, Unit.PERCENT)

    @property
    def forms(self) -> str:
        """How to write a value, for an error message."""
        if self is Unit.SHARE:
            return 'give a share such as 0.999, or a percentage such as "99.9%"'
        if self is Unit.PERCENT:
            return 'give a percentage, such as 2 or "2%"'
        return (
            f'give a number of {self.name.lower()}, or a time such as "1 s"; '
            "the units are ms, s, min, h, days, weeks, months and years"
        )


_BY_LAST_WORD = {unit.value: unit for unit in Unit} | {"slot": Unit.SLOTS}


def share(text: str) -> float:
    """Read a share from 0 to 1, such as "0.999" or "99.9%". Raises ValueError."""
    value = number(text, Unit.SHARE)
    if not 0 <= value <= 1:
        raise ValueError(Unit.SHARE.forms)
    return value


def number(text: str, unit: Unit, slot_ms: float | None = None, *, whole: bool = False) -> float:
    """Read a plain number of `unit`, or convert a percentage or a time. Raises ValueError.

    With `whole`, a time is rounded to the nearest number.
    """
    if (plain := _plain_number(text)) is not None:
        return plain
    if not unit.is_time:
        if (percent := _percent(text)) is None:
            raise ValueError(unit.forms)
        return float(percent / 100 if unit is Unit.SHARE else percent)
    amount, length_ms = split_time(text, unit)
    unit_ms = slot_ms if unit is Unit.SLOTS else _MILLISECONDS[unit.value]
    if not unit_ms:
        raise ValueError("give a number of slots, since the length of a slot is not known here")
    count = amount * length_ms / Fraction(str(unit_ms))  # exact, so "0.07 s" is 7 slots
    if whole and 0 < count < 1:
        raise ValueError(f"that is under 1, since the key counts {unit.value} of {unit_ms:g} ms")
    return round(count) if whole or count.denominator == 1 else float(count)


def split_time(text: str, unit: Unit) -> tuple[Fraction, int]:
    """Return a time's number, and the milliseconds of its unit. `unit` is for the ValueError."""
    match = _QUANTITY.fullmatch(text)
    word = match[2].lower() if match else ""
    if not match or word not in _MILLISECONDS:
        raise ValueError('"m" is ambiguous: ' * (word == "m") + unit.forms)
    return Fraction(match[1]), _MILLISECONDS[word]


def _percent(text: str) -> Fraction | None:
    match = _QUANTITY.fullmatch(text)
    return Fraction(match[1]) if match and match[2].lower() in ("%", "percent") else None


def _plain_number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


class WrongQuantityError(ValueError):
    """Text that does not fit its key. `steps` lead to it within a list or a table."""

    def __init__(self, cause: str, text: str, steps: tuple[int | str, ...]) -> None:
        super().__init__(cause)
        self.text, self.steps = text, steps


@dataclass(frozen=True)
class Quantity:
    """What a key measures."""

    unit: Unit
    whole: bool
    keeps_text: bool  # it takes text of its own, such as a bit rate or a `Duration`

    @classmethod
    def of(cls, name: str, field: FieldInfo) -> "Quantity | None":
        parts = list(_parts(field))
        unit = next((part for part in parts if isinstance(part, Unit)), None)
        if unit is None and (int in parts or float in parts):
            unit = _BY_LAST_WORD.get(name.rpartition("_")[2])
        if unit is None and float in parts and any(map(_is_at_most_one, parts)):
            unit = Unit.SHARE
        whole = int in parts and float not in parts
        return cls(unit, whole, str in parts) if unit else None

    def plain(self, value: Any, slot_ms: float | None, steps: tuple[int | str, ...] = ()) -> Any:
        """Return a value, list or table with numbers for its text, or raise WrongQuantityError."""
        if isinstance(value, str) and self._converts(value):
            try:
                return number(value, self.unit, slot_ms, whole=self.whole)
            except ValueError as error:
                raise WrongQuantityError(str(error), value, steps) from None
        if isinstance(value, Mapping):
            return {key: self.plain(one, slot_ms, (*steps, key)) for key, one in value.items()}
        # A trace has millions of numbers, so its rows are passed over whole.
        if isinstance(value, list) and not set(map(type, value)) <= {int, float, type(None)}:
            return [self.plain(one, slot_ms, (*steps, n)) for n, one in enumerate(value)]
        return value

    def _converts(self, text: str) -> bool:
        """Words such as "endless" are left to the key."""
        if self.keeps_text:
            return not self.unit.is_time and _percent(text) is not None
        return bool(_BEGINS_AS_NUMBER.match(text)) and _plain_number(text) is None


def _parts(declared: Any) -> Iterator[Any]:
    """Yield the types and constraints of a declaration, however deep in lists and unions."""
    yield declared
    inner = get_args(declared)
    if isinstance(declared, FieldInfo):
        inner = (declared.annotation, *declared.metadata)
    elif get_origin(declared) is dict:
        inner = inner[1:]  # its keys are no quantities
    for part in inner:
        yield from _parts(part)


def _is_at_most_one(constraint: Any) -> bool:
    limits = (getattr(constraint, name, None) for name in ("le", "lt"))
    return any(isinstance(limit, int | float) and 0 < limit <= 1 for limit in limits)
