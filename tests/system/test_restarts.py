"""The services, stopped and started in every order, on one folder of runs."""

import json
import random
import shutil
import signal
import sqlite3
from contextlib import closing

import pytest

from channel_broker.service.journal import FILE_NAME
from tests.support.commands import SHORT_PHASES, as_flags
from tests.support.waiting import wait_until

LIVE = {"slots": "endless", "pace": 2000, "node_timeout": 3, "gather_seconds": 0.2, "nodes": 2}
AS_IN_COMPOSE = {"FAIRBAND_COMPOSE_RESULTS": "./on-host"}
HOLD = (
    "from fairband import *\nclass P(Policy):\n    def run(self):\n        while True: yield {}\n"
)


class Lab:
    def __init__(self, network):
        self.network, self.runs = network, network.folder

    def broker(self, *arguments, keys=LIVE, scenario="paper-u2", **options):
        arguments = scenario, "--runs", self.runs, *as_flags(keys), *arguments
        return self.network.start("broker", *arguments, **options)

    def monitor(self, wait=60, **options):
        return self.network.start("monitor", "--runs", self.runs, "--wait", wait, **options)

    def node(self, name, *arguments, **options):
        return self.network.start("node", "--name", name, "--wait", 60, *arguments, **options)

    def sites(self, *names):
        return {seat["node"]: seat["index"] for seat in self.network.seated(*names)["seats"]}

    def watched(self):
        wait_until(lambda: list(self.runs.glob("*/summary.json")), "the monitor")

    def results(self):
        """Of every run, oldest first. Each must have its report."""
        folders = sorted(self.runs.iterdir())
        assert all((folder / "report.html").exists() for folder in folders)
        return [json.loads((folder / "summary.json").read_text()) for folder in folders]


@pytest.fixture
def lab(network):
    return Lab(network)


@pytest.mark.slow
def test_after_killing_everything_new_nodes_get_the_freed_sites(lab):
    old = [lab.broker(), lab.node("a"), lab.node("b")]
    lab.network.reaches(1)
    for service in old:
        service.kill()
    broker, _, _ = lab.broker(), lab.node("c"), lab.node("d")
    assert sorted(lab.sites("c", "d").values()) == [0, 1]
    assert max(len(one["seats"]) for one in lab.network.listener.messages("conditions")) == 2
    assert "resumed at slot" in broker.err
    assert "started with 2 nodes" in old[0].err


@pytest.mark.slow
def test_they_do_so_also_while_a_scripted_join_is_to_come(lab):
    keys = LIVE | {"events": '[{slot=900000,action="join",site=2}]'}
    lab.broker(keys=keys)
    old = [lab.node("a"), lab.node("b")]
    lab.network.reaches(1)
    for node in old:
        node.kill()
    lab.network.seated()
    lab.node("c"), lab.node("d")
    assert sorted(lab.sites("c", "d").values()) == [0, 1]
    assert lab.network.status["slot"] < 100_000


@pytest.mark.slow
def test_a_monitor_can_take_an_end_that_the_broker_has_reported_itself(network):
    keys = {"nodes": 1, "slots": 2000}
    network.nodes(1)
    assert "wrote the report" in network.broker("paper-u1", keys, "--linger", 0).ends(0).err
    network.broker("paper-u1", keys)
    assert network.monitor().ends(0).json["slots"] == 2000


def test_a_node_that_is_restarted_under_its_name_is_not_waited_for(lab):
    lab.broker(keys=LIVE | {"node_timeout": 1000, "nodes": 1})
    first = lab.node("a")
    lab.network.reaches(1)
    first.kill()
    lab.node("a").says("joined run", timeout=30)
    wait_until(lambda: lab.network.listener.latest("conditions")["generation"] == 2, "the join")
    changes = lab.network.listener.latest("conditions")["changes"]
    assert [(c["kind"], c["site"]) for c in changes] == [("leave", "0"), ("join", "0")]


@pytest.mark.parametrize("named_to", ["broker", "node"])
@pytest.mark.slow
def test_an_edited_policy_is_another_run(lab, tmp_path, named_to):
    (tmp_path / "mine.py").write_text(HOLD.format("Plan(0, 100)"))
    policy = ["--policy", "mine.py:P"]
    start = lambda: lab.broker(*policy * (named_to == "broker"), keys=LIVE | {"nodes": 1})  # noqa: E731
    old = [start(), lab.node("a", *policy)]
    lab.network.reaches(1)
    for service in old:
        service.kill()
    (tmp_path / "mine.py").write_text(HOLD.format("Plan(1, 100)"))
    broker, node = start(), lab.node("b", *policy)
    if named_to == "node":
        assert "Edited code is another run" in node.ends(2).err
    else:
        broker.says("is abandoned, since its policy file was edited")
        broker.says("wrote the report")
        node.says("joined run")
        assert len(list(lab.runs.iterdir())) == 2


@pytest.mark.slow
def test_stopping_just_after_a_node_was_killed_ends_the_run(lab):
    broker, monitor = lab.broker(keys=LIVE | {"node_timeout": 1000}), lab.monitor(wait=0)
    killed, stopped = lab.node("a"), lab.node("b")
    lab.watched()
    killed.kill()
    for service in (stopped, broker):
        service.process.terminate()
        service.ends(0)
    monitor.ends(0)
    assert [summary["status"] for summary in lab.results()] == ["interrupted"]
    assert "ended (interrupted)" in broker.err


