"""The base of every scenario section, and plain-language messages for its mistakes."""

import difflib
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    StringConstraints,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import InitErrorDetails

from airlink.limits import MAX_NAME_LENGTH
from airlink.quantities import Quantity, WrongQuantityError
from airlink.wording import listed

_MOST_PROBLEMS = 5
Items = TypeVar("Items", bound=Sequence[Hashable])


def _number_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


Name = Annotated[
    str,
    StringConstraints(min_length=1, max_length=MAX_NAME_LENGTH),
    BeforeValidator(_number_as_text),
]


def unset(value: object) -> bool:
    """Whether a key holds its empty default.

    It serves as `exclude_if` on keys added since 0.1, so that older scenarios are stored as they
    were.
    """
    return value is None or value is False or value in ({}, [])


def refuse_repeats(items: Items) -> Items:
    for item, count in Counter(items).items():
        if count > 1:
            raise ValueError(f"{item!r} appears more than once")
    return items


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the end of a sentence about an unknown word: the nearest choice, or all of them."""
    known = list(choices)
    by_lower_case = {choice.lower(): choice for choice in known}
    if nearest := difflib.get_close_matches(word.lower(), by_lower_case, n=1):
        return f"did you mean {by_lower_case[nearest[0]]!r}?"
    if not known:
        return "there are none to choose from"
    return f"choose from {listed(known, 20, last=', ')}"


class Section(BaseModel):
    """A table of a scenario. Each key is declared once, with its default, unit and meaning.

    Shares and times may be given as text: see `airlink.quantities`. For a key that counts slots,
    that takes `context={"slot_ms": ...}`.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_mistakes(cls, data: Any) -> Any:
        """Refuse unknown keys, and a boolean where a number belongs."""
        if not isinstance(data, Mapping):
            return data
        for key, value in data.items():
            if key not in cls.model_fields:
                if cls.model_config.get("extra") == "forbid":
                    raise ValueError(f"unknown key {key!r}; {suggest(str(key), cls.model_fields)}")
            elif isinstance(value, bool) and "bool" not in str(cls.model_fields[key].annotation):
                raise ValueError(f"{key} cannot be true or false")  # pydantic would read 1 or 0
        return data

    @model_validator(mode="before")
    @classmethod
    def _read_quantities(cls, data: Any, info: ValidationInfo) -> Any:
        if not isinstance(data, Mapping):
            return data
        return cls.with_numbers(data, (info.context or {}).get("slot_ms"))

    @classmethod
    def with_numbers(cls, data: Mapping[str, Any], slot_ms: float | None) -> dict[str, Any]:
        """Return the keys with numbers for percentages and times, or raise ValidationError."""
        plain, quantities = dict(data), _quantities(cls)
        problems: list[InitErrorDetails] = []
        for key in filter(quantities.__contains__, data):
            try:
                plain[key] = quantities[key].plain(data[key], slot_ms)
            except WrongQuantityError as error:
                place, context = (key, *error.steps), {"error": error}
                problems.append(
                    {"type": "value_error", "loc": place, "input": error.text, "ctx": context}
                )
        if problems:
            raise ValidationError.from_exception_data(cls.__name__, problems)
        return plain


@lru_cache(maxsize=256)  # bounded, as each node may load its own copy of a policy's class
def _quantities(section: type[Section]) -> dict[str, Quantity]:
    fields = section.model_fields.items()
    return {key: found for key, field in fields if (found := Quantity.of(key, field))}


def explain(error: ValidationError, data: object = None, prefix: str = "") -> str:
    """Describe a validation error with one line per wrong place, as `key.path: cause`."""
    problems: dict[str, str] = {}
    for problem in error.errors(include_url=False):
        cause = problem["msg"].removeprefix("Value error, ")
        missing = problem["type"] == "missing"
        place, written = _place(problem["loc"], data, prefix, keep_last=missing)
        if missing:
            cause = "this key is required"
        elif problem["type"] == "union_tag_invalid":
            key, tag = problem["ctx"]["discriminator"].strip("'"), problem["ctx"]["tag"]
            tags = problem["ctx"]["expected_tags"].replace("'", "").split(", ")
            cause = f"unknown {key} {tag!r:.60}; {suggest(tag, tags)}"
        elif problem["type"] == "union_tag_not_found":
            cause = f"the key {problem['ctx']['discriminator']} is required"
        elif isinstance(given := problem["input"], str | int | float) and problem["loc"]:
            converted = isinstance(written, str) and not isinstance(given, str)
            cause += " (got " + f"{written!r:.60}, which is " * converted + f"{given!r:.60})"
        problems.setdefault(place, cause[0].lower() + cause[1:])
    lines = [f"{place}: {cause}" if place else cause for place, cause in problems.items()]
    if len(lines) > _MOST_PROBLEMS:
        lines[_MOST_PROBLEMS:] = [f"and {len(lines) - _MOST_PROBLEMS} more"]
    return "\n".join(lines)


def _place(
    steps: tuple[int | str, ...], data: object, place: str, *, keep_last: bool
) -> tuple[str, object]:
    """Turn pydantic's location of an error into a key path and its value, as the user wrote them.

    The steps are followed through the user's data, to drop those that only name a member of a
    union.
    """
    following = data is not None
    for number, step in enumerate(steps, 1):
        if isinstance(step, int):
            place += f"[{step}]"
            if isinstance(data, list | tuple) and step < len(data):
                data = data[step]
        elif isinstance(data, Mapping) and step in data:
            place, data = f"{place}.{step}", data[step]
        elif not following or (keep_last and number == len(steps)):
            place += f".{step}"
    return place.lstrip("."), data
