"""What a sweep was asked for, and the command lines that say it again."""

import json
import shlex
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any

from airlink.errors import InputError
from fairband.scenario.loading import parse_overrides
from fairband.scenario.python_input import PythonInput


@dataclass(frozen=True)
class Request:
    """The arguments of one sweep or validation, as the user gave them."""

    scenario: str | PurePath | Mapping[str, Any]
    seeds: int
    first_seed: int | None = None
    slots: int | str | None = None
    policies: Sequence[str] = ()
    overrides: Mapping[str, Any] = field(default_factory=dict)
    vary: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    python_input: PythonInput = field(
        default_factory=PythonInput
    )  # knows the names that stand for classes

    def call(self, policy: str, overrides: Mapping[str, Any]) -> str:
        """For what no shell can say: the Python call of one combination, open for more keywords."""

        def code(value: Any) -> str:
            if isinstance(value, Mapping):
                return "{" + ", ".join(f"{key!r}: {code(one)}" for key, one in value.items()) + "}"
            return (
                value
                if isinstance(value, str) and value in self.python_input.pickled_policies
                else repr(value)
            )

        words = ["scenario" if isinstance(self.scenario, Mapping) else repr(str(self.scenario))]
        words += [f"policy={code(policy)}"] if policy else []
        words += [] if self.slots is None else [f"slots={self.slots!r}"]
        words += [f"overrides={code(overrides)}"] if overrides else []
        return f"fairband.run({', '.join(words)},"

    def whole_command(self, verb: str) -> str:
        """A shell command for all policies, without the length and the number of seeds."""
        words = [word for policy in self.policies for word in ("--policy", policy)]
        words += [] if self.first_seed is None else ["--seed", str(self.first_seed)]
        common = replace(self, slots=None).command(verb, None, self.overrides)
        return f"{common} {shlex.join(words)}".strip()

    def command(self, verb: str, policy: str | None, overrides: Mapping[str, Any]) -> str:
        """A shell command for one combination, without its seed."""
        source = str(self.scenario)
        looks_like_a_name = isinstance(self.scenario, PurePath) and source == self.scenario.stem
        if source.startswith("-") or looks_like_a_name:
            source = f"./{source}"
        words = ["fairband", verb, source]
        if policy:
            words += ["--policy", policy]
        if self.slots is not None:
            words += ["--slots", str(self.slots)]
        for key, value in overrides.items():
            words += ["--set", setting(key, value)]
        return shlex.join(words)


def parse_variations(assignments: Iterable[str]) -> dict[str, list[Any]]:
    """`KEY=V1,V2,...`, where each value is what `--set` would take."""
    variations: dict[str, list[Any]] = {}
    for assignment in assignments:
        key, _, text = (part.strip() for part in assignment.partition("="))
        if not (key and text):
            raise InputError(
                f"--vary {assignment!r}: write KEY=V1,V2,... as in --vary policy.c1=100,1000"
            )
        if key in variations:
            raise InputError(f"--vary {key} is given twice; put its values in one list")
        try:
            variations[key] = tomllib.loads(f"values = [{text}]")["values"]
        except (ValueError, RecursionError):
            variations[key] = [parse_overrides([f"{key}={part}"])[key] for part in text.split(",")]
    return variations


def setting(key: str, value: Any) -> str:
    """The `KEY=VALUE` that `--set` reads as this value."""
    if value is None:
        return f"{key}="
    if isinstance(value, PurePath):
        value = str(value)
    if isinstance(value, str) and parse_overrides([f"{key}={value}"]) == {key: value}:
        return f"{key}={value}"
    return f"{key}={_as_toml(key, value)}"


def _as_toml(key: str, value: Any) -> str:
    if hasattr(value, "tolist"):  # numpy's numbers and arrays
        value = value.tolist()
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, int | float):
        return repr(value)
    if isinstance(value, Mapping):
        pairs = (f"{_as_toml(key, str(name))}={_as_toml(key, v)}" for name, v in value.items())
        return "{" + ",".join(pairs) + "}"
    if isinstance(value, Sequence):
        return "[" + ",".join(_as_toml(key, item) for item in value) + "]"
    raise InputError(f"{key}: a scenario cannot hold the value {value!r:.60}")
