"""The arguments and options that several commands share, each declared once."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from airlink.errors import InputError
from airlink.quantities import Unit, number, split_time
from airlink.server import Server

DASHBOARD_HOST = "127.0.0.1"
DASHBOARD_PORT = 8080

_DASHBOARD = "Dashboard"
_MQTT = "MQTT"


def writable(path: Path) -> Path:
    """Refuse a file that could not be written, before the work that would fill it."""
    nearest = next(folder for folder in path.absolute().parents if os.path.exists(folder))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"cannot write {path}: {nearest} is not a folder that you may write to")
    return path


def quantity(unit: Unit, least: float | None = None) -> Callable[[str], float]:
    """Return a parser for an option that takes a number of `unit`, or a percentage or a time."""

    def parse(text: str) -> float:
        try:
            value = number(str(text), unit)
        except ValueError as error:
            raise typer.BadParameter(f"{error} (got {text!r:.60})") from None
        if least is not None and not value >= least:
            raise typer.BadParameter(f"give at least {least:g} (got {text!r:.60})")
        return float(value)

    return parse


def assignments(param: typer.CallbackParam, words: list[str] | None) -> list[str] | None:
    """Rejoin a value such as "1 h", since an environment variable is split at its spaces."""
    if not words or os.environ.get(str(param.envvar), "").split() != list(words):
        return words
    return re.split(r" (?=[^ =]+=)", " ".join(words))


Scenario = Annotated[
    str,
    typer.Argument(
        envvar="FAIRBAND_SCENARIO", help="A bundled name, a TOML file, or a CSV file of means."
    ),
]
Slots = Annotated[
    str | None,
    typer.Option(
        envvar="FAIRBAND_SLOTS",
        metavar="T",
        help='How many slots, a time such as "1 h", or `endless`.',
    ),
]
Seed = Annotated[
    int | None, typer.Option(envvar="FAIRBAND_SEED", metavar="S", help="The random seed.")
]
Policy = Annotated[
    str | None,
    typer.Option(
        envvar="FAIRBAND_POLICY",
        metavar="NAME",
        help="A policy's name, FILE.py:Name, FILE.c or LIB.so.",
    ),
]
Seeds = Annotated[
    int,
    typer.Option(
        envvar="FAIRBAND_SEEDS", metavar="N", help="How many seeds, counting up from --seed."
    ),
]
Need = Annotated[
    str | None,
    typer.Option(
        envvar="FAIRBAND_NEED",
        metavar="SHARE",
        help="The share of its packets that every link must deliver, such as 0.9 or 90%.",
    ),
]
Policies = Annotated[
    list[str] | None,
    typer.Option(
        "--policy",
        envvar="FAIRBAND_POLICY",
        metavar="NAME",
        help="A policy's name, FILE.py:Name, FILE.c or LIB.so. Repeat it to compare several.",
    ),
]
Jobs = Annotated[
    int | None,
    typer.Option(envvar="FAIRBAND_JOBS", metavar="N", help="Processes. Default: one per core."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(envvar="FAIRBAND_SCHEDULER", metavar="ADDRESS", help="Play on this Dask cluster."),
]
ThinkSeconds = Annotated[
    float,
    typer.Option(
        envvar="FAIRBAND_THINK_SECONDS",
        metavar="SECONDS",
        parser=quantity(Unit.SECONDS),
        help="Stop if a policy takes this long over one plan.",
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        envvar="FAIRBAND_SET",
        metavar="KEY=VALUE",
        callback=assignments,
        help="Change a key of the scenario.",
    ),
]
Out = Annotated[
    Path | None, typer.Option(envvar="FAIRBAND_OUT", metavar="DIR", help="The results' folder.")
]
Json = Annotated[
    bool,
    typer.Option(
        "--json", metavar="", envvar="FAIRBAND_JSON", help="Print only JSON on standard output."
    ),
]
Junit = Annotated[
    Path | None,
    typer.Option(
        envvar="FAIRBAND_JUNIT",
        metavar="FILE",
        dir_okay=False,
        callback=lambda path: path and writable(path),
        help="Write the checks as JUnit XML.",
    ),
]
PerSlot = Annotated[
    bool,
    typer.Option(
        "--per-slot", metavar="", envvar="FAIRBAND_PER_SLOT", help="Send one message for each slot."
    ),
]
_URL = typer.Option(
    envvar="FAIRBAND_MQTT",
    metavar="URL",
    help="mqtt://HOST:PORT; mqtts:// for TLS; ws:// or wss:// for WebSockets.",
    rich_help_panel=_MQTT,
)
Mqtt = Annotated[str, _URL]
OptionalMqtt = Annotated[str | None, _URL]
MqttUser = Annotated[
    str | None,
    typer.Option(
        envvar="FAIRBAND_MQTT_USER",
        metavar="NAME",
        help="The login. Its password is read from FAIRBAND_MQTT_PASSWORD.",
        rich_help_panel=_MQTT,
    ),
]
MqttCa = Annotated[
    Path | None,
    typer.Option(
        envvar="FAIRBAND_MQTT_CA",
        metavar="FILE",
        help="The certificate of the server's authority, if it is not a public one.",
        rich_help_panel=_MQTT,
    ),
]
MqttCert = Annotated[
    Path | None,
    typer.Option(
        envvar="FAIRBAND_MQTT_CERT",
        metavar="FILE",
        help="This client's certificate, for a server that asks for one.",
        rich_help_panel=_MQTT,
    ),
]
MqttKey = Annotated[
    Path | None,
    typer.Option(
        envvar="FAIRBAND_MQTT_KEY",
        metavar="FILE",
        help="Its key, if that is in a file of its own.",
        rich_help_panel=_MQTT,
    ),
]
MqttClientId = Annotated[
    str | None,
    typer.Option(
        envvar="FAIRBAND_MQTT_CLIENT_ID",
        metavar="ID",
        help="For a server that prescribes client ids. {unique} in it becomes random digits. "
        "`run` opens several connections, and adds them if it is absent.",
        rich_help_panel=_MQTT,
    ),
]
Network = Annotated[
    str,
    typer.Option(
        envvar="FAIRBAND_NETWORK",
        metavar="NAME",
        help="Keeps networks apart on one MQTT server.",
        rich_help_panel=_MQTT,
    ),
]
Wait = Annotated[
    float,
    typer.Option(
        envvar="FAIRBAND_WAIT",
        metavar="SECONDS",
        parser=quantity(Unit.SECONDS, least=0),
        help="How long to wait for the MQTT server at the start. With --runs, a monitor also "
        "waits this long for the next run after one was interrupted.",
        rich_help_panel=_MQTT,
    ),
]
Dashboard = Annotated[
    bool,
    typer.Option(
        "--dashboard",
        metavar="",
        envvar="FAIRBAND_DASHBOARD",
        help="Serve a live page, /summary.json, /healthz and /metrics.",
        rich_help_panel=_DASHBOARD,
    ),
]
DashboardPort = Annotated[
    int,
    typer.Option(
        envvar="FAIRBAND_DASHBOARD_PORT",
        metavar="PORT",
        min=0,
        max=65535,
        help="0 picks a free one.",
        rich_help_panel=_DASHBOARD,
    ),
]
DashboardHost = Annotated[
    str,
    typer.Option(
        envvar="FAIRBAND_DASHBOARD_HOST",
        metavar="ADDRESS",
        help="0.0.0.0 lets other machines watch. To steer, they need FAIRBAND_DASHBOARD_TOKEN.",
        rich_help_panel=_DASHBOARD,
    ),
]


DashboardPrivate = Annotated[
    bool,
    typer.Option(
        "--dashboard-private",
        metavar="",
        envvar="FAIRBAND_DASHBOARD_PRIVATE",
        help="Only this host can reach the port, as in a container whose port is published on "
        "127.0.0.1. The page then steers without a token.",
        rich_help_panel=_DASHBOARD,
    ),
]


def server(
    url: str,
    user: str | None,
    ca: Path | None = None,
    cert: Path | None = None,
    key: Path | None = None,
    client_id: str | None = None,
) -> Server:
    """Build the MQTT server's address from the options and FAIRBAND_MQTT_PASSWORD.

    There is no password option, since a command line is visible to every user of a host.
    """
    password = os.environ.get("FAIRBAND_MQTT_PASSWORD")
    return Server.parse(url, user, password, ca, cert, key, client_id)


def slot_count(text: str | None) -> int | str | None:
    """Parse `--slots`. A time stays text, since only the scenario knows how long a slot is."""
    if text is None or text == "endless":
        return text
    with suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    try:
        split_time(text, Unit.SLOTS)
    except ValueError:
        raise InputError(
            "--slots takes a whole number such as 500000 or 5e5, or a time such as "
            f'"90 s", "10 min", "1 h" or "2 days", not {text!r}'
        ) from None
    return text
