"""Runs with traffic and hopping receivers, as real processes over MQTT."""

import pytest

import fairband
from tests.support.releases import RELEASE_0_3, unpacked

KEYS = {
    "slots": 6000,
    "nodes": 3,
    "traffic.period_slots": 4,
    "radio.receiver": "hopping",
    "radio.feedback": "ack",
}


def accounts(summary):
    nodes = summary["nodes"] + summary["departed"]
    for packets in (node["packets"] for node in nodes):
        assert packets["offered"] == packets["delivered"] + packets["lost"] + packets["waiting"]
    return [(node["site"], node["packets"], node["battery_days"]) for node in nodes]


@pytest.mark.slow
def test_a_broker_that_is_killed_loses_no_packet_and_counts_none_twice(network):
    keys = KEYS | {"policy.name": "give-way"}
    alone = fairband.run(overrides=keys, transport="inprocess").summary
    broker, monitor = network.broker("paper-u1", keys | {"pace": 2000}), network.monitor()
    network.nodes(3)
    for slot in (1500, 3500):
        network.reaches(slot)
        broker.kill()
        broker = network.broker("paper-u1", keys | {"pace": 2000})
    summary = monitor.ends(0).json
    assert (summary["digest"], accounts(summary)) == (alone["digest"], accounts(alone))


@pytest.mark.parametrize("policy", ["give-way", "tsch"])
@pytest.mark.slow
def test_nodes_of_release_0_3_play_in_a_run_with_traffic(network, tmp_path, policy):
    if not (old := unpacked(RELEASE_0_3, tmp_path / "old")):
        pytest.skip("this clone lacks release 0.3")
    then = {"PYTHONPATH": str(old)}
    assert "0.3.0" in network.cli("--version", env=then).ends(0).out
    network.broker("paper-u1", KEYS | {"traffic.period_slots": 30, "policy.name": policy})
    monitor, nodes = network.monitor(), [network.start("node", env=then) for _ in range(3)]
    for node in nodes:
        node.ends(0)
    assert all(packets["delivered"] > 20 for _, packets, _ in accounts(monitor.ends(0).json))


def test_packets_keep_coming_in_real_time_also_while_a_plan_is_late():
    keys = KEYS | {"slots": 600, "clock": "realtime", "slot_ms": 2, "traffic.pattern": "periodic"}
    summary = fairband.run(policy="cfl", overrides=keys | {"traffic.period_slots": "10 ms"}).summary
    assert [packets["offered"] for _, packets, _ in accounts(summary)] == [120] * 3
    assert summary["slot_length_ms"] == 2
