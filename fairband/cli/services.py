"""`fairband broker`, `node` and `monitor`: one service each, as Compose starts them."""

import asyncio
import logging
import os
import signal
import socket
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from airlink.errors import InputError, RunError
from airlink.topics import DEFAULT_NETWORK
from fairband.cli import options
from fairband.cli.closing import conclude

if TYPE_CHECKING:
    from monitor.analysis.run import Analysis

_WAIT_SECONDS = 10.0
_WATCH_SECONDS = 0.25

Runs = Annotated[
    Path | None,
    typer.Option(
        envvar="FAIRBAND_RUNS",
        metavar="DIR",
        help="In place of --out: a folder in which each run gets its own, named by its id.",
    ),
]


def broker(
    scenario: options.Scenario,
    mqtt: options.Mqtt,
    out: options.Out = None,
    runs: Runs = None,
    slots: options.Slots = None,
    seed: options.Seed = None,
    policy: options.Policy = None,
    overrides: options.Overrides = None,
    linger: Annotated[
        float,
        typer.Option(
            envvar="FAIRBAND_LINGER",
            metavar="SECONDS",
            min=0,
            help="After the end, how long to wait for a monitor to take the results.",
        ),
    ] = 30.0,
    mqtt_user: options.MqttUser = None,
    mqtt_ca: options.MqttCa = None,
    network: options.Network = DEFAULT_NETWORK,
    wait: options.Wait = _WAIT_SECONDS,
) -> None:
    """Run the channel broker. Started again on the same folder, it resumes the run."""
    from airlink.connection import Address, log, on_signal, run_loop
    from channel_broker.service import BrokerService
    from channel_broker.store import Store, new_run_id, unfinished_run
    from fairband.loading import load, parse_overrides

    folder_of = _folders(out, runs)
    address = Address(options.server(mqtt, mqtt_user, mqtt_ca), network, wait)
    loaded = load(
        scenario,
        slots=options.slot_count(slots),
        seed=seed,
        policy=policy,
        overrides=parse_overrides(overrides or ()),
        find_policies=False,
    )
    assignment, run = loaded.assignment(), new_run_id()
    _log_to_stderr()
    for note in loaded.notes:
        log.warning("%s", note)

    def open_store() -> Store:
        earlier = unfinished_run(runs, assignment) if runs and not out else None
        return Store(earlier or folder_of(run), assignment, run)

    async def serve() -> bool:
        service = BrokerService(address, open_store, linger=linger)
        on_signal(signal.SIGINT, lambda: service.stop("interrupted"))
        on_signal(signal.SIGTERM, lambda: service.stop(None))  # this may be a restart
        await service.run()
        return service.cut_short

    if run_loop(serve()):
        raise RunError("the run was stopped before its end")


def node(
    mqtt: options.Mqtt,
    policy: options.Policy = None,
    site: Annotated[
        str | None,
        typer.Option(envvar="FAIRBAND_SITE", metavar="NAME", help="Default: the lowest free one."),
    ] = None,
    name: Annotated[
        str | None,
        typer.Option(
            "--name",
            envvar="FAIRBAND_NAME",
            metavar="NAME",
            help="Default: the host's name and the process id. Under an ACL, use the login.",
        ),
    ] = None,
    per_slot: options.PerSlot = False,
    mqtt_user: options.MqttUser = None,
    mqtt_ca: options.MqttCa = None,
    network: options.Network = DEFAULT_NETWORK,
    wait: options.Wait = _WAIT_SECONDS,
) -> None:
    """Run one radio node. It takes the scenario's policy unless --policy names another."""
    from airlink.connection import Address, on_signal, run_loop
    from radio_node.service import NodeService

    address = Address(options.server(mqtt, mqtt_user, mqtt_ca), network, wait)
    own_name = name or f"{socket.gethostname():.40}-{os.getpid()}"
    _log_to_stderr()

    async def serve() -> None:
        service = NodeService(address, own_name, site=site, policy=policy, per_slot=per_slot)
        for number in (signal.SIGINT, signal.SIGTERM):
            on_signal(number, service.stop)
        await service.run()

    run_loop(serve())


def monitor(
    mqtt: options.Mqtt,
    out: options.Out = None,
    runs: Runs = None,
    json: options.Json = False,
    junit: options.Junit = None,
    dashboard: options.Dashboard = False,
    dashboard_port: options.DashboardPort = options.DASHBOARD_PORT,
    dashboard_host: options.DashboardHost = options.DASHBOARD_HOST,
    mqtt_user: options.MqttUser = None,
    mqtt_ca: options.MqttCa = None,
    network: options.Network = DEFAULT_NETWORK,
    wait: options.Wait = _WAIT_SECONDS,
) -> None:
    """Run the monitor until the run ends. Started late or again, it catches up."""
    from airlink.connection import Address, on_signal, run_loop
    from monitor.outputs import read_summary
    from monitor.service import MonitorService

    folder_of = _folders(out, runs)
    address = Address(options.server(mqtt, mqtt_user, mqtt_ca), network, wait)
    earlier = read_summary(out) if out else None
    if earlier is not None and earlier.get("status") not in ("unfinished", "failed"):
        raise InputError(f"{out} already holds a run that has ended; choose another folder")
    _log_to_stderr()

    async def serve() -> "Analysis | None":
        service = MonitorService(address, folder_of, follow=out is None)
        for number in (signal.SIGINT, signal.SIGTERM):
            on_signal(number, service.stop)
        running = asyncio.create_task(service.run())
        while not running.done():
            await asyncio.wait([running], timeout=_WATCH_SECONDS)
            show(service.core)
        return running.result()

    with options.dashboard(dashboard, dashboard_host, dashboard_port) as show:
        analysis = run_loop(serve())
    if analysis is None:
        raise RunError("stopped before the run began")
    conclude(analysis, folder_of(analysis.header.run), as_json=json, junit=junit)


def _folders(out: Path | None, runs: Path | None) -> Callable[[str], Path]:
    if out:
        return lambda _: out
    if runs:
        return lambda run: runs / run
    raise InputError("say where the results go, with --out DIR")


def _log_to_stderr() -> None:
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
    logging.getLogger("fairband").setLevel(logging.INFO)
