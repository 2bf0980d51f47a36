"""Refuses two mistakes in a scenario's keys that its model would explain badly, or let pass."""

import re
from typing import Any

from airlink.errors import InputError
from channel_broker.channels import MODELS
from channel_broker.radio.settings import RadioSettings
from channel_broker.radio.traffic import TrafficSettings
from fairband.scenario.model import Scenario
from monitor.settings import BatterySettings, CheckSettings

_TABLES = ("channel", "checks", "radio", "traffic", "battery")
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_FREE_TEXT = re.compile(r"name|description|policy|policies\..+|channel\.(?:where|columns)")


def refuse_misplaced_keys(data: dict[str, Any]) -> None:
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


def refuse_control_characters(value: object, place: str) -> None:
    """Refuse them in the names of sites and the like, which stand in tables and CSV files.

    This is no rule of `Scenario`, since stored runs that have such names must still open.
    """
    if _FREE_TEXT.fullmatch(place):
        return
    if isinstance(value, str) and _CONTROL_CHARACTER.search(value):
        raise InputError(f"{place}: {value!r:.80} holds a control character. Retype the name")
    if isinstance(value, dict):
        for key, item in value.items():
            refuse_control_characters(key, place or "a key")
            refuse_control_characters(item, f"{place}.{key}".lstrip("."))
    elif isinstance(value, list):
        for index, item in enumerate(value):
            if not isinstance(item, float):
                refuse_control_characters(item, f"{place}[{index}]")
