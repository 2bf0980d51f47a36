"""From a bundled name or a file, plus overrides, to a scenario that is known to be runnable."""

import json
import math
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from airlink.errors import InputError
from airlink.quantities import Unit, number
from airlink.records import USUAL_SLOT_MS
from airlink.section import explain, suggest
from channel_broker.channels.medium import Medium
from channel_broker.game.script import Script, build_medium
from channel_broker.service.store import BrokerConfig
from fairband.readers.models import read_files
from fairband.readers.notes import ReadingNote
from fairband.readers.text import read_text
from fairband.readers.unsupported import refuse_json
from fairband.scenario import receivers
from fairband.scenario.earlier_releases import resumed_from
from fairband.scenario.gateway_notes import gateway_notes
from fairband.scenario.key_checks import refuse_control_characters, refuse_misplaced_keys
from fairband.scenario.model import Scenario
from fairband.scenario.notes import notes_on
from fairband.scenario.policy_checks import PolicyAtFaultError, with_checked_policies
from fairband.scenario.python_input import PythonInput
from radio_node import builds, registry
from radio_node.policy import Policy
from radio_node.settings import PolicySettings

ScenarioSource = str | Path | Mapping[str, Any]

BUNDLED = Path(__file__).parents[1] / "scenarios"

_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".xlsx", ".npy"}
_BUILDING_FILES = {
    ".movements": ("a movement file", "movement_file"),
    ".dxf": ("a drawing", "floor_plan_file"),
}
_LOOK_ALIKES = {"\u00a0": "a no-break space", "“": "a curly quote", "”": "a curly quote"}


@dataclass(frozen=True)
class Loaded:
    """A checked scenario, with the notes from reading it and any policies given as classes."""

    scenario: Scenario
    notes: list[str]  # what was skipped or assumed while reading
    reading: Sequence[str] = ()  # how its file was read
    reading_doubts: Sequence[str] = ()  # those of `notes` that are about that file
    pickled_policies: Mapping[str, bytes] = field(default_factory=dict)  # by name
    versions: Sequence[Callable[[], Scenario]] = ()  # each loads another of a bundled scenario
    receiver_doubts: Sequence[str] = ()  # those of `notes` about receivers that may be shared
    bundled_sleep: bool = False  # its sleep current is that of a bundled scenario

    def broker_config(self) -> BrokerConfig:
        """Return what the channel broker is given."""
        scenario = self.scenario
        briefing = scenario.briefing(self.notes, self.reading, self.reading_doubts)
        sources = scenario.policy_sources()
        resumed = partial(resumed_from, scenario, self.versions, bundled_sleep=self.bundled_sleep)
        return BrokerConfig(scenario, briefing, scenario.document(), resumed, sources)

    def changed(self, keys: Mapping[str, Any]) -> "Loaded":
        """Return a copy with further overrides, which must need no file."""
        if not keys:
            return self
        # What may be very large is carried over as it is, unless a key changes it.
        large = {
            name for name in ("walls", "movement") if getattr(self.scenario.channel, name, None)
        }
        large -= {name for name in large for key in keys if key == "channel" or name in key}
        data = json.loads(self.scenario.model_dump_json(exclude={"channel": large}))
        for key, value in keys.items():
            _override(data, key, value)
        scenario, kept = _scenario_of(data), {n: getattr(self.scenario.channel, n) for n in large}
        scenario = scenario.model_copy(update={"channel": scenario.channel.model_copy(update=kept)})
        changed = replace(self, scenario=scenario, versions=())
        changed.stage()
        return changed

    def policy_class(self, name: str) -> type[Policy]:
        """Return a policy's class. Each caller gets its own copy, unless it is installed."""
        return registry.load_policy(name, self.pickled_policies.get(name))

    def stage(self) -> tuple[Medium, Script]:
        """Return the medium and the script of joins and leaves, or raise InputError."""
        return self._stage

    @cached_property  # a thousand drawn sites take a while, and no run changes either
    def _stage(self) -> tuple[Medium, Script]:
        medium = build_medium(self.scenario)
        return medium, Script(self.scenario, medium)


def bundled_names() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Parse each `KEY=VALUE`. The value is TOML, or else plain text; an empty one is None."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError(f"--set {assignment!r}: write KEY=VALUE, as in --set policy.c1=100")
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            overrides[key] = text or None
    return overrides


