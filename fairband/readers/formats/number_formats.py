"""Applies a spreadsheet's number format, as far as it changes what a number means.

A format can add a minus sign, a unit or a label, and it can scale. It also rounds, but that is
left out here, since the stored digits are the better measurement.
"""

import operator
import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from fairband.readers.cells import plain

# Quoted text, an escaped character, padding, a colour or condition, or else a single sign.
_TOKEN = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]|general|e[+-]|.', re.IGNORECASE)
_DIGITS = {"0", "#", "?", "@", "general"}
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?\d+(?:\.\d+)?)\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_UNIT = re.compile(r"dbm?|%|[kmg]?hz|[mμunp]?w|db[wμu]v?")


class Shown(NamedTuple):
    """A number as text for the readers, and what its cell shows if the text does not say that."""

    text: str
    unexplained: str | None = None


class _Section(NamedTuple):
    """One of a format's parts between semicolons."""

    condition: tuple[str, float] | None
    has_digits: bool
    before: str
    after: str
    power: int  # of ten, by which the number is scaled


def show_number(value: float, number_format: str) -> Shown:
    """Return 70 as "-70 dBm" under the format `-0" dBm"`, and 0.9 as "90%" under `0%`."""
    if number_format == "General":
        return Shown(str(value))
    section = _section_for(value, _sections(number_format))
    if not section.has_digits:
        return Shown(str(value), section.before)
    text = str(value)
    if section.power:
        text = format(Decimal(f"{value * 10.0**section.power:.12g}"), "f")
    if any(map(str.isalpha, section.before)):  # a label, such as "ch"
        return Shown(f"{section.before}{text}{section.after}")
    if value > 0 and "-" in (plain(section.before), plain(section.after)):
        text = f"-{text}"
    unit = section.after.strip(" ()[]-")
    if _UNIT.fullmatch(plain(unit)):
        return Shown(text + unit if unit == "%" else f"{text} {unit}")
    return Shown(text, f"{text} {unit}" if unit else None)


def _section_for(value: float, sections: tuple[_Section, ...]) -> _Section:
    """Without conditions, the sections are for positive numbers, negative ones and zero."""
    if any(section.condition for section in sections):
        for section in sections:
            condition = section.condition
            if condition is None or _COMPARISONS[condition[0]](value, condition[1]):
                return section
    place = 0 if value > 0 else 1 if value < 0 else 2
    return sections[place if place < len(sections) else 0]


@lru_cache(maxsize=1000)
def _sections(number_format: str) -> tuple[_Section, ...]:
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(number_format or "General"):
        if token == ";":
            parts.append([])
        else:
            parts[-1].append(token)
    return tuple(map(_section, parts[:3]))


def _section(tokens: list[str]) -> _Section:
    found = next(filter(None, map(_CONDITION.fullmatch, tokens)), None)
    condition = (found[1], float(found[2])) if found else None
    digits = [at for at, token in enumerate(tokens) if token.lower() in _DIGITS]
    if not digits:
        return _Section(condition, False, _literal(tokens).strip(), "", 0)
    first, end = digits[0], digits[-1] + 1
    power = 2 * ("%" in tokens)
    while tokens[end : end + 1] in ([","], ["."]):  # each comma after the digits is a thousand
        power -= 3 * (tokens[end] == ",")
        end += 1
    for at in range(first, end):
        if tokens[at] in ('"."', "\\."):  # a point that is only drawn, as 705 shows as 70.5
            power -= sum(digit > at for digit in digits)
    return _Section(condition, True, _literal(tokens[:first]), _literal(tokens[end:]), power)


def _literal(tokens: list[str]) -> str:
    """The text that these tokens print. Padding, colours and conditions print none."""
    printed = (token for token in tokens if token[0] not in "_*[")
    return "".join(token.strip('"').removeprefix("\\") for token in printed)
