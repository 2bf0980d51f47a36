import os
import urllib.request
from pathlib import Path

import pytest

import fairband
from tests.support import page_actions
from tests.support.browser import chromium
from tests.support.c_policies import STICKY_C, build_library
from tests.support.listener import Listener
from tests.support.waiting import wait_until

# The first of these also builds the image.
pytestmark = [pytest.mark.containers, pytest.mark.xdist_group("engine"), pytest.mark.timeout(900)]

CHECKOUT = Path(__file__).parents[2]

# A container's first process cannot be sent SIGKILL from inside, and `docker kill` counts as a
# stop on purpose. So have the kernel do it, for using up a CPU limit.
CRASH = "import resource; resource.prlimit(1, resource.RLIMIT_CPU, (0, 0))"


def fairest_mean(means):
    """γ* by exhaustive search, with none of the monitor's code."""
    best = 0

    def search(row, taken, worst):
        nonlocal best
        if row == len(means):
            best = worst
            return
        for mean, channel in sorted(((m, c) for c, m in enumerate(means[row])), reverse=True):
            if channel not in taken and min(worst, mean) > best:
                search(row + 1, taken | {channel}, min(worst, mean))

    search(0, frozenset(), 1)
    return best


def first_process(container):
    status = container.exec_run(["cat", "/proc/1/status"]).output.decode()
    return {name: rest for name, *rest in map(str.split, status.splitlines())}


def started(stack):
    return {one.id: one.attrs["State"]["StartedAt"] for one in stack.containers()}


def test_a_finite_run_gives_the_result_of_a_run_in_process(stack):
    stack.set(SCENARIO="paper-u1", SLOTS="2e5", SEED=7, SET="policy.c1=500 policy.c2=1500")
    stack.compose("up", "--exit-code-from", "monitor")

    overrides = {"policy.c1": 500, "policy.c2": 1500}
    expected = fairband.run(
        "paper-u1", slots=200_000, seed=7, overrides=overrides, transport="inprocess"
    ).summary
    summary = stack.summary()
    assert (summary["status"], summary["gamma_star"]) == ("finished", 0.5)
    assert (summary["digest"], summary["regret"]) == (expected["digest"], expected["regret"])
    files = {path.name: path.stat() for path in stack.results.rglob("*")}
    assert {"journal.sqlite", "regret.csv", "summary.json"} <= set(files)
    assert {(stat.st_uid, stat.st_gid) for stat in files.values()} == {stack.owner}


def test_a_bad_scenario_is_no_pass(stack):
    stack.set(SCENARIO="paper-u3", NODES=0)
    stack.compose("up", "--detach", "monitor")
    stack.says("monitor", "dashboard")
    stack.compose("up", "--exit-code-from", "monitor", status=3)
    stack.says("channel-broker", "did you mean")


def test_the_default_stack_scales_and_is_finished_off_by_down(stack):
    def settle(nodes):
        def in_monitor():
            periods = stack.summary().get("periods")
            return periods and len(periods[-1]["sites"]) == nodes and periods[-1]

        def apart():
            block = wire.latest("block")
            return (
                block.get("start", -1) >= period["start"]
                and [r and r["phase"] for r in block["reports"]] == ["exploitation"] * nodes
                and len(set(block["channels"]) - {-1}) == nodes
                and not any(block["collided"])
            )

        period = wait_until(in_monitor, f"the monitor to show {nodes} nodes")
        means = fairband.inspect("live", overrides={"nodes": period["sites"]})["means"]
        assert period["gamma_star"] == pytest.approx(fairest_mean(means), abs=1e-6)
        wait_until(apart, f"{nodes} nodes to settle on distinct channels")
        return period

    stack.compose("up", "--detach")
    stack.says("mqtt", " running")
    with Listener(stack.mqtt_port) as wire:
        settle(4)
        before = started(stack)
        stack.compose("up", "--detach", "--scale", "radio-node=6")
        assert started(stack).items() > before.items()
        settle(6)
        stack.compose("up", "--detach", "--scale", "radio-node=3")
        assert {change["kind"] for change in settle(3)["changes"]} == {"leave"}
        stack.containers("radio-node")[0].kill()
        assert [change["kind"] for change in settle(2)["changes"]] == ["timeout"]
    assert "compiling" not in stack.compose("logs")
    assert int(first_process(stack.containers("channel-broker")[0])["VmHWM:"][0]) < 250_000  # kB

    wait_until(
        lambda: (
            {one.health for one in stack.containers() if one.status == "running"} == {"healthy"}
        ),
        "the health checks",
    )
    with urllib.request.urlopen(f"http://127.0.0.1:{stack.dashboard_port}/") as page:
        assert page.headers.get_content_type() == "text/html"
    published = [p for one in stack.containers() for ps in one.ports.values() for p in ps or ()]
    assert [port["HostIp"] for port in published] == ["127.0.0.1"] * 2

    stack.compose("down")
    summary = stack.summary()
    assert summary["status"] == "interrupted"
    assert len(summary["nodes"]) == 2


