"""Firmware that dies must not leave a pass behind."""

from xml.etree import ElementTree

import pytest

from tests.support.network import Network
from tests.support.results import statuses
from tests.support.waiting import wait_until


@pytest.mark.parametrize("fate", ["killed", "leaves", "killed before its scripted leave"])
@pytest.mark.slow
def test_a_foreign_node_that_vanishes_behind_a_long_plan(cli, mosquitto, tmp_path, fate):
    farewell = fate == "leaves"
    network = Network(cli, mosquitto, tmp_path / "run")
    keys = {"nodes": 2, "node_timeout": 2, "checks.max_regret": 1e9, "policy.name": "random"}
    if "scripted" in fate:
        keys["events"] = '[{slot=4000,action="leave",site=1}]'
    network.broker("paper-u1", keys | {"pace": 2000} if farewell else keys, "--slots", 5000)
    monitor = network.start("monitor", "--out", network.folder, "--json", "--junit", "junit.xml")
    network.nodes(1)

    def say(**message):
        network.listener.publish(f"{network.root}/up/firmware", {"session": "s", **message})

    def welcome():
        say(type="join", site="1")
        return next((m for m in network.listener.messages("welcome") if m["session"] == "s"), None)

    heard = wait_until(welcome, "a welcome")
    say(type="plan", run=heard["run"], seq=1, generation=1, start=0, channels=[0], slots=10**6)
    if farewell:
        network.reaches(1)
        say(type="leave")

    summary = monitor.ends(1).json
    assert summary["status"] == "finished"
    assert statuses(summary) == {"max_regret": "pass", "lost_nodes": "fail"}
    policies = {node["node"]: node["policy"] for node in summary["nodes"] + summary["departed"]}
    assert policies.pop("firmware") == "unnamed"
    assert list(policies.values()) == ["random"]
    case = ElementTree.parse(tmp_path / "junit.xml").find(".//testcase[@name='lost_nodes']/failure")
    assert "the node at site" in case.text
    assert cli("report", "run", "--json").ends(1).json["checks"] == summary["checks"]
