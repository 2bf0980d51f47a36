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
from pydantic_core import PydanticSerializationError

from airlink.errors import InputError
from airlink.quantities import Unit, number
from airlink.records import USUAL_SLOT_MS
from airlink.section import explain, suggest
from channel_broker.channels import MODELS
from channel_broker.channels.medium import Medium
from channel_broker.game.scheduler import CSMA_POLICY, SCHEDULED_POLICY, chosen_channels
from channel_broker.game.script import Script, build_medium, find_site
from channel_broker.game.settings import BrokerSettings
from channel_broker.radio.settings import RadioSettings
from channel_broker.radio.traffic import TrafficSettings
from channel_broker.service.store import BrokerConfig
from fairband.earlier_releases import release_0_1, release_0_5, release_0_7
from fairband.readers.formats.unsupported import refuse_json
from fairband.readers.models import read_files
from fairband.readers.notes import ReadingNote
from fairband.readers.text import read_text
from fairband.scenario import receivers
from fairband.scenario.gateway_notes import gateway_notes
from fairband.scenario.model import Scenario
from fairband.scenario.python_input import PythonInput
from monitor.settings import SEND_UC, BatterySettings, CheckSettings
from radio_node import builds, registry
from radio_node.policy import Policy
from radio_node.settings import PolicySettings

ScenarioSource = str | Path | Mapping[str, Any]

BUNDLED = Path(__file__).parents[1] / "scenarios"

_MOST_PARAMETER_BYTES = 200_000  # they travel in messages
_TABLES = ("channel", "checks", "radio", "traffic", "battery")
_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".xlsx", ".npy"}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_FREE_TEXT = re.compile(r"policy|policies\..+|channel\.(?:where|columns)")
_BUILDING_FILES = {
    ".movements": ("a movement file", "movement_file"),
    ".dxf": ("a drawing", "floor_plan_file"),
}
_LOOK_ALIKES = {"\u00a0": "a no-break space", "“": "a curly quote", "”": "a curly quote"}


class _PolicyAtFaultError(InputError):
    """A policy does not load, and the scenario is not to blame."""


@dataclass(frozen=True)
class Loaded:
    """A checked scenario, with the notes from reading it and any policies given as classes."""

    scenario: Scenario
    notes: list[str]  # what was skipped or assumed while reading
    reading: Sequence[str] = ()  # how its file was read
    reading_doubts: Sequence[str] = ()  # those of `notes` that are about that file
    pickled_policies: Mapping[str, bytes] = field(default_factory=dict)  # by name
    # Each loads a bundled scenario as it was in an earlier release, if it has changed since.
    earlier: Sequence[Callable[[], "Loaded"]] = ()
    receiver_doubts: Sequence[str] = ()  # those of `notes` about receivers that may be shared
    bundled_sleep: bool = False  # its sleep current is that of a bundled scenario

    @property
    def as_in_0_5(self) -> Scenario:
        return release_0_5.as_stored(self.scenario, bundled_sleep=self.bundled_sleep)

    def broker_config(self) -> BrokerConfig:
        """Return what the channel broker is given."""
        scenario = self.scenario
        briefing = scenario.briefing(self.notes, self.reading, self.reading_doubts)
        sources = scenario.policy_sources()
        return BrokerConfig(scenario, briefing, scenario.document(), self._resumed_from, sources)

    def _resumed_from(
        self, document: bytes, begun_by_0_1: bool, version: str = ""
    ) -> BrokerSettings | None:
        """What to resume a stored run with, or None if it is of another scenario."""
        try:
            stored = Scenario.model_validate_json(document)
        except ValidationError:
            return None
        if not begun_by_0_1:  # the pace changes no result, so the new one holds
            stored = stored.model_copy(update={"pace": self.scenario.pace})
        own = [self.scenario, self.as_in_0_5]
        own += [release_0_7.as_read(one, stored) for one in own if release_0_7.wrote(version)]
        documents = (one.document() for one in own)
        same = stored if stored.document() in documents else None
        settings: BrokerSettings | None
        settings = same
        for scenario in (self.scenario, self.as_in_0_5) if begun_by_0_1 else ():
            if settings := release_0_1.resumed(scenario, stored):
                break
        for load_earlier in self.earlier:
            with suppress(InputError):  # the overrides may not fit what it was
                settings = settings or load_earlier()._resumed_from(document, begun_by_0_1)
        return settings

    def changed(self, keys: Mapping[str, Any]) -> "Loaded":
        """Return a copy with further overrides, which must need no file."""
        if not keys:
            return self
        data = json.loads(self.scenario.document())
        for key, value in keys.items():
            _override(data, key, value)
        changed = replace(self, scenario=_scenario_of(data), earlier=())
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
        loaded = _with_checked_policies(loaded, medium, find_policies, chosen=bool(name))
        shared = receivers.doubts(loaded.scenario, medium, script)
        notes = [*shared, *loaded.notes, *gateway_notes(loaded.scenario, medium, script)]
        loaded = replace(loaded, notes=notes, receiver_doubts=shared)
    except _PolicyAtFaultError as error:
        raise InputError(str(error)) from None
    except InputError as error:
        message = str(error)
        if not message.startswith(str(path)):
            lines = "\n  " + message.replace("\n", "\n  ") if "\n" in message else f" {message}"
            message = f"{source}:{lines}"
        raise InputError(message) from None
    if path.parent == BUNDLED:
        again = partial(load, policy=name, overrides=changes, find_policies=False)
        versions = sorted(BUNDLED.glob(f"*/{path.name}"))
        earlier = [partial(again, version) for version in versions]
        overridden = changes.keys() & {"battery", "battery.sleep_ua"}
        loaded = replace(loaded, earlier=earlier, bundled_sleep=not overridden)
    return loaded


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
    _refuse_misplaced_keys(data)
    _refuse_control_characters(data, "")
    scenario = _scenario_of(data)
    if unreached := sum(event.slot >= scenario.last_slot for event in scenario.events):
        notes = [
            *notes,
            f"{unreached} of the events never happen: the run ends at slot {scenario.last_slot:,}.",
        ]
    notes = [*notes, *_radio_notes(scenario), *_battery_notes(scenario)]
    way_back = scenario.radio.ack_loss == "path"
    channel, channel_notes = read_files(scenario.channel, folder, way_back=way_back)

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


