"""`fairband run`: plays one scenario, with a progress bar."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from airlink.server import Server
from airlink.topics import DEFAULT_NETWORK
from fairband.cli import options
from fairband.cli.closing import conclude
from fairband.cli.dashboard import controls_of_run, serving

if TYPE_CHECKING:
    from monitor.core import MonitorCore


class Transport(StrEnum):
    """The choices of `--transport`."""

    mqtt = "mqtt"
    inprocess = "inprocess"


class RuntimeChoice(StrEnum):
    """The choices of `--runtime`."""

    process = "process"
    docker = "docker"


def run(
    scenario: options.Scenario = "paper-u1",
    slots: options.Slots = None,
    seed: options.Seed = None,
    policy: options.Policy = None,
    overrides: options.Overrides = None,
    trial: Annotated[
        str | None,
        typer.Option(
            envvar="FAIRBAND_TRIAL", metavar="NAME", help="Play one trial of `fairband validate`."
        ),
    ] = None,
    out: options.Out = None,
    json: options.Json = False,
    junit: options.Junit = None,
    transport: Annotated[
        Transport, typer.Option(envvar="FAIRBAND_TRANSPORT", help="How the services talk.")
    ] = Transport.mqtt,
    runtime: Annotated[
        RuntimeChoice, typer.Option(envvar="FAIRBAND_RUNTIME", help="What each node runs in.")
    ] = RuntimeChoice.process,
    per_slot: options.PerSlot = False,
    dashboard: options.Dashboard = False,
    dashboard_port: options.DashboardPort = options.DASHBOARD_PORT,
    dashboard_host: options.DashboardHost = options.DASHBOARD_HOST,
    mqtt: options.OptionalMqtt = None,
    mqtt_user: options.MqttUser = None,
    mqtt_ca: options.MqttCa = None,
    mqtt_cert: options.MqttCert = None,
    mqtt_key: options.MqttKey = None,
    mqtt_client_id: options.MqttClientId = None,
    network: options.Network = DEFAULT_NETWORK,
) -> None:
    """Run a scenario: MQTT server, channel broker, nodes and monitor. Results go to runs/."""
    from fairband.runs.launch.operator import Operator
    from fairband.runs.running import Run, Setup
    from fairband.scenario.loading import load, parse_overrides

    login = mqtt_user, mqtt_ca, mqtt_cert, mqtt_key, mqtt_client_id
    server = options.server(mqtt, *login) if mqtt else None
    setup = Setup(transport.value, server, network, runtime.value, per_slot)
    with redirect_stdout(sys.stderr):  # a user's policy may print
        loaded = load(
            scenario,
            slots=options.slot_count(slots),
            seed=seed,
            policy=policy,
            overrides=parse_overrides(overrides or ()),
        )
        if trial is not None:
            from fairband.validation.trials import under_trial

            loaded = under_trial(loaded, trial)[0]
        job = Run(loaded, setup, announce=partial(_announce, steerable=bool(loaded.scenario.pace)))
        folder = out or default_folder(loaded.scenario.name, job.id)
        job.operator = Operator() if dashboard else None
        controls = controls_of_run(job.operator, folder) if job.operator else None
    with serving(controls, dashboard_host, dashboard_port) as page:
        with redirect_stdout(sys.stderr), _progress(loaded.scenario.slots, page.watch) as job.watch:
            analysis = job.play(folder)
        page.end()
        conclude(analysis, folder, as_json=json, junit=junit)


def default_folder(name: str, run: str) -> Path:
    return Path("runs", re.sub(r"[^\w-]+", "-", f"{name:.40}-{run}").lstrip("-"))


def _announce(server: Server, *, steerable: bool) -> None:
    if steerable or sys.stderr.isatty():
        print(f"MQTT server: {server.url}", file=sys.stderr)


@contextmanager
def _progress(
    slots: int | str, also: Callable[["MonitorCore"], None]
) -> Iterator[Callable[["MonitorCore"], None]]:
    """Show a progress bar, and yield the function that updates it and calls `also`."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    bar = Progress(
        BarColumn(bar_width=24),
        TextColumn("{task.completed:,.0f} slots"),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    task = bar.add_task("starting", total=slots if isinstance(slots, int) else None)

    def watch(core: "MonitorCore") -> None:
        also(core)
        analysis = core.analysis
        if core.status and core.status.waiting_for:
            bar.update(task, description=f"waiting for {core.status.waiting_for}")
        elif analysis:
            bar.update(task, completed=analysis.slots, description=analysis.progress)

    with bar:
        yield watch