def test_what_is_done_in_the_browser_can_be_downloaded_and_repeated(stack, tmp_path):
    stack.compose("up", "--detach")
    stack.says("monitor", "site 3 joined")
    with chromium() as browser:
        page = browser.open(f"http://localhost:{stack.dashboard_port}/")
        page_actions.expect_nodes(page, 4)
        line = page_actions.add_command(page)
        assert line.endswith("--scale radio-node=5")
        stack.compose(*line.removeprefix("docker compose").split())
        page_actions.expect_nodes(page, 5)
        page_actions.jam(page, 15)
        page_actions.drag(page, "1", 20, 30, "receiver")
        page_actions.reboot(page, "2")
        stack.compose("up", "--detach", "--no-recreate", "--scale", "radio-node=3")
        page_actions.expect_nodes(page, 3)
        said = stack.compose(
            "exec", "-T", "monitor", "python", "-m", "fairband", "control", "clear"
        )
        assert "channel 15 is cleared" in said
        page_actions.pause(page)
        slots = page_actions.step(page, 500)
        file, doubts = page_actions.download(page, tmp_path)
        live = page.request.get(f"{page.url}summary.json").json()
        assert (doubts, browser.errors) == ([], [])
    again = fairband.run(file, transport="inprocess").summary
    assert (again["slots"], again["digest"]) == (slots, live["digest"])
    kinds = [change["kind"] for period in again["periods"][1:] for change in period["changes"]]
    assert kinds == ["join", "channel", "channel", "crash", "join", "leave", "leave", "channel"]


def test_without_a_beacon_scaling_restarts_nobody(stack):
    def seated(nodes):
        wait_until(lambda: len(wire.latest("block").get("reports", ())) == nodes, f"{nodes} nodes")

    stack.set(SET="radio.beacon=false radio.start_spread_slots=300 nodes=2", NODES=2)
    stack.compose("up", "--detach")
    stack.says("mqtt", " running")
    with Listener(stack.mqtt_port) as wire:
        for nodes in (2, 3, 2):
            stack.compose("up", "--detach", "--no-recreate", "--scale", f"radio-node={nodes}")
            seated(nodes)
        heard = len(wire.messages("feedback"))
        wait_until(lambda: len(wire.messages("feedback")) > heard, "a plan to end")
    plans = {(plan["session"], plan["seq"]): plan["slots"] for plan in wire.messages("plan")}
    answers = [one for one in wire.messages("feedback") if (one["session"], one["seq"]) in plans]
    assert {one["slots"] == plans[one["session"], one["seq"]] for one in answers} == {True}
    assert {one["generation"] for one in wire.messages("feedback")} == {1}
    assert {one["next"] for one in wire.messages("welcome")} == {0}


def test_give_way_settles_after_each_scaling_and_nobody_is_restarted(stack):
    def settle(nodes):
        def fair():
            summary = stack.summary()
            period = summary.get("periods", [{"sites": ()}])[-1]
            # Converged: its worst node has kept 0.9 of γ* for `window_slots`.
            return (
                len(period["sites"]) == nodes
                and period["slots_to_converge"] is not None
                and summary
            )

        summary = wait_until(fair, f"{nodes} nodes to settle", 280)
        sites = summary["periods"][-1]["sites"]
        best = fairest_mean(fairband.inspect("live", overrides={"nodes": sites})["means"])
        assert summary["exploited"]["worst_mean"] >= 0.9 * best
        return {node["node"]: node["joined"] for node in summary["nodes"]}

    keys = "radio.beacon=false radio.feedback=ack pace=20000 checks.window_slots=20000"
    stack.set(POLICY="give-way", SET=keys)
    stack.compose("up", "--detach")
    stack.says("mqtt", " running")
    with Listener(stack.mqtt_port, "fairband/v1/default/down/#") as wire:
        first, containers = settle(4), started(stack)
        stack.compose("up", "--detach", "--no-recreate", "--scale", "radio-node=6")
        assert settle(6).items() > first.items()
        stack.compose("up", "--detach", "--no-recreate", "--scale", "radio-node=3")
        assert settle(3).items() < first.items()
    assert started(stack).items() < containers.items()
    assert {one["generation"] for one in wire.messages("feedback")} == {1}