@pytest.mark.slow
def test_the_monitor_follows_a_run_that_replaces_one_which_never_started(lab):
    first, monitor = lab.broker(keys=LIVE | {"nodes": 2}), lab.monitor()
    node = lab.node("a")
    first.says(f"Start 1 more, each with: fairband node --mqtt {lab.network.url}")
    wait_until(lambda: lab.network.listener.messages("fetch"), "the monitor")
    first.process.terminate()
    first.ends(0)
    lab.broker(keys={"nodes": 1, "slots": 3000}).ends(0)
    node.ends(0)
    monitor.ends(0)
    assert [(one["status"], one["slots"]) for one in lab.results()] == [
        ("interrupted", 0),
        ("finished", 3000),
    ]


@pytest.mark.slow
def test_a_run_that_another_scenario_replaces_gets_an_end_and_a_report(lab):
    first, monitor, _ = lab.broker(keys=LIVE | {"nodes": 1}), lab.monitor(), lab.node("a")
    lab.watched()
    lab.network.reaches(3000)
    first.process.terminate()
    first.ends(0)
    second = lab.broker(keys={"nodes": 1, "slots": 3000}, scenario="paper-u1").ends(0)
    monitor.ends(0)
    assert "is abandoned, since another scenario was started" in second.err
    assert [one["status"] for one in lab.results()] == ["interrupted", "finished"]


@pytest.mark.slow
def test_a_monitor_survives_the_loss_of_the_journals_last_commits(network, tmp_path):
    keys = {**SHORT_PHASES, "policy.growth": 1, "slots": 14_000, "nodes": 1, "pace": 2000}
    broker, monitor, _ = network.broker("paper-u1", keys), network.monitor(), network.nodes(1)
    network.reaches(500)
    journal, before = network.folder / FILE_NAME, tmp_path / "before.sqlite"
    with closing(sqlite3.connect(journal)) as live, closing(sqlite3.connect(before)) as copy:
        live.backup(copy)
    wait_until(lambda: network.summary, "the monitor")
    network.reaches(network.status["slot"] + 2500)
    broker.kill()
    for file in network.folder.glob("journal.*"):
        file.unlink()
    shutil.copy(before, journal)
    network.broker("paper-u1", keys)
    summary = monitor.ends(1).json  # its node had to join anew
    assert "reading the run again" in monitor.err
    assert (
        summary == network.summary == network.cli("report", network.folder, "--json").ends(1).json
    )
    assert summary["slots"] == 14_000


@pytest.mark.parametrize(
    ("plan", "words"), [("1 / 0", "ZeroDivisionError"), ("Plan(0,,", "SyntaxError")]
)
@pytest.mark.slow
def test_a_run_whose_every_policy_fails_ends_and_says_why(lab, tmp_path, plan, words):
    (tmp_path / "bad.py").write_text(HOLD.format(plan))
    broker = lab.broker(keys={"nodes": 2, "slots": 5000}, env=AS_IN_COMPOSE)
    monitor = lab.monitor(env=AS_IN_COMPOSE)
    nodes = [lab.node(name, "--policy", "bad.py:P", env=AS_IN_COMPOSE) for name in "ab"]
    assert words in monitor.ends(3).err
    assert "in ./on-host/2" in broker.ends(0).err
    assert all(node.process.wait(30) for node in nodes)
    assert [summary["status"] for summary in lab.results()] == ["failed"]


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_fifty_random_operations(lab, mosquitto, request):
    rng, most, count = (
        random.Random(request.config.getoption("--operations-seed")),
        3,
        iter(range(999)),
    )
    start = {
        "broker": lambda: lab.broker(keys=LIVE | {"nodes": 1, "node_timeout": 2}),
        "monitor": lab.monitor,
    }
    services = {role: begin() for role, begin in start.items()}
    nodes, everyone = {}, list(services.values())

    def add():
        name = f"n{next(count)}"
        everyone.append(nodes.setdefault(name, lab.node(name)))

    def end(service):
        service.process.send_signal(rng.choice([signal.SIGKILL, signal.SIGTERM]))
        service.process.wait(60)

    def settle(wanted):
        def seated():
            for name in [name for name, node in nodes.items() if not node.running]:
                del nodes[name]  # it was told that its run had ended
            while len(nodes) < wanted:
                add()
            seats = lab.network.listener.latest("conditions").get("seats", [])
            return {seat["node"] for seat in seats} == set(nodes) and seats

        return [seat["index"] for seat in wait_until(seated, f"{wanted} nodes")]

    for step in range(50):
        operation = rng.choice(["add", "add", "remove", "strike"])
        if operation == "add" and len(nodes) < most:
            add()
        elif operation != "strike" and nodes:
            end(nodes.pop(rng.choice(sorted(nodes))))
        else:
            struck = [one for one in ("mqtt", *start, *sorted(nodes)) if rng.random() < 0.4]
            if "mqtt" in struck:
                mosquitto.kill()
                mosquitto.start()
                lab.network.beats(1)  # the test's own listener is back
            for name in struck:
                if name in nodes:
                    end(nodes.pop(name))
                    add()
                elif name in start:
                    end(services[name])
                    services[name] = start[name]()
                    everyone.append(services[name])
        if step % 10 == 9:
            assert settle(most) == list(range(most))

    for service in (*nodes.values(), *services.values()):
        service.process.terminate()
        service.process.wait(60)
    assert {summary["status"] for summary in lab.results()} == {"interrupted"}
    assert not any(one.running for one in everyone)
    assert not any("Traceback" in one.err for one in everyone)
    for summary in lab.results():
        assert {site for period in summary["periods"] for site in period["sites"]} <= {
            "0",
            "1",
            "2",
        }