def _radio_notes(scenario: Scenario) -> list[str]:
    """Warn of `[radio]` settings that have no effect, or a surprising one."""
    radio, channel, notes = scenario.radio, scenario.channel, []
    if radio.start_spread_slots and radio.beacon:
        notes.append(
            "Each node that is switched on raises the beacon, which puts all of them in step "
            "again. To keep them apart, set radio.beacon = false."
        )
    if 2 * radio.start_spread_slots > scenario.last_slot:
        notes.append(
            "radio.start_spread_slots is over half of the run, so some nodes may hardly play, and "
            "no check can pass."
        )
    if "busy_db" in radio.model_fields_set and getattr(channel, "rule", None) != "sinr":
        notes.append('radio.busy_db has no effect without channel.rule = "sinr"')
    if "linger_slots" in radio.model_fields_set and radio.receiver != "hopping":
        notes.append('radio.linger_slots has no effect without radio.receiver = "hopping"')
    if radio.ack_loss and radio.feedback != "ack":
        notes.append(
            "A sender tries again after a lost acknowledgement, but its policy is still told the "
            'exact reward. To show it the loss, set radio.feedback = "ack".'
        )
    if "crash_notice_slots" in scenario.model_fields_set and not radio.beacon:
        notes.append("crash_notice_slots has no effect without a beacon")
    if radio.feedback == "ack" and (channel.false_alarm or channel.miss):
        notes.append(
            'With radio.feedback = "ack" a sender senses nothing, so channel.false_alarm and '
            "channel.miss apply only to listening and to carrier sense."
        )
    return notes


def _battery_notes(scenario: Scenario) -> list[str]:
    """Warn of `[battery]` settings that have no effect, or that hide the effect of others."""
    battery, transmitters, notes = scenario.battery, scenario.transmitters, []
    if battery.keep_alive(scenario.slot_length_ms) and not scenario.traffic:
        notes.append("battery.keep_alive_slots has no effect without [traffic]")
    estimates = {transmitters.send_uc(site) for site in (None, *transmitters.own_power_dbm)}
    if battery.send_uc is not None and estimates != {SEND_UC}:
        notes.append(
            f"battery.send_uc is given, so every send costs {battery.send_uc:g} µC, whatever its "
            f"length and power. Without it, a send here would cost up to {max(estimates):,.1f} µC."
        )
    return notes


