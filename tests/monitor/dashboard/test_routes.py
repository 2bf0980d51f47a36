"""The dashboard's routes, and what passes from the monitor to them."""

import asyncio
import json
import socket
import subprocess
import sys
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from airlink.records import Block, Change, Conditions, Header, Seat
from fairband.runs.launch.direct import DirectRun
from fairband.scenario.loading import load
from monitor.analysis import run as analysis
from monitor.core import MonitorCore
from monitor.dashboard import feed
from monitor.dashboard.app import MAX_PAGES
from monitor.dashboard.lately import ChannelUse, Lately
from monitor.dashboard.snapshot import Snapshot
from monitor.dashboard.updates import PageUpdates
from tests.support.dashboard import ON_A_FREE_PORT, Served
from tests.support.waiting import free_port, wait_until

IN_PROCESS = ("--transport", "inprocess")


class ScriptedRun:
    """Feeds a monitor by hand: three nodes, on the channels 11, 15 and 20."""

    def __init__(self):
        self.core, self._seq = MonitorCore("test"), 0
        self.lately = Lately(self.core)
        self._add(
            Header, 1, "0", "script", 1, None, None, [11, 15, 20], "collision", None, {}, {}, []
        )
        self.change()

    def _add(self, kind, *fields):
        self.core.receive(kind("run", self._seq, *fields), 0.0)
        self._seq += 1

    def change(self):
        seats = [Seat(index, site, f"node-{site}", "any") for index, site in enumerate("abc")]
        changes, means = [Change("join", "a", "node-a")], [[0.2, 0.5, 0.9]] * 3
        self._add(Conditions, self.core.analysis.slots, 1, changes, seats, means, None, [])

    def play(self, *stretches):
        """Each stretch is its length, and the index of each node's channel."""
        rows = [row for _, row in stretches]
        collided = [int(c >= 0 and Counter(row)[c] > 1) for row in rows for c in row]
        cells = [length for length, _ in stretches], [c for row in rows for c in row], collided
        self._add(Block, self.core.analysis.slots, *cells, None, [None] * 3, *[[0] * 3] * 4)
        return Snapshot.of(self.lately)


def test_occupancy_counts_a_channel_once_however_many_send_on_it():
    snapshot = ScriptedRun().play((5, [0, 1, -1]), (3, [0, 0, 0]), (2, [1, 1, 2]))
    assert snapshot.channel_use == ChannelUse(
        10, True, [0.8, 0.7, 0.2], [0.3, 0.2, 0], ["a", "b", "c"]
    )


def test_the_use_of_channels_is_summed_over_the_blocks_since_the_last_change():
    script = ScriptedRun()
    script.play((96, [0, -1, -1]))
    assert script.play((4, [1, -1, -1])).channel_use.busy == [0.96, 0.04, 0]
    script.change()
    assert script.play((4, [2, -1, -1])).channel_use.busy == [0, 0, 1]


def test_a_page_is_told_that_hopping_beats_gamma_star():
    update = PageUpdates().next(ScriptedRun().play((5, [0, 1, 2])))
    assert update["gamma_star"] == 0.2
    assert update["hopping_note"].endswith("gives the worst link 0.5333.")


def test_a_page_that_follows_holds_what_a_late_one_is_sent(monkeypatch):
    monkeypatch.setattr(analysis, "HISTORY_KEPT", 4)
    script, updates = ScriptedRun(), PageUpdates()
    points, periods, sizes = {}, {}, []
    for step in range(60):  # the timeline thins three times
        script.play((91, [0, 1, 2]), (46, [step % 3, 1, -1]))
        if step % 7 == 0:
            script.change()
        snapshot = script.play((1, [2, 1, 0]))
        update = updates.next(snapshot)
        keep = update["points"].pop("keep")
        points = {key: points.get(key, [])[:keep] + new for key, new in update["points"].items()}
        periods |= {period["start"]: period for period in update["periods"]}
        sizes.append(len(update["points"]["slot"]))

        late = PageUpdates().next(snapshot)
        assert {"keep": 0, **points} == late["points"]
        assert list(periods.values())[-4:] == late["periods"]
        assert len(update["periods"]) <= 2
    assert points["slot"][-1] == 60 * 138
    assert points["regret"][-1] == pytest.approx(script.core.analysis.regret)
    assert sum(size > 138 for size in sizes) == 3

    another = replace(snapshot, header=replace(snapshot.header, run="another"))
    assert updates.next(another)["points"] == late["points"]


def test_a_snapshot_is_taken_only_on_request_and_never_changes():
    script, source = ScriptedRun(), feed.Feed()
    script.play((10, [0, 1, 2]))
    source.watch(script.core)
    assert source.snapshot is None

    async def ask():
        asking = asyncio.create_task(source.refresh())
        await asyncio.sleep(0)
        source.watch(script.core)
        return await asking

    assert asyncio.run(ask())
    snapshot = source.snapshot
    before = json.dumps(PageUpdates().next(snapshot))
    script.play((5000, [0, 0, 2]))
    source.watch(script.core)
    assert source.snapshot is snapshot
    assert json.dumps(PageUpdates().next(snapshot)) == before


