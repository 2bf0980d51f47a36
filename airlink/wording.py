"""How every message, table and page writes a figure.

What a link achieves is rounded to the worse side, and what it needs is rounded up. So a figure
never seems to meet a need that it misses.
"""

from collections.abc import Callable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from functools import partial
from typing import Any

UNKNOWN = "–"
MOST_NAMED = 6

Form = str | Callable[[float], str]  # a format for `format`, or a function of this module

_UNITS_MS = {"days": 86_400_000, "h": 3_600_000, "min": 60_000}


def counted(count: int, noun: str) -> str:
    """Write "1 site" or "1,200 sites"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[object], most: int = MOST_NAMED, *, last: str = " and ") -> str:
    """Write "1, 2 and 3", or "1, 2 and 9 more" in place of more than `most` names."""
    words = [*map(str, names)]
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1:,} more"]
    return last.join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def named(noun: str, names: Sequence[object], most: int = MOST_NAMED) -> str:
    """Put the noun before its names, as in "site 3" or "sites 1 and 3".

    Names are often bare numbers, and "sites: 3" would be read as a count.
    """
    return f"{noun}{'s' * (len(names) > 1)} {listed(names, most)}"


def written(value: Any, form: Form = "") -> str:
    if value is None:
        return UNKNOWN
    return form(value) if callable(form) else format(value, form)


def percent(share: float | None, *, up: bool = False) -> str:
    """A delivery, with two decimals. A third tells the last hundredth of a percent apart."""
    if share is None:
        return UNKNOWN
    value = min(100 * _decimal(share), Decimal("99.999") if share < 1 else Decimal("inf"))
    step = Decimal("0.001" if Decimal("99.991") <= value < 100 else "0.01")
    return f"{value.quantize(step, ROUND_CEILING if up else ROUND_FLOOR)}%"


def needed(share: float | None, digits: int = 7) -> str:
    """A need or a limit, as a user would have written it."""
    if share is None:
        return UNKNOWN
    return f"{(100 * _decimal(share)).normalize(Context(digits, ROUND_CEILING)):f}%"


def delivery(share: float | None, *, up: bool = False) -> str:
    """What a busy link delivers, from 0 to 1. A need, a bound or a margin is rounded `up`."""
    if share is None:
        return UNKNOWN
    return f"{_decimal(share).quantize(Decimal('0.0001'), ROUND_CEILING if up else ROUND_FLOOR)}"


def life(days: float) -> str:
    """A battery's life in days, without the unit. A short one keeps its tenths."""
    tenths = int(10 * _decimal(days))
    return f"{tenths / 10:g}" if days < 100 else f"{tenths // 10:,}"


def days(time: float | None) -> str:
    return UNKNOWN if time is None else f"{life(time)} days"


def duration(ms: float | None, digits: int = 3, rounding: str = ROUND_HALF_EVEN) -> str:
    """A time, in the largest unit of which it makes two, or else in seconds or milliseconds."""
    if ms is None:
        return UNKNOWN
    large = ((unit, size) for unit, size in _UNITS_MS.items() if ms >= 2 * size)
    unit, size = next(large, ("s", 1000) if ms >= 1000 else ("ms", 1))
    return f"{rounded(ms / size, digits, rounding):,.10g} {unit}"


def latency(ms: float | None, digits: int = 3) -> str:
    return duration(ms, digits, ROUND_CEILING)


def milliseconds(ms: float) -> str:
    """A latency without its unit, for a table."""
    return f"{_decimal(ms).quantize(Decimal('0.1'), ROUND_CEILING):,}".removesuffix(".0")


def rounded(value: float, digits: int, rounding: str) -> float:
    """To so many significant digits."""
    return float(Context(digits, rounding).plus(_decimal(value)))


def give_or_take(
    mean: float | None, interval: list[float] | None, form: Form, gap: str = " "
) -> str:
    """A mean, and the wider side of its interval."""
    if not interval or mean is None:
        return written(mean, form)
    margin = max(interval[1] - mean, mean - interval[0])
    rounded_up = partial(form, up=True) if form is delivery or form is percent else form
    return f"{written(mean, form)}{gap}±{written(margin, rounded_up)}"


def _decimal(value: float) -> Decimal:
    """Without the error in a float's last digits, by which 0.29 would be rounded down to 0.28."""
    return Decimal(f"{value:.12g}")
