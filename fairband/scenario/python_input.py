"""Turns what a Python caller gives into the plain data that a scenario file holds."""

import re
import warnings
from collections.abc import Mapping
from enum import Enum
from itertools import count
from pathlib import PurePath
from typing import Any

from airlink.errors import InputError
from radio_node.policy import Policy
from radio_node.registry import BUNDLED


class PythonInput:
    """Converts Python values for a scenario, and keeps each policy class pickled under a name."""

    def __init__(self) -> None:
        self.pickled_policies: dict[str, bytes] = {}
        self.notes: dict[str, list[str]] = {}
        self._names: dict[type, str] = {}

    def plain(self, value: Any, key: str = "") -> Any:
        """Return `value` as plain data. `key` is its dotted place in the scenario."""
        if isinstance(value, type | Policy):
            name = self.policy(value)
            return name if key.endswith(".name") else {"name": name}
        if isinstance(value, str) and re.fullmatch(r"\.(policy|policies\.[^.]+)", key):
            return {"name": value}
        if isinstance(value, Enum):
            return value.value
        if isinstance(value, Mapping):
            return {str(k): self.plain(one, f"{key}.{k}") for k, one in value.items()}
        if isinstance(value, list | tuple | range):
            return [self.plain(item, key) for item in value]
        if isinstance(value, PurePath):
            return str(value)
        value = value.to_numpy() if hasattr(value, "to_numpy") else value  # pandas' tables
        return value.tolist() if hasattr(value, "tolist") else value  # numpy's numbers and arrays

    def policy(self, policy: Any) -> Any:
        """Pickle a policy's class, and return its name. Anything else is left to the loader."""
        if isinstance(policy, Policy):
            raise InputError(
                f"give the class {type(policy).__name__}: each node makes its own instance"
            )
        if not isinstance(policy, type):
            return policy
        if policy is Policy or not issubclass(policy, Policy):
            raise InputError(f"the class {policy.__name__} is not a subclass of fairband.Policy")
        if policy not in self._names:
            from fairband.scenario.pickled_policy import pack

            stem = re.sub(r"\W", "_", policy.__name__)[:48]
            names = (stem if number == 1 else f"{stem}_{number}" for number in count(1))
            name = next(name for name in names if name not in (*self.pickled_policies, *BUNDLED))
            self.pickled_policies[name], self.notes[name] = pack(policy)
            self._names[policy] = name
            for note in self.notes[name]:  # a notebook does not show a summary's warnings
                warnings.warn(note, stacklevel=4)
        return self._names[policy]