def test_a_monitor_that_hangs_is_not_passed_off_as_current(monkeypatch):
    monkeypatch.setattr(feed, "STALLED_SECONDS", 0.01)
    monkeypatch.setattr(feed, "_FRESH_WAIT_SECONDS", 0.02)
    source = feed.Feed()
    source.watch(ScriptedRun().core)
    assert not asyncio.run(source.refresh())
    assert source.health.state == "stalled"


@pytest.mark.slow
def test_the_routes_during_a_run_and_its_last_event(cli):
    settings = ("--set", "pace=20000", "--set", "checks.max_regret=1")
    served = Served(cli("run", "live", *IN_PROCESS, *settings, *ON_A_FREE_PORT, "--json"))
    assert served.url.startswith("http://127.0.0.1:")
    wait_until(lambda: served.summary.get("slots", 0) > 100, "slots")
    served.becomes("running")

    before, text, after = served.summary, served.get("/metrics")[1], served.summary
    metrics = {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    assert before["slots"] <= metrics["fairband_slots_total",] <= after["slots"]
    assert before["regret"] <= metrics["fairband_regret",] <= after["regret"]
    assert metrics["fairband_gamma_star",] == after["gamma_star"]
    assert metrics["fairband_nodes",] == 4
    assert metrics["fairband_state", "running"] == 1
    assert metrics["fairband_check", "max_regret", "fail"] == 1
    assert metrics["fairband_check", "max_regret", "pass"] == 0
    assert 0 < metrics["fairband_node_slots_total", "3"] <= after["slots"]

    for path in ("/", "/events", "/summary.json", "/healthz", "/metrics"):
        with served.request(path, "HEAD") as head, served.request(path, "POST") as post:
            assert (head.status, post.status) == (200, 405)
            assert "default-src 'none'" in head.headers["Content-Security-Policy"]
    assert served.get("/../feed.py")[0] == 404

    events = served.events()
    next(events)
    served.command.process.terminate()
    *_, last = events
    result = served.command.ends(1).json
    assert last["state"] == "ended"
    assert all(last["run"][key] == result[key] for key in ("slots", "regret", "digest", "checks"))


@pytest.mark.slow
def test_clients_that_stop_reading_hold_nothing_up_and_change_no_result(cli):
    flags = ("--set", "nodes=16", "--set", "pace=20000", "--json")
    served = Served(cli("run", "live", *IN_PROCESS, *flags, *ON_A_FREE_PORT))
    wait_until(lambda: served.summary.get("slots", 0) > 2000, "slots")
    with ExitStack() as stack:
        for _ in range(MAX_PAGES):
            stack.enter_context(served.request("/events"))
        assert served.get("/events") == (503, f"{MAX_PAGES} pages are open already\n")
    wait_until(lambda: served.request("/events", "HEAD").status == 200, "room for a page")

    with socket.socket() as stuck:
        stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stuck.connect(("127.0.0.1", served.port))
        stuck.sendall(b"GET /vendor/uPlot.iife.min.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 200)
        slots = served.summary["slots"]
        wait_until(lambda: served.summary["slots"] > slots + 10_000, "the run to go on")
        served.command.process.terminate()
        result = served.command.ends(0).json
    assert "Traceback" not in served.command.err
    unwatched = load("live", slots=result["slots"], overrides={"nodes": 16, "pace": 1e12})
    assert DirectRun(unwatched).play().summary()["digest"] == result["digest"]


def test_health_follows_the_link_to_the_mqtt_server(cli, mosquitto):
    mosquitto.kill()
    port = free_port()
    env = {"FAIRBAND_DASHBOARD": "1", "FAIRBAND_DASHBOARD_PORT": str(port)}
    served = Served(cli("monitor", "--mqtt", mosquitto.url, "--out", "o", "--wait", 60, env=env))
    assert served.port == port
    served.becomes("disconnected", 503)
    mosquitto.start()
    served.becomes("no_run")
    assert served.get("/summary.json")[0] == 503
    assert 'fairband_state{state="no_run"} 1.0' in served.get("/metrics")[1]
    mosquitto.kill()
    served.becomes("disconnected", 503)
    served.command.process.terminate()
    served.command.ends(3)


@pytest.mark.parametrize("command", ["run", "monitor"])
def test_a_port_in_use_is_refused_before_anything_starts(cli, tmp_path, command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        flags = ("--mqtt", f"mqtt://127.0.0.1:{port}", "--dashboard", "--dashboard-port", port)
        refused = cli(command, *flags, "--out", "out").ends(2)
    [line] = refused.err.splitlines()
    assert f"port {port}: the port is in use; choose another with --dashboard-port" in line
    assert not (tmp_path / "out").exists()


def test_a_host_that_is_no_name_is_refused(cli):
    refused = cli("run", "--dashboard", "--dashboard-host", "a..b").ends(2)
    assert refused.err == "error: --dashboard-host 'a..b' is no address or known name\n"


def test_the_web_server_is_not_imported_without_the_flag(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "fairband", "run", "--slots", "10"]
    done = subprocess.run([*command, *IN_PROCESS], cwd=tmp_path, capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "monitor.analysis" in imported
    assert not imported & {"starlette", "uvicorn", "prometheus_client"}
