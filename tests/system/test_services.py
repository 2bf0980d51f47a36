"""Nodes that come and go, and what they are told, with real processes on Mosquitto."""

import json
import signal
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

import fairband
from tests.support.commands import SHORT_PHASES
from tests.support.waiting import wait_until

LIVE = {"slots": "endless", "pace": 20_000, "node_timeout": 3, "gather_seconds": 0.2}
EXAMPLE = Path(__file__).parents[2] / "examples" / "paho_node.py"


@pytest.mark.slow
def test_nodes_join_and_leave_in_the_middle_of_a_plan(network):
    one_endless_plan = {"policy.name": "musical-chairs", "policy.exploration_slots": 200}
    broker = network.broker("paper-u1", {**LIVE, **one_endless_plan, "nodes": 1})
    monitor, first = network.monitor(), network.start("node", "--name", "first")
    network.reaches(5000)
    odd_name = "=<b>two</b> +/#"
    second = network.start("node", "--name", odd_name, "--site", "1")
    network.reaches(network.seated("first", odd_name)["slot"] + 2000)
    second.process.terminate()
    second.ends(0)
    network.reaches(network.seated("first")["slot"] + 2000)
    first.process.send_signal(signal.SIGINT)
    first.ends(0)
    wait_until(lambda: network.status["waiting_for"] == "a node to join", "an empty network")
    broker.process.terminate()
    broker.ends(0)
    summary = monitor.ends(0).json
    assert [period["gamma_star"] for period in summary["periods"]] == [0.9, 0.5, 0.9]
    assert [node["node"] for node in summary["departed"]] == [odd_name]
    assert summary == network.summary


@pytest.mark.slow
def test_a_killed_node_is_dropped_a_frozen_one_rejoins_and_a_slow_one_stays(network, tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time\nfrom fairband import *\n"
        "class Slow(Policy):\n"
        "    def __init__(self, *given):\n"
        "        super().__init__(*given)\n"
        "        end = time.monotonic() + 5\n"
        "        while time.monotonic() < end: time.sleep(0.01)\n"
        "    def run(self):\n"
        "        yield Plan(0, 10**12)\n"
    )
    network.broker("paper-u1", {**LIVE, "nodes": 3})
    network.start("node", "--name", "slow", "--policy", "slow.py:Slow")
    killed, frozen = (network.start("node", "--name", name) for name in ("killed", "frozen"))
    wait_until(lambda: network.status.get("slot"), "the slow node's first plan")
    assert network.seated("slow", "killed", "frozen")["generation"] == 1
    killed.kill()
    frozen.process.send_signal(signal.SIGSTOP)
    assert {change["kind"] for change in network.seated("slow")["changes"]} == {"timeout"}
    frozen.process.send_signal(signal.SIGCONT)
    network.seated("slow", "frozen")
    frozen.says("dropped after 3 s of silence")


def test_a_node_without_a_site_is_told_why(network, tmp_path):
    (tmp_path / "one.csv").write_text("0.5,0.25\n")
    network.broker("one.csv", LIVE)
    network.nodes(1)
    network.reaches(1)
    network.nodes(1)[0].says("there is no free site")
    assert "no site 'attic'" in network.nodes(1, "--site", "attic")[0].ends(2).err


@pytest.mark.slow
def test_two_networks_share_a_server_and_a_second_broker_is_refused(network_on, mosquitto, cli):
    east, west = network_on(mosquitto, "east"), network_on(mosquitto, "west")
    keys = {"nodes": 1, "slots": 60_000, "pace": 10_000}
    east.broker("paper-u1", keys)
    west.broker("paper-u2", keys)
    monitors = east.monitor(), west.monitor()
    wait_until(lambda: east.status, "the first broker")
    rival = east.start("broker", "paper-u1", "--out", "rival").ends(2)
    assert "already has a channel broker" in rival.err
    assert not (east.folder.parent / "rival").exists()
    assert "already has a channel broker" in east.start("run", "paper-u1").ends(2).err
    assert not east.listener.messages("join")
    for network in (east, west):
        network.start("node", "--name", "same-name")
    for monitor, game in zip(monitors, ("paper-u1", "paper-u2"), strict=True):
        alone = fairband.run(game, transport="inprocess", overrides={**keys, "pace": None})
        assert monitor.ends(0).json["digest"] == alone.summary["digest"]


@pytest.mark.slow
def test_a_monitor_may_start_after_the_run_has_ended(network):
    nodes = network.nodes(4)
    broker = network.broker("paper-u1", {"slots": 50_000})
    for node in nodes:
        node.ends(0)
    assert network.monitor().ends(0).json["slots"] == 50_000
    broker.ends(0)
    before = {path: path.read_bytes() for path in network.folder.glob("*.*")}
    assert "has ended" in network.broker("paper-u1", {"slots": 50_000}).ends(2).err
    assert "has ended" in network.monitor().ends(2).err
    assert {path: path.read_bytes() for path in network.folder.glob("*.*")} == before


