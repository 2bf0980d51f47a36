"""`fairband control`: steers a live network."""

import json as json_text
import math
import os
import re
import secrets
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from airlink.errors import InputError, RunError
from airlink.quantities import Unit
from airlink.section import suggest
from airlink.topics import DEFAULT_NETWORK
from fairband.cli import options

_PORT_VARIABLE = "FAIRBAND_MQTT_PORT"
_JAM, _MOVE, _BOTH = "Options of jam", "Options of move", "Options of jam and move"
# For each action: what follows it, and the options that it takes.
_USAGE = {
    "jam": ("CHANNEL...", "duty", "burst_slots", "position", "power_dbm"),
    "clear": ("[CHANNEL...]",),
    "move": ("SITE --tx X,Y --rx X,Y, or move GATEWAY --position X,Y", "tx", "rx", "position"),
    "off": ("SITE|GATEWAY",),
    "on": ("SITE|GATEWAY",),
    "reboot": ("SITE",),
    "pause": ("",),
    "resume": ("",),
    "step": ("[SLOTS]",),
    "pace": ("SLOTS_A_SECOND|max",),
}


def _option(metavar: str, panel: str, meaning: str) -> Any:
    return typer.Option(metavar=metavar, help=meaning, rich_help_panel=panel)


def control(
    action: Annotated[str, typer.Argument(metavar="ACTION", help=", ".join(_USAGE) + ".")],
    subjects: Annotated[
        list[str] | None,
        typer.Argument(metavar="[WHAT]...", help="Channels, a site, a gateway or a number."),
    ] = None,
    duty: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            parser=options.quantity(Unit.SHARE),
            help="Jam in bursts, for this share of the time, such as 0.3 or 30%.",
            rich_help_panel=_JAM,
        ),
    ] = None,
    burst_slots: Annotated[float | None, _option("N", _JAM, "The mean length of a burst.")] = None,
    position: Annotated[
        str | None,
        _option(
            "X,Y",
            _BOTH,
            "In metres: a gateway's new place, or under the SINR rule a jammer's, which is "
            "otherwise amid the receivers.",
        ),
    ] = None,
    power_dbm: Annotated[
        float | None, _option("DBM", _JAM, "SINR rule. Default: enough to drown every link.")
    ] = None,
    tx: Annotated[str | None, _option("X,Y", _MOVE, "The transmitter's place, in metres.")] = None,
    rx: Annotated[str | None, _option("X,Y", _MOVE, "The receiver's place, in metres.")] = None,
    action_id: Annotated[
        str | None,
        typer.Option("--id", metavar="ID", help="If this id was used before, show that receipt."),
    ] = None,
    timeout: Annotated[
        float,
        typer.Option(
            metavar="SECONDS",
            parser=options.quantity(Unit.SECONDS, least=0.5),
            help="How long to wait for the receipt.",
        ),
    ] = 20.0,
    json: options.Json = False,
    mqtt: options.OptionalMqtt = None,
    mqtt_user: options.MqttUser = None,
    mqtt_ca: options.MqttCa = None,
    mqtt_cert: options.MqttCert = None,
    mqtt_key: options.MqttKey = None,
    mqtt_client_id: options.MqttClientId = None,
    network: options.Network = DEFAULT_NETWORK,
    wait: options.Wait = 0.0,
) -> None:
    """Steer a live network. Without --mqtt, that is the one of `docker compose up`.

    \b
    jam CHANNEL...      jam these channels, steadily or with --duty in bursts
    clear CHANNEL...    undo their jams, or else their interferers; without any, every jam
    move SITE           move its transmitter with --tx, its receiver with --rx
    move GATEWAY        move it to --position; it keeps its sites
    off NAME, on NAME   switch a site's node or a gateway off, or on again
    reboot SITE         restart its node, which forgets what it has learnt
    pause, resume       stop the clock, or start it again
    step N              play N slots, or one, and then pause
    pace N              play at most N slots a second, or `max`
    """
    from airlink.codec import ACTION, UnreadableError
    from airlink.connection import Address, run_loop
    from airlink.control_client import ANY_RUN, UnconfirmedError, send_action

    given: dict[str, Any] = {"duty": duty, "burst_slots": burst_slots, "power_dbm": power_dbm}
    places = {"position": position, "tx": tx, "rx": rx}
    given |= {key: _point(key, text) for key, text in places.items() if text is not None}
    keys = _keys(action, subjects or [], {k: v for k, v in given.items() if v is not None})
    keys |= {"type": action, "run": ANY_RUN, "id": action_id or secrets.token_hex(8)}
    try:
        message = ACTION.decode(json_text.dumps(keys).encode())
    except UnreadableError as error:
        raise InputError(str(error).removeprefix(f"{action}.")) from None
    url = mqtt or f"mqtt://127.0.0.1:{_compose_port()}"
    server = options.server(url, mqtt_user, mqtt_ca, mqtt_cert, mqtt_key, mqtt_client_id)
    try:
        receipt = run_loop(send_action(Address(server, network, wait), message, timeout))
    except UnconfirmedError as error:
        raise RunError(
            f"{error}. To try again without applying it twice, give `fairband control` the option "
            f"--id {message.id}"
        ) from None
    if json:
        print(json_text.dumps(asdict(receipt)))
    if receipt.outcome == "refused":
        raise InputError(f"refused: {receipt.text.replace('burst_slots', '--burst-slots')}")
    if not json:
        print(f"slot {receipt.slot:,}: {receipt.text}")


def _keys(action: str, subjects: list[str], given: dict[str, Any]) -> dict[str, Any]:
    """Return the keys of the action's message, or raise InputError."""
    if action not in _USAGE:
        raise InputError(f"there is no action {action!r:.60}; {suggest(action, _USAGE)}")
    follows, *allowed = _USAGE[action]
    for key in given.keys() - allowed:
        raise InputError(f"--{key.replace('_', '-')} is no option of {action}")
    with suppress(ValueError):
        match action, subjects:
            case ("jam", [_, *_]) | ("clear", _):
                numbers = [n for text in subjects for n in text.replace(",", " ").split()]
                if numbers or not subjects:
                    return given | {"channels": list(map(int, numbers))}
            case "move", [site] if given:
                return given | {"site": site}
            case (("off" | "on" | "reboot"), [site]):
                return {"site": site}
            case (("pause" | "resume" | "step"), []):
                return {}
            case "step", [slots] if _number(slots).is_integer():
                return {"slots": int(_number(slots))}
            case "pace", [pace]:
                return {"pace": None if pace == "max" else _number(pace)}
    raise InputError(f"write it as: fairband control {action} {follows}".strip())


def _number(text: str) -> float:
    """Read a number, also with the thousands separators that fairband itself prints."""
    return float(text.replace(",", "") if re.fullmatch(r"\d{1,3}(,\d{3})+", text) else text)


def _point(key: str, text: str) -> list[float]:
    with suppress(ValueError):
        x, y = map(float, text.strip("[]() ").split(","))
        if math.isfinite(x + y):
            return [x, y]
    raise InputError(f"--{key} takes X,Y in metres, as in --{key} 12.5,-3, not {text!r:.60}")


def _compose_port() -> str:
    """The port of Compose's MQTT server, which the environment or the file `.env` may set."""
    try:
        settings = Path(".env").read_text("utf-8-sig", errors="replace")
    except OSError:
        settings = ""
    written = re.findall(rf"^\s*(?:export\s+)?{_PORT_VARIABLE}\s*=\s*[\"']?(\d+)", settings, re.M)
    return os.environ.get(_PORT_VARIABLE) or (written[-1] if written else "1883")