def load(
    source: ScenarioSource,
    *,
    slots: int | str | None = None,
    seed: int | None = None,
    policy: str | type[Policy] | None = None,
    overrides: Mapping[str, Any] | None = None,
    find_policies: bool = True,
    python_input: PythonInput | None = None,
) -> Loaded:
    """Read a scenario, apply the overrides and check it, or raise InputError.

    Without `find_policies`, a user's policy need not be on this machine. With `python_input`,
    this is one of several loads in a command, which has called `builds.begin` itself.
    """
    if python_input is None:
        python_input = PythonInput()
        builds.begin()
    if isinstance(source, Mapping):  # as a file in the working directory would be
        data, notes, path, source = (
            python_input.plain(source),
            list[str](),
            Path("scenario"),
            "scenario",
        )
    else:
        path = _locate(source)
        data, notes = _read(path)
    data.setdefault("name", path.name.partition(".")[0][:200] or "scenario")
    shorthands = {key: v for key, v in (("slots", slots), ("seed", seed)) if v is not None}
    changes: dict[str, Any] = python_input.plain({**(overrides or {}), **shorthands})
    name = python_input.policy(policy)
    try:
        if name := name or changes.pop("policy.name", None):
            _choose_policy(data, registry.anchor(name, Path.cwd()))
        for key, value in changes.items():
            _override(data, key, value)
        loaded = _validated(data, path.parent, notes)
        used = {one.name for one in (loaded.scenario.policy, *loaded.scenario.policies.values())}
        pickled_policies = {
            name: pickled for name, pickled in python_input.pickled_policies.items() if name in used
        }
        doubts = [note for name in pickled_policies for note in python_input.notes[name]]
        loaded = replace(loaded, notes=[*loaded.notes, *doubts], pickled_policies=pickled_policies)
        medium, script = loaded.stage()
        checked = with_checked_policies(
            loaded.scenario,
            medium,
            pickled_policies,
            find_policies=find_policies,
            chosen=bool(name),
        )
        loaded = replace(loaded, scenario=checked)
        shared = receivers.doubts(loaded.scenario, medium, script)
        notes = [*shared, *loaded.notes, *gateway_notes(loaded.scenario, medium, script)]
        loaded = replace(loaded, notes=notes, receiver_doubts=shared)
    except PolicyAtFaultError as error:
        raise InputError(str(error)) from None
    except InputError as error:
        message = str(error)
        if not message.startswith(str(path)):
            lines = "\n  " + message.replace("\n", "\n  ") if "\n" in message else f" {message}"
            message = f"{source}:{lines}"
        raise InputError(message) from None
    if path.parent == BUNDLED:
        files = sorted(BUNDLED.glob(f"*/{path.name}"))
        versions = [partial(_version, file, name, changes) for file in files]
        overridden = changes.keys() & {"battery", "battery.sleep_ua"}
        loaded = replace(loaded, versions=versions, bundled_sleep=not overridden)
    return loaded


def _version(file: Path, policy: str | None, overrides: Mapping[str, Any]) -> Scenario:
    return load(file, policy=policy, overrides=overrides, find_policies=False).scenario


def _locate(source: str | Path) -> Path:
    if not isinstance(source, str | Path):
        raise InputError(f"a scenario is a bundled name, a file or a dict, not {source!r:.60}")
    name = str(source)
    if isinstance(source, str) and name in bundled_names():
        return BUNDLED / f"{name}.toml"
    path = Path(os.path.expanduser(source))
    if re.fullmatch(r"[\w-]{0,100}", name) and not os.path.isfile(path):
        nearby = [file.name for file in Path().glob(f"{name}.*") if file.is_file()]
        hint = f"did you mean {nearby[0]!r}?" if nearby else suggest(name, bundled_names())
        raise InputError(f"there is no bundled scenario or file {name!r}; {hint}")
    return path


def _read(path: Path) -> tuple[dict[str, Any], list[str]]:
    suffixes = {suffix.lower() for suffix in path.suffixes[-2:]}
    if ".toml" not in suffixes and suffixes & _TABLE_SUFFIXES:
        return {"channel": {"model": "matrix", "file": path.name}}, []
    if ".k7" in suffixes:
        raise InputError(f'{path} is a trace: name it in a scenario, with model = "trace"')
    for suffix in suffixes & _BUILDING_FILES.keys():
        raise _no_scenario(path, suffix)
    text, notes = read_text(path)
    doubts = [f"{path} is not UTF-8, and was read as Windows-1252."] if notes else []
    try:
        return tomllib.loads(text), doubts
    except (ValueError, RecursionError) as error:
        refuse_json(path, text)
        if "$node_(" in text:  # such a file has no suffix of its own
            raise _no_scenario(path, ".movements") from None
        raise InputError(f"{path} is not valid TOML: {error}{_toml_hint(text, error)}") from None