def test_a_users_files_run_and_only_the_broker_sees_their_folder(stack, sticky):
    folder = Path(sticky).parent
    (folder / "means.csv").write_text("0.9,0.2,0.4\n0.8,0.3,0.1\n")
    scenario = folder / "site.toml"
    scenario.write_text(
        'slots = 20000\n[channel]\nmodel = "matrix"\nfile = "means.csv"\n'
        "[checks]\nmax_regret = 0.001\n"
    )
    stack.give_to_owner(folder)
    stack.set(SCENARIO=os.path.relpath(scenario, CHECKOUT), NODES=1)
    stack.set(POLICY=os.path.relpath(sticky, CHECKOUT))

    # The wrong way round: a node first, and the MQTT server last.
    stack.compose("up", "--detach", "--no-deps", "radio-node")
    stack.says("radio-node", "waiting for the channel broker")
    stack.compose("up", "--detach", "--no-deps", "channel-broker", "monitor")
    for service in ("radio-node", "monitor", "channel-broker"):
        stack.says(service, "waiting for the MQTT server")
    for container in stack.containers():
        check = container.attrs["Config"]["Healthcheck"]["Test"][1:]
        assert container.exec_run(check).exit_code == 1
    stack.compose("up", "--detach")
    stack.says("channel-broker", "waiting for nodes to join (1 of 2)")

    for service in ("radio-node", "monitor", "channel-broker"):
        [container] = stack.containers(service)
        user = "10001" if service == "radio-node" else str(stack.owner[0])
        process = first_process(container)
        assert set(process["Uid:"]) == {user}
        assert int(process["CapPrm:"][0], 16) == int(process["CapBnd:"][0], 16) == 0
        search = ["find", "/", "-maxdepth", "3", "-name", "means.csv"]
        found = container.exec_run(search, user=user, stderr=False).output
        assert bool(found) == (service == "channel-broker")

    # What the log says to type, in a shell that has lost the variables.
    stack.says("channel-broker", "docker compose up -d --no-recreate --scale radio-node=2")
    stack.unset("SCENARIO", "POLICY", "NODES")
    stack.compose("up", "-d", "--no-recreate", "--scale", "radio-node=2")
    assert stack.exit_statuses("monitor") == [1]
    assert stack.exit_statuses("channel-broker") == [0]
    assert stack.exit_statuses("radio-node") == [0, 0]
    assert not any(one.attrs["RestartCount"] for one in stack.containers())
    expected = fairband.run(scenario, policy=sticky, transport="inprocess").summary
    summary = stack.summary()
    assert (summary["verdict"], summary["gamma_star"]) == ("fail", 0.4)
    assert summary["digest"] == expected["digest"]
    assert {node["policy"] for node in summary["nodes"]} == {"sticky.py:Sticky"}


def test_a_users_library_runs_in_the_nodes(stack, tmp_path):
    library = build_library(STICKY_C, tmp_path / "sticky.so")
    os.chown(tmp_path, *stack.owner)
    stack.set(SCENARIO="paper-u1", SLOTS=5000, SET="nodes=1", NODES=1)
    stack.set(POLICY=os.path.relpath(library, CHECKOUT))
    stack.compose("up", "--detach")
    assert stack.exit_statuses("monitor") == [0]
    options = {"policy": library, "overrides": {"nodes": 1}, "transport": "inprocess"}
    expected = fairband.run("paper-u1", slots=5000, **options).summary
    assert stack.summary()["digest"] == expected["digest"]


def test_a_restarted_or_crashed_broker_resumes_the_run(stack, tmp_path):
    scenario = tmp_path / "paced" / "paced.toml"
    scenario.parent.mkdir()
    scenario.write_text(
        'slots = 16000\npace = 2000\n[channel]\nmodel = "matrix"\n'
        "means = [[0.9, 0.2], [0.8, 0.3]]\n"
    )
    stack.set(SCENARIO=scenario, NODES=2)
    stack.compose("up", "--detach")
    stack.says("radio-node", "joined run", times=2)

    stack.compose("restart", "channel-broker")
    stack.says("channel-broker", "resumed at slot")
    [broker] = stack.containers("channel-broker")
    broker.exec_run(["python", "-c", CRASH], user="{}:{}".format(*stack.owner))
    stack.says("channel-broker", "resumed at slot", times=2)

    assert stack.exit_statuses("monitor") == [0]
    expected = fairband.run(scenario, overrides={"pace": 1e12}, transport="inprocess").summary
    assert stack.summary()["digest"] == expected["digest"]


def test_every_run_gets_its_report_however_the_stack_is_handled(stack, cli):
    stack.set(NODES=2, SET="nodes=3")
    stack.compose("up", "--detach")
    stack.says("channel-broker", "(2 of 3)")
    stack.says("channel-broker", f"opened, in {stack.results}/2")
    stack.set(SET="nodes=2 node_timeout=600")
    stack.compose("up", "--detach")  # another scenario
    stack.says("monitor", "site 1 joined")

    stack.compose("restart")
    stack.says("radio-node", "joined run", times=4)
    cli("node", "--mqtt", f"mqtt://127.0.0.1:{stack.mqtt_port}")
    wait_until(lambda: len(stack.summaries()[-1]["nodes"]) == 3, "a node on the host")
    assert [node["site"] for node in stack.summaries()[-1]["nodes"]] == ["0", "1", "2"]
    stack.compose("down")

    summaries = stack.summaries()
    assert {summary["status"] for summary in summaries} == {"interrupted"}
    assert len(list(stack.results.glob("*/report.html"))) == len(summaries) >= 2
    assert not any("fell silent" in text for one in summaries for text in one["warnings"])
