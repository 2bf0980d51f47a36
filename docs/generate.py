"""Writes the pages that are generated from the models. `make docs` runs it."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args, get_origin, get_type_hints, is_typeddict

from pydantic import BaseModel, TypeAdapter

from airlink.actions import Action, Receipt
from airlink.messages import Downlink, Uplink
from airlink.records import Part, Record, Request, Result, Status
from channel_broker.channels import MODELS
from channel_broker.channels.building.walls import Wall
from channel_broker.channels.gateways import Gateway
from channel_broker.channels.interferers import Interferer
from channel_broker.channels.models.geometry.keys import Site
from channel_broker.channels.models.tables import LogColumns
from channel_broker.events import MeansEvent, MoveEvent, NodeEvent, SwitchEvent
from channel_broker.radio.settings import RadioSettings
from channel_broker.radio.traffic import Alarm, TrafficSettings
from fairband.scenario.model import Scenario
from fairband.scenario.trials import TrialSettings
from monitor.settings import BatterySettings, CheckSettings
from monitor.summary import Summary
from radio_node import registry
from radio_node.settings import PolicySettings

REFERENCE = Path(__file__).parent / "reference"

_INTRODUCTION = """\
# Scenario reference

<!-- Generated from the models by `make docs`. -->

A scenario is a bundled name, a TOML file, or a bare table of means. Top-level keys go above the
first `[table]`. Files that it names are found beside it. `--set KEY=VALUE` changes any key, as in
`--set policy.c1=100` or `--set events[0].slot=500`, and `--set KEY=` gives it its default. The
place after the last of a list adds an entry, as `gateways[2]` does to two gateways. A path given
that way is relative to the shell.

A key with no unit is a count, a ratio or a name. [Channel models](channels.md) and
[checks](checks.md) explain what the keys mean together.

Shares and times can be written as people say them. In a file they need quotes.

| A key that is | Also takes | Example |
|---|---|---|
| a share, which cannot exceed 1 | a percentage | `min_packet_delivery = "99.9%"` |
| a number of slots | a time, which an integer key rounds to the nearest slot | `slots = "1 h"` |
| a number of milliseconds, seconds or days | a time | `min_battery_days = "3 years"` |

The units are `ms`, `s`, `min`, `h`, `d`, `wk`, `mo` and `yr`, or their names, such as `hour` and
`hours`. A year has 365.25 days, and a month is a twelfth of it. `m` is refused, since it could mean
minutes, months or metres. A slot lasts as long as `radio.slot_length_ms` says below.

The same forms work in `--set`, `--vary`, `--slots`, environment variables and Python. A parameter
of your own policy takes a percentage if its upper limit is 1 or less, or its name ends in `_share`.
It takes a time if its name ends in `_slots`, `_ms`, `_seconds`, `_minutes`, `_hours`, `_days` or
`_years`. The policy gets a number.

## Bundled scenarios