def _refuse_misplaced_keys(data: dict[str, Any]) -> None:
    """Refuse a key that stands in the wrong table, and name the right one.

    In TOML, a key added at the end of a file falls into whichever table comes last.
    """
    owners: dict[str, str] = dict.fromkeys(CheckSettings.model_fields, "checks")
    owners |= dict.fromkeys(RadioSettings.model_fields, "radio")
    owners |= dict.fromkeys(BatterySettings.model_fields, "battery")
    owners |= dict.fromkeys(TrafficSettings.model_fields.keys() - {"sites"}, "traffic")
    owners |= {key: "channel" for model in MODELS.values() for key in model.model_fields}
    places = {name: data.get(name) for name in _TABLES}
    for place, table in {"": data.keys() - Scenario.model_fields.keys(), **places}.items():
        for key in table if isinstance(table, dict | set) else ():
            if (owner := owners.get(key, place)) != place and (place, key) != ("traffic", "sites"):
                raise InputError(f"{key!r} belongs in [{owner}], as {owner}.{key}")
    for table in _TABLES:
        if isinstance(section := data.get(table), dict):
            for key in section.keys() & {"seed", "slots", "nodes", "clock", "pace", "slot_ms"}:
                raise InputError(
                    f"{table}: {key!r} belongs at the top of the file, above any [table]"
                )


def _refuse_control_characters(value: object, place: str) -> None:
    """Refuse them in every name, where they would break the lines of tables and of CSV files.

    This is no rule of `Scenario`, since stored runs that have such names must still open.
    """
    if isinstance(value, str) and _CONTROL_CHARACTER.search(value):
        raise InputError(f"{place}: {value!r:.80} holds a control character. Retype the name")
    if isinstance(value, dict) and not _FREE_TEXT.fullmatch(place):
        for key, item in value.items():
            _refuse_control_characters(key, place or "a key")
            if (inner := f"{place}.{key}".lstrip(".")) != "description":
                _refuse_control_characters(item, inner)
    elif isinstance(value, list):
        for index, item in enumerate(value):
            if not isinstance(item, float):
                _refuse_control_characters(item, f"{place}[{index}]")


def _with_checked_policies(
    loaded: Loaded, medium: Medium, find_policies: bool, *, chosen: bool
) -> Loaded:
    """Check each policy's parameters, and turn their percentages and times into numbers.

    `chosen` says that the caller named the main policy, and not the scenario.
    """
    scenario, slot_ms = loaded.scenario, loaded.scenario.slot_length_ms
    sections = {"policy": scenario.policy}
    for site, section in scenario.policies.items():
        find_site(medium, site, f"policies.{site}")
        sections[f"policies.{site}"] = section
    try:
        size = sum(len(section.model_dump_json()) for section in sections.values())
    except PydanticSerializationError as error:
        raise InputError(f"policy: parameters travel as JSON. {error}") from None
    if size > _MOST_PARAMETER_BYTES:
        raise InputError(
            f"policy: the parameters exceed {_MOST_PARAMETER_BYTES:,} bytes of JSON; "
            "let the policy read large data from a file"
        )
    for place, section in sections.items():
        if find_policies or section.name in registry.BUNDLED:
            try:
                policy = loaded.policy_class(section.name)
            except InputError as error:
                exists = os.path.isfile(registry.file_of(section.name) or "")
                if exists or (chosen and place == "policy"):
                    raise _PolicyAtFaultError(error) from None
                raise
            read = registry.read_parameters(policy, section.params, place, slot_ms)
            if section.name in (SCHEDULED_POLICY, CSMA_POLICY):
                chosen_channels(section.name, read.model_dump(), medium.channel_numbers, place)
            plain = registry.plain_parameters(policy, section.params, slot_ms)
            sections[place] = section.model_copy(update=plain)
    policies = {site: sections[f"policies.{site}"] for site in scenario.policies}
    checked = scenario.model_copy(update={"policy": sections["policy"], "policies": policies})
    return replace(loaded, scenario=checked)
