"""Every combination of a sweep, each loaded and checked before any is played."""

import hashlib
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from airlink.errors import InputError
from airlink.limits import MAX_SLOT
from airlink.version import __version__
from airlink.wording import listed
from fairband.scenario.loading import Loaded, load, parse_overrides
from fairband.scenario.model import FULL_SPEED, Scenario
from fairband.scenario.pickled_policy import without_addresses
from fairband.sweeps.play import Judge, Recipe, cflags_for, policy_files
from fairband.sweeps.request import Request, setting
from radio_node import registry

MAX_COMBINATIONS = 1000
MAX_RUNS = 1_000_000

_NOT_VARIED = {"seed": "--seeds", "policy.name": "--policy"}


@dataclass(frozen=True)
class Combination:
    """One policy with one value of each varied key."""

    name: str
    policy: str
    values: dict[str, Any]
    slots: int
    replay: str  # a command, or a call in Python, that lacks only the seed

    def replay_of(self, seed: int) -> str:
        return self.replay + (f" seed={seed})" if self.replay.endswith(",") else f" --seed {seed}")


@dataclass(frozen=True)
class Outline:
    """All that the results say besides the runs themselves. The store keeps it."""

    fingerprint: str  # of everything that decides the numbers
    version: str
    name: str
    description: str
    first_seed: int
    seeds: int
    combinations: list[Combination]
    notes: list[str]
    validation: dict[str, Any] | None = None  # its trials, and how they are judged
    code: dict[str, str] = field(default_factory=dict)  # hashes of what the policies import or read
    isolation: dict[str, Any] = field(default_factory=dict)  # by policy, if its nodes are not apart
    examined: dict[str, int] = field(default_factory=dict)  # by policy: the slots played apart
    reading: list[str] = field(default_factory=list)  # how the data files were read
    reading_doubts: list[str] = field(default_factory=list)  # those of `notes` about these files

    @property
    def runs(self) -> int:
        return self.seeds * len(self.combinations)


class Variant(NamedTuple):
    """A combination, loaded."""

    label: str  # of its policy
    values: dict[str, Any]
    loaded: Loaded
    replay: str
    judge: Judge | None = None


def lay_out(request: Request) -> tuple[Outline, list[Recipe]]:
    def variants() -> Iterator[Variant]:
        choices = [[setting(key, one) for one in values] for key, values in request.vary.items()]
        for policy, *chosen in product(request.policies or [""], *choices):
            values = parse_overrides(chosen)
            loaded = load_one(request, policy, values, " ".join([policy, *chosen]).strip())
            label = policy or registry.label(loaded.scenario.policy.name)
            replay = replay_of(request, policy, values, loaded.scenario, transport="inprocess")
            yield Variant(label, values, loaded, replay)

    check(request)
    return outline_of(request, variants())


def outline_of(request: Request, variants: Iterable[Variant]) -> tuple[Outline, list[Recipe]]:
    combinations, recipes = [], []
    notes: dict[str, None] = {}
    reading: dict[str, None] = {}
    doubts: dict[str, None] = {}
    for label, values, loaded, replay, judge in variants:
        scenario = loaded.scenario
        name = " ".join([label, *(setting(*pair) for pair in values.items())])
        combinations.append(Combination(name, label, values, scenario.last_slot, replay))
        document = scenario.model_copy(update=FULL_SPEED).document()
        recipes.append(
            Recipe(
                name,
                document,
                policy_files(scenario),
                pickled_policies=loaded.pickled_policies,
                judge=judge,
                slot_ms=scenario.slot_ms,
                cflags=cflags_for(scenario),
                bundled_sleep=loaded.bundled_sleep,
            )
        )
        notes |= dict.fromkeys([*loaded.notes, *_notes(scenario, request)])
        reading |= dict.fromkeys(loaded.reading)
        doubts |= dict.fromkeys(loaded.reading_doubts)
        if len(recipes) == 1:
            first = scenario
    if first.seed + request.seeds - 1 > MAX_SLOT:
        raise InputError(f"the last seed would be past the highest there is, {MAX_SLOT}")
    outline = Outline(
        fingerprint(request.seeds, recipes),
        __version__,
        first.name,
        first.description,
        first.seed,
        request.seeds,
        combinations,
        list(notes),
        reading=list(reading),
        reading_doubts=list(doubts),
    )
    return outline, recipes


