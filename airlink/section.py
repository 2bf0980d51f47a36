"""The base of every scenario section, and plain-language messages for its mistakes."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    StringConstraints,
    ValidationError,
    model_validator,
)

from airlink.limits import MAX_NAME_LENGTH

_MOST_PROBLEMS = 5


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


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the end of a sentence about an unknown word: the nearest choice, or all of them."""
    known = list(choices)
    by_lower_case = {choice.lower(): choice for choice in known}
    if nearest := difflib.get_close_matches(word.lower(), by_lower_case, n=1):
        return f"did you mean {by_lower_case[nearest[0]]!r}?"
    if not known:
        return "there are none to choose from"
    return "choose from " + ", ".join(known[:20]) + (", …" if len(known) > 20 else "")


class Section(BaseModel):
    """A table of a scenario. Each key is declared once, with its default, unit and meaning."""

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


def explain(error: ValidationError, data: object = None, prefix: str = "") -> str:
    """Describe a validation error with one line per wrong place, as `key.path: cause`."""
    problems: dict[str, str] = {}
    for problem in error.errors(include_url=False):
        cause = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "missing":
            cause = "this key is required"
        elif problem["type"] == "union_tag_invalid":
            key, tag = problem["ctx"]["discriminator"].strip("'"), problem["ctx"]["tag"]
            tags = problem["ctx"]["expected_tags"].replace("'", "").split(", ")
            cause = f"unknown {key} {tag!r:.60}; {suggest(tag, tags)}"
        elif problem["type"] == "union_tag_not_found":
            cause = f"the key {problem['ctx']['discriminator']} is required"
        elif isinstance(given := problem["input"], str | int | float) and problem["loc"]:
            cause += f" (got {given!r:.60})"
        place = _place(problem["loc"], data, prefix, keep_last=problem["type"] == "missing")
        problems.setdefault(place, cause[0].lower() + cause[1:])
    lines = [f"{place}: {cause}" if place else cause for place, cause in problems.items()]
    if len(lines) > _MOST_PROBLEMS:
        lines[_MOST_PROBLEMS:] = [f"and {len(lines) - _MOST_PROBLEMS} more"]
    return "\n".join(lines)


def _place(steps: tuple[int | str, ...], data: object, place: str, *, keep_last: bool) -> str:
    """Turn pydantic's location of an error into a key path, as the user wrote it.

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
    return place.lstrip(".")