@pytest.mark.slow
def test_services_wait_for_a_server_that_starts_last(network, mosquitto):
    mosquitto.kill()
    broker = network.broker("paper-u1", {"slots": 1000, "nodes": 1}, "--wait", 60)
    node = network.start("node", "--wait", 60)
    monitor = network.start("monitor", "--runs", "all", "--json", "--wait", 60)
    for service in (broker, node, monitor):
        service.says("waiting for the MQTT server")
    mosquitto.start()
    summary = monitor.ends(0).json
    assert (network.folder.parent / "all" / summary["run"] / "regret.csv").exists()


@pytest.mark.slow
def test_junk_on_every_topic_is_counted_and_disturbs_nobody(network):
    keys = {**SHORT_PHASES, "slots": 12_000}
    network.broker("paper-u1", {**keys, "pace": 3000, "node_timeout": 100})
    monitor = network.monitor()
    nodes = [network.start("node", "--name", f"n{number}") for number in range(4)]
    network.reaches(1)
    nodes[3].process.send_signal(signal.SIGSTOP)  # so that the run cannot end before the junk does
    for topic in ("up/n0", "up/stranger", "up/%6e0", "down/n1", "results", "status", "requests"):
        for junk in (b"", b"\xff", b"{}", b'{"type":"plan"}', b"0" * 1_100_000):
            network.listener.publish(f"{network.root}/{topic}", junk)
    nodes[3].process.send_signal(signal.SIGCONT)
    summary = monitor.ends(0).json
    calm = fairband.run("paper-u1", transport="inprocess", overrides=keys).summary
    assert summary["digest"] == calm["digest"]
    assert summary["rejected_messages"]["malformed"] == 4 + 4 + 5 + 4
    assert summary["rejected_messages"]["oversize"] == 3
    assert len(network.listener.messages("refusal")) == 10


def test_no_message_to_a_node_holds_the_means_the_node_count_or_anothers_feedback(
    network, mosquitto, tmp_path
):
    """A node hears the very same whether or not others, which it never meets, are on air."""
    (tmp_path / "fixed.py").write_text(
        "from fairband import *\n"
        "class Own(Policy):\n"
        "    def run(self):\n"
        "        while True: yield Plan([0, 1], 50, feedback='slots')\n"
        "class Other(Policy):\n"
        "    def run(self):\n"
        "        while True: yield Plan([2, 3, 2], 7, feedback='slots')\n"
    )

    def overheard(means):
        network.listener.heard.clear()
        policies = {
            "policy.name": f"{tmp_path}/fixed.py:Other",
            "policies.0.name": f"{tmp_path}/fixed.py:Own",
        }
        fairband.run(slots=500, mqtt=mosquitto.url, overrides={"channel.means": means, **policies})
        heard = defaultdict(dict)
        for topic, payload in list(network.listener.heard):
            if "/down/" in topic:
                message = json.loads(payload) | {"run": None, "session": None}
                heard[topic.rpartition("/")[2]][json.dumps(message)] = message
        return heard

    alone = overheard([[0.31234567, 0.71234567, 0.2, 0.2]])
    crowded = overheard([[0.31234567, 0.71234567, 0.9, 0.8], [0.4] * 4, [0.6] * 4])

    def news(heard):
        return [text for text, message in heard.items() if message["type"] != "waiting"]

    assert news(alone["node-0"]) == news(crowded["node-0"])
    assert len(news(alone["node-0"])) == 1 + 9 + 1
    waits = [m for heard in crowded.values() for m in heard.values() if m["type"] == "waiting"]
    assert {m["reason"] for m in waits} <= {None, "the run has not started"}
    assert "1234567" not in "".join(alone["node-0"])


@pytest.mark.slow
def test_the_example_node_joins_a_running_network(network, mosquitto):
    network.broker("paper-u1", {**LIVE, "nodes": 1, "policy.name": "musical-chairs"})
    network.start("node", "--name", "ours")
    network.reaches(1)
    command = [sys.executable, "-X", "importtime", EXAMPLE, "127.0.0.1", str(mosquitto.port)]
    example = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    try:
        wait_until(lambda: len(network.listener.latest("conditions")["seats"]) == 2, "its join")
        conditions = network.listener.latest("conditions")
        network.reaches(conditions["slot"] + 30_000)
        block = network.listener.latest("block")
        example.send_signal(signal.SIGINT)
        imports = example.communicate(timeout=30)[1]
    finally:
        example.kill()
    assert conditions["seats"][1]["policy"] == "hop-on-collision"
    assert block["collided"][-2:] == [0, 0]
    assert block["rewards"][1] > 0
    assert network.seated("ours")["changes"][0]["kind"] == "leave"
    assert "paho" in imports
    assert not {"airlink", "fairband", "numpy"} & set(imports.split())