def check(request: Request) -> None:
    if type(request.seeds) is not int or request.seeds < 1:
        raise InputError(f"--seeds takes a whole number from 1 up, not {request.seeds!r}")
    for key, values in request.vary.items():
        if isinstance(values, str) or not (isinstance(values, Sized) and len(values)):
            raise InputError(f"--vary {key} needs a list of values")
    count = max(1, len(request.policies)) * math.prod(map(len, request.vary.values()))
    if count > MAX_COMBINATIONS or count * request.seeds > MAX_RUNS:
        raise InputError(
            f"that is {count:,} combinations and {count * request.seeds:,} runs; a sweep takes "
            f"at most {MAX_COMBINATIONS:,} and {MAX_RUNS:,}"
        )
    _refuse_repeats("--policy", request.policies)
    for key, values in request.vary.items():
        if key in _NOT_VARIED:
            raise InputError(f"--vary {key}: use {_NOT_VARIED[key]} for that")
        if key in request.overrides or (key == "slots" and request.slots is not None):
            raise InputError(f"{key} is both set and varied; drop one of the two")
        _refuse_repeats("--vary", (setting(key, value) for value in values))


def _refuse_repeats(option: str, words: Iterable[str]) -> None:
    seen = set()
    for word in words:
        if word in seen:
            raise InputError(f"{option} {word} is given twice")
        seen.add(word)


def load_one(request: Request, policy: str, values: dict[str, Any], place: str) -> Loaded:
    # Through their written form, so that the replay command sets exactly the same.
    overrides = parse_overrides(setting(*pair) for pair in request.overrides.items())
    source = Path(request.scenario) if isinstance(request.scenario, PurePath) else request.scenario
    failure = _build_failure(request, policy)
    try:
        loaded = load(
            source,
            slots=request.slots,
            seed=request.first_seed,
            policy=policy or None,
            overrides=overrides | values,
            find_policies=not failure,
            python_input=request.python_input,
        )
    except InputError as error:
        raise InputError(f"with {place}: {error}" if place else str(error)) from None
    if loaded.scenario.slots == "endless":
        name = "the scenario" if isinstance(source, Mapping) else source
        raise InputError(f"{name} is endless, and a sweep needs an end: give --slots a number")
    if failure:
        note = f"No run of {policy} can be played here:\n{failure}"  # stored ones are kept
        return replace(loaded, notes=[*loaded.notes, note])
    return loaded


def _build_failure(request: Request, policy: str) -> str | None:
    """Why a C policy cannot be built, if the sweep has another policy to go on with."""

    def failure_of(name: str) -> str | None:
        return registry.build_failure(registry.anchor(name, Path.cwd()))

    failure = failure_of(policy)
    return failure if failure and not all(map(failure_of, request.policies)) else None


def replay_of(
    request: Request, policy: str, values: dict[str, Any], scenario: Scenario, **options: str
) -> str:
    overrides = {**request.overrides, **values}
    overrides |= {
        key: value for key, value in FULL_SPEED.items() if getattr(scenario, key) != value
    }
    if scenario.slot_ms and not scenario.radio.slot_length_ms:
        overrides["radio.slot_length_ms"] = scenario.slot_ms
    if isinstance(request.scenario, Mapping) or request.python_input.pickled_policies:
        return request.call(policy, overrides) + "".join(f" {k}={v!r}," for k, v in options.items())
    flags = "".join(f" --{option} {value}" for option, value in options.items())
    return request.command("run", policy, overrides) + flags


def _notes(scenario: Scenario, request: Request) -> list[str]:
    notes = []
    if scenario.clock == "realtime":
        notes.append(
            "The scenario asks for the real-time clock. A sweep plays on the virtual clock, "
            "where no slot is missed."
        )
    if scenario.pace:
        notes.append("The scenario's pace is ignored: a sweep plays as fast as it can.")
    if scenario.policies and request.policies:
        sites = listed([*scenario.policies])
        notes.append(f"--policy does not apply to the sites that have their own: {sites}.")
    return notes


def fingerprint(seeds: int, recipes: Sequence[Recipe]) -> str:
    """A hash that tells whether a folder's runs are those of this sweep."""
    digest = hashlib.sha256(f"0.1.0 {seeds}".encode())  # so that its sweeps still resume
    for recipe in recipes:
        code = (*recipe.files.values(), *map(without_addresses, recipe.pickled_policies.values()))
        flags = [ascii(recipe.cflags).encode()] if recipe.cflags else []
        for part in (ascii(recipe.name).encode(), recipe.document, *code, *flags):
            digest.update(hashlib.sha256(part).digest())
    return digest.hexdigest()