| Name | What it is |
|---|---|
| `paper-u1`, `paper-u2` | The two tables of the My Fair Bandit paper, with 4 and 10 links. |
| `office` | Six 802.15.4 links. The assignment with the highest total is not the fairest. |
| `factory` | Six 802.15.4 links beside three busy Wi-Fi networks. |
| `apartments` | Four Wi-Fi links in adjoining flats, with capture, leakage and data rates. |
| `jammer` | A video sender takes half the band in mid-run, and later leaves. |
| `sensors` | Twenty battery-powered links on 16 channels, each with a packet a second. |
| `star` | Thirty sensors around one gateway. |
| `warehouse` | A building with walls, two gateways, forklifts, an alarm and Wi-Fi. |
| `live` | Four links in an endless run that is slow enough to watch. |
"""
_GENERATED = "<!-- The rest is generated from monitor/summary.py by `make docs`. -->"

# Name: the address below the network, its messages, and who sends and receives them.
_CHANNELS = {
    "up": ("up/{node}", get_args(Uplink), "A node to the channel broker.", "receive"),
    "down": ("down/{node}", get_args(Downlink), "The channel broker to one node.", "send"),
    "results": ("results", (*get_args(Record), Part), "The run's records, for monitors.", "send"),
    "status": ("status", (Status,), "The channel broker's pulse, for monitors.", "send"),
    "requests": ("requests", get_args(Request), "Monitors to the channel broker.", "receive"),
    "replay": ("replay/{monitor}", get_args(Result), "The answer to a fetch.", "send"),
    "control": ("control", get_args(Action), "An operator to the channel broker.", "receive"),
    "receipts": ("receipts", (Receipt,), "What became of each action.", "send"),
}


def _rows(model: type[BaseModel], keys: list[str]) -> Iterator[str]:
    schema = model.model_json_schema()["properties"]
    for key in keys:
        field = model.model_fields[key]
        default = field.get_default(call_default_factory=True)
        values = _allowed(schema[key])
        if field.is_required():
            values += "; required"
        elif not (default is None or isinstance(default, BaseModel) or default in ([], {}, "")):
            shown = json.dumps(round(default, 4) if isinstance(default, float) else default)
            values += f"; default `{shown}`"
        assert field.description, f"{model.__name__}.{key} has no description"
        yield f"- `{key}` ({values}): {field.description}".replace("*", "\\*")


def _allowed(schema: dict[str, Any]) -> str:
    if options := schema.get("anyOf") or schema.get("oneOf"):
        arms = (_allowed(arm) for arm in options if arm.get("type") != "null")
        return ", or ".join(dict.fromkeys(arms))
    if choices := schema.get("enum") or ([schema["const"]] if "const" in schema else []):
        return ", ".join(f"`{json.dumps(choice)}`" for choice in choices)
    signs = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
    bounds = [
        f"{sign}{schema[key]:,.10g}" for key, sign in signs.items() if schema.get(key, 1e15) < 1e15
    ]
    words = {"array": "list", "string": "text", "boolean": "boolean", "object": "table"}
    kind = schema.get("type", "object")
    return f"{words.get(kind, kind)} {', '.join(bounds)}".strip()


def _section(title: str, model: type[BaseModel], keys: list[str] | None = None) -> str:
    rows = _rows(model, list(model.model_fields) if keys is None else keys)
    return "\n".join([f"## {title}\n", *rows])


def _channel_sections() -> Iterator[str]:
    """Each key stands once, under the models that share it."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for name, model in MODELS.items():
        for key, field in model.model_fields.items():
            sharing = tuple(
                other
                for other, section in MODELS.items()
                if repr(section.model_fields.get(key)) == repr(field)
            )
            if sharing[0] == name:
                groups.setdefault(sharing, []).append(key)
    for sharing, keys in sorted(groups.items(), key=lambda group: -len(group[0])):
        who = "every model" if len(sharing) == len(MODELS) else ", ".join(sharing)
        yield _section(f"`[channel]`: {who}", MODELS[sharing[0]], keys)


def scenario_reference() -> str:
    policies = {name: registry.load_installed(name).Parameters for name in registry.BUNDLED}
    sections = [
        _section("Top level", Scenario),
        *_channel_sections(),
        _section("`[channel.columns]` of a log", LogColumns),
        _section("`[[channel.sites]]` of a geometry", Site),
        _section("`[[channel.walls]]` of a geometry", Wall),
        _section("`[[channel.interferers]]`", Interferer),
        _section("`[radio]`", RadioSettings),
        _section("`[traffic]`", TrafficSettings),
        _section("`[[traffic.alarms]]`", Alarm),
        _section("`[[gateways]]`", Gateway),
        _section("`[battery]`", BatterySettings),
        _section("`[policy]` and `[policies.SITE]`", PolicySettings),
        *(
            _section(f"Parameters of `{name}`", model)
            for name, model in policies.items()
            if model.model_fields
        ),
        _section("`[checks]`", CheckSettings),
        _section("`[trials]`", TrialSettings),
        _section("`[[events]]`: nodes", NodeEvent),
        _section("`[[events]]`: interferers and gateways", SwitchEvent),
        _section("`[[events]]`: moves", MoveEvent),
        _section("`[[events]]`: means", MeansEvent),
    ]
    return "\n".join([_INTRODUCTION, *(f"{section}\n" for section in sections)])


