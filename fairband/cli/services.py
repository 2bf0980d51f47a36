"""`fairband broker`, `node` and `monitor`: one service each, as Compose starts them."""

import logging
import os
import signal
import socket
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from airlink.errors import InputError, RunError
from airlink.topics import DEFAULT_NETWORK
from fairband.cli import options
from fairband.cli.closing import conclude
from fairband.cli.dashboard import controls_of_monitor, serving
from fairband.cli.deployment import Deployment

_WAIT_SECONDS = 10.0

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
    mqtt_cert: options.MqttCert = None,
    mqtt_key: options.MqttKey = None,
    mqtt_client_id: options.MqttClientId = None,
    network: options.Network = DEFAULT_NETWORK,
    wait: options.Wait = _WAIT_SECONDS,
) -> None:
    """Run the channel broker. Started again on the same folder, it resumes the run."""
    from airlink.connection import Address, log, on_signal, run_loop
    from channel_broker.service.shell import BrokerService
    from channel_broker.service.status_log import LaunchHints
    from channel_broker.service.store import BrokerConfig, JournalStore, new_run_id
    from fairband.runs.resuming import RunFolders, report_on
    from fairband.scenario.loading import load, parse_overrides

    folder_of = _folders(out, runs)
    server = options.server(mqtt, mqtt_user, mqtt_ca, mqtt_cert, mqtt_key, mqtt_client_id)
    address = Address(server, network, wait)
    loaded = load(
        scenario,
        slots=options.slot_count(slots),
        seed=seed,
        policy=policy,
        overrides=parse_overrides(overrides or ()),
        find_policies=False,
    )
    _log_to_stderr()
    for note in loaded.notes:
        log.warning("%s", note)
    deployment, run = Deployment.from_environment(), new_run_id()
    hints = LaunchHints(
        deployment.shown,
        partial(deployment.add_nodes, address),
        deployment.compose,
        deployment.watch_for_edits(scenario),
    )
    run_folders = RunFolders(runs, network, deployment.shown) if runs and not out else None

    def open_store(config: BrokerConfig) -> JournalStore:
        earlier = run_folders.take_over(config) if run_folders else None
        return JournalStore(earlier or folder_of(run), config, run)

    async def serve() -> BrokerService:
        service = BrokerService(
            address, loaded.broker_config(), open_store, linger=linger, hints=hints
        )
        on_signal(signal.SIGINT, lambda: service.stop("interrupted"))
        on_signal(signal.SIGTERM, lambda: service.stop(None))  # this may be a restart
        await service.run()
        return service

    service = run_loop(serve())
    if service.unreported:
        report_on(service.unreported, deployment.shown)
    if run_folders:
        run_folders.finish()
    # After an error Compose would restart the broker, which would begin another run.
    if service.cut_short and not deployment.compose:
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
    mqtt_cert: options.MqttCert = None,
    mqtt_key: options.MqttKey = None,
    mqtt_client_id: options.MqttClientId = None,
    network: options.Network = DEFAULT_NETWORK,
    wait: options.Wait = _WAIT_SECONDS,
) -> None:
    """Run one radio node. It takes the scenario's policy unless --policy names another."""
    from airlink.connection import Address, on_signal, run_loop
    from radio_node.service import NodeService

    server = options.server(mqtt, mqtt_user, mqtt_ca, mqtt_cert, mqtt_key, mqtt_client_id)
    address = Address(server, network, wait)
    own_name = name or f"{socket.gethostname():.40}-{os.getpid()}"
    _log_to_stderr()

    async def serve() -> None:
        service = NodeService(
            address,
            own_name,
            site=site,
            policy=policy,
            per_slot=per_slot,
            waits_to_report=Deployment.from_environment().compose,
        )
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
    dashboard_private: options.DashboardPrivate = False,
    mqtt_user: options.MqttUser = None,
    mqtt_ca: options.MqttCa = None,
    mqtt_cert: options.MqttCert = None,
    mqtt_key: options.MqttKey = None,
    mqtt_client_id: options.MqttClientId = None,
    network: options.Network = DEFAULT_NETWORK,
    wait: options.Wait = _WAIT_SECONDS,
) -> None:
    """Run the monitor until the run ends. Started late or again, it catches up."""
    from airlink.connection import Address, run_loop
    from channel_broker.service.store import awaits_monitor
    from fairband.runs.following import RunFollower, judged_as_today
    from monitor.outputs import read_summary

    folder_of = _folders(out, runs)
    server = options.server(mqtt, mqtt_user, mqtt_ca, mqtt_cert, mqtt_key, mqtt_client_id)
    address = Address(server, network, wait)
    earlier = read_summary(out) if out else None
    ended = earlier is not None and earlier.get("status") not in ("unfinished", "failed")
    if out and ended and not awaits_monitor(out):
        raise InputError(f"{out} already holds a run that has ended; choose another folder")
    _log_to_stderr()

    deployment = Deployment.from_environment()
    controls = controls_of_monitor(address, folder_of, deployment) if dashboard else None
    with serving(controls, dashboard_host, dashboard_port, private=dashboard_private) as page:
        follower = RunFollower(
            address,
            folder_of,
            page.watch,
            page.reported,
            deployment.shown,
            follows=out is None,
            ends_runs=deployment.compose,
        )
        analysis = run_loop(follower.watch())
        if analysis is None:
            raise RunError("stopped before the run began")
        page.end()
        folder = folder_of(analysis.header.run)
        analysis = judged_as_today(analysis, folder)
        conclude(analysis, folder, as_json=json, junit=junit, shown=deployment.shown(folder))


def _folders(out: Path | None, runs: Path | None) -> Callable[[str], Path]:
    """Return the function that gives a run's folder from its id."""
    if out:
        return lambda _: out
    if runs:
        return lambda run: runs / run
    raise InputError("say where the results go, with --out DIR")


def _log_to_stderr() -> None:
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
    logging.getLogger("fairband").setLevel(logging.INFO)