def _no_scenario(path: Path, suffix: str) -> InputError:
    what, key = _BUILDING_FILES[suffix]
    return InputError(f'{path} is {what}: name it as channel.{key}, with model = "geometry"')


def _toml_hint(text: str, error: Exception) -> str:
    place = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    for character, name in _LOOK_ALIKES.items():
        if character in line:
            return f". That line holds {name}; type a plain one"
    if "\\" in line:
        return ". Write a Windows path with / or inside 'single quotes'"
    return f": {line.strip():.80}" if line.strip() else ""


def _choose_policy(data: dict[str, Any], name: str) -> None:
    """Set the policy's name, and drop the parameters if they were written for another policy."""
    section = data.get("policy")
    written_for = section.get("name", registry.DEFAULT_POLICY) if isinstance(section, dict) else ""
    kept = data["policy"] if registry.label(str(written_for)) == registry.label(name) else {}
    data["policy"] = {**kept, "name": name}


def _override(data: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key such as `channel.sites[0].tx` in `data`. None restores its default.

    The place after the last of a list adds an entry.
    """
    # A path typed in a shell is relative to the shell's folder, not to the scenario's.
    if value and re.fullmatch(r"channel\.(\w+_)?file", key):
        value = str(Path(str(value)).absolute())
    elif value and re.fullmatch(r"policy\.name|policies\..+\.name", key):
        value = registry.anchor(str(value), Path.cwd())
    *tables, last = steps = re.sub(r"\[(\d+)]", r".\1", key).split(".")
    table: Any = data
    try:
        for step in tables:
            table = table[int(step)] if isinstance(table, list) else table.setdefault(step, {})
        if value is None and isinstance(table, dict):
            table.pop(last, None)  # back to its default
        elif isinstance(table, list) and int(last) == len(table) and value is not None:
            table.append(value)
        else:
            table[int(last) if isinstance(table, list) else last] = value
    except (AttributeError, TypeError, ValueError, IndexError):
        raise InputError(f"cannot set {key}: {'.'.join(steps[:-1])} has no such part") from None


def _validated(data: dict[str, Any], folder: Path, notes: list[str]) -> Loaded:
    """Validate the data, and read the files that it names, relative to `folder`."""
    if isinstance(data.get("format"), int) and data["format"] > 1:
        raise InputError(f"format {data['format']} needs a newer fairband")
    refuse_misplaced_keys(data)
    refuse_control_characters(data, "")
    scenario = _scenario_of(data)
    notes = [*notes, *notes_on(scenario)]
    way_back = scenario.radio.ack_loss == "path"
    channel, channel_notes = read_files(scenario.channel, folder, way_back=way_back)

    last_moves = [path[-1][0] for path in getattr(channel, "movement", ()) if path]
    if last_moves and 2000 * max(last_moves) < scenario.last_slot * scenario.slot_length_ms:
        notes.append(
            f"The movement file ends at second {max(last_moves):,.0f}, so its nodes stand still "
            "for most of the run."
        )

    def anchored(policy: PolicySettings) -> PolicySettings:
        return policy.model_copy(update={"name": registry.anchor(policy.name, folder)})

    resolved = {
        "channel": channel,
        "policy": anchored(scenario.policy),
        "policies": {site: anchored(policy) for site, policy in scenario.policies.items()},
    }
    doubts = [note for note in channel_notes if not isinstance(note, ReadingNote)]
    reading = [str(note) for note in channel_notes if isinstance(note, ReadingNote)]
    scenario = scenario.model_copy(update=resolved)
    scenario = scenario.model_copy(update={"gateways": receivers.with_sites(scenario)})
    return Loaded(scenario, [*notes, *doubts], reading, doubts)


def _scenario_of(data: dict[str, Any]) -> Scenario:
    try:
        return Scenario.model_validate(data, context={"slot_ms": _slot_length_ms(data)})
    except ValidationError as error:
        raise InputError(explain(error, data)) from None


def _slot_length_ms(data: dict[str, Any]) -> float:
    """What `Scenario.slot_length_ms` will be. Times need it before the scenario is checked."""
    with suppress(AttributeError, ValueError):  # the check will name such a mistake
        radio, channel = data.get("radio", {}), data.get("channel", {})
        packet_ms = channel.get("phy") and channel.get("packet_ms")
        stated = radio.get("slot_length_ms") or data.get("slot_ms") or packet_ms
        if 0 < (length := number(str(stated or 0), Unit.MILLISECONDS)) < math.inf:
            return length
    return USUAL_SLOT_MS