def _tables_in(kind: Any, path: str) -> Iterator[tuple[Any, str]]:
    if is_typeddict(kind):
        yield kind, path
    for inner in get_args(kind):
        yield from _tables_in(inner, path + "[]" * (get_origin(kind) is list))


def _summary_sections(model: Any, paths: list[str]) -> Iterator[str]:
    rows, inner = [], {}
    for key, hint in get_type_hints(model, include_extras=True).items():
        kind, meaning = get_args(hint)
        rows.append(f"- `{key}`: {meaning}".replace("*", "\\*"))
        for part, step in _tables_in(kind, key):
            inner.setdefault(part, []).append(".".join([*paths[:1], step]))
    title = ", ".join(f"`{path}`" for path in paths) or "Top level"
    yield "\n".join([f"### {title}\n", f"{model.__doc__}\n", *rows])
    for part, places in inner.items():
        yield from _summary_sections(part, places)


def outputs_reference() -> str:
    """The page as it stands up to its mark, and then the keys of summary.json."""
    written = (REFERENCE / "outputs.md").read_text(encoding="utf-8").partition(_GENERATED)[0]
    introduction = (
        f"{written}{_GENERATED}\n\n## summary.json\n\n"
        "Later releases may add keys. A value that does not exist, such as γ\\* before the first "
        "slot, is `null`."
    )
    return "\n\n".join([introduction, *_summary_sections(Summary, [])]) + "\n"


def asyncapi() -> str:
    kinds = list(dict.fromkeys(kind for _, carried, _, _ in _CHANNELS.values() for kind in carried))
    _, schemas = TypeAdapter.json_schemas(
        [(kind.__name__, "validation", TypeAdapter(kind)) for kind in kinds],
        ref_template="#/components/schemas/{model}",
    )
    messages = {}
    for name in (kind.__name__ for kind in kinds):
        schema = schemas["$defs"][name]
        schema["required"] = [*schema.get("required", []), "type"]  # it selects the model
        messages[name] = {"payload": {"$ref": f"#/components/schemas/{name}"}}
    encoded = {"description": "The name, percent-encoded."}
    document = {
        "asyncapi": "3.0.0",
        "info": {
            "title": "fairband channel broker",
            "version": "1",
            "description": "JSON over MQTT 3.1.1. protocol.md gives the rules of the conversation.",
        },
        "defaultContentType": "application/json",
        "channels": {
            name: {
                "address": f"fairband/v1/{{network}}/{address}",
                "description": description,
                "parameters": {
                    part: encoded
                    for part in ("network", "node", "monitor")
                    if part == "network" or f"{{{part}}}" in address
                },
                "messages": {
                    kind.__name__: {"$ref": f"#/components/messages/{kind.__name__}"}
                    for kind in carried
                },
            }
            for name, (address, carried, description, _) in _CHANNELS.items()
        },
        "operations": {
            name: {"action": action, "channel": {"$ref": f"#/channels/{name}"}}
            for name, (_, _, _, action) in _CHANNELS.items()
        },
        "components": {"messages": messages, "schemas": schemas["$defs"]},
    }
    text = json.dumps(document, indent=1, ensure_ascii=False) + "\n"
    return text.replace("SumsToRecord", "Watch")  # the name under which it was published


PAGES = {
    "scenario.md": scenario_reference,
    "outputs.md": outputs_reference,
    "asyncapi.json": asyncapi,
}

if __name__ == "__main__":
    for name, write in PAGES.items():
        (REFERENCE / name).write_text(write(), encoding="utf-8")
