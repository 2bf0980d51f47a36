"""Serves the dashboard beside `fairband run` or `fairband monitor`, and lets it steer."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from airlink.errors import InputError

if TYPE_CHECKING:
    from airlink.connection import Address
    from fairband.cli.deployment import Deployment
    from fairband.runs.launch.operator import Operator
    from monitor.core import MonitorCore
    from monitor.dashboard.steering import Controls, ScenarioFile
    from monitor.floor_plan import FloorPlan


@dataclass(frozen=True)
class Dashboard:
    """What a command tells its dashboard. Without one, each call does nothing."""

    # Call this a few times a second, from the thread that owns the monitor.
    watch: Callable[["MonitorCore"], None] = lambda _: None
    end: Callable[[], None] = lambda: None  # once the last run is over, and before its report
    reported: Callable[[str], None] = lambda _: None  # once an earlier run has its report


@contextmanager
def serving(
    controls: "Controls | None", host: str, port: int, *, private: bool = False
) -> Iterator[Dashboard]:
    """Serve the dashboard if there are controls.

    Write the last run's report inside the `with` block, so that the open pages get it.
    """
    if not controls:
        yield Dashboard()
        return
    from monitor.dashboard.guard import TOKEN_VARIABLE
    from monitor.dashboard.server import DashboardServer

    token = os.environ.get(TOKEN_VARIABLE) or None
    with DashboardServer(host, port, controls, private=private, token=token) as served:
        print(f"dashboard: {served.url}", file=sys.stderr)
        yield Dashboard(served.watch, served.end, served.reported)


def controls_of_run(operator: "Operator", folder: Path) -> "Controls":
    from monitor.dashboard.steering import Controls

    return Controls(
        operator.act,
        lambda run: _scenario(folder, run),
        lambda _: _report(folder),
        lambda _: str(folder),
        partial(_plan, folder),
        operator.add_node,
    )


def controls_of_monitor(
    address: "Address", folder_of: Callable[[str], Path], deployment: "Deployment"
) -> "Controls":
    from airlink.control_client import PATIENCE_SECONDS, send_action
    from monitor.dashboard.steering import Controls

    return Controls(
        partial(send_action, replace(address, patience=0), seconds=PATIENCE_SECONDS),
        lambda run: _scenario(folder_of(run), run),
        lambda run: _report(folder_of(run)),
        lambda run: deployment.shown(folder_of(run)),
        lambda run, slot, sites: _plan(folder_of(run), run, slot, sites),
        add_command=deployment.node_command(address, "{total}"),
    )


def _scenario(folder: Path, run: str) -> "ScenarioFile":
    from channel_broker.service.journal import FILE_NAME
    from fairband.runs.replay import replay_of
    from monitor.dashboard.steering import ScenarioFile

    if not os.path.isfile(folder / FILE_NAME):
        raise InputError(
            "the journal is with the channel broker. There, give its folder to `fairband report`, "
            "with --scenario FILE"
        )
    replay = replay_of(folder)
    return ScenarioFile(f"run-{run}.toml", replay.text, replay.doubts, replay.note)


def _plan(folder: Path, run: str, slot: int, sites: Sequence[int]) -> "FloorPlan | None":
    from channel_broker.service.journal import Journal
    from fairband.runs.reporting import stored_plan

    with closing(Journal(folder)) as journal:
        if journal.header().run != run:
            return None
    return stored_plan(folder, slot, sites)


def _report(folder: Path) -> str | None:
    from monitor.report.page import PAGE_NAME

    with suppress(OSError):
        return (folder / PAGE_NAME).read_text("utf-8")
    return None
