"""Logins, TLS and the shipped ACL, against a real Mosquitto."""

import json
from contextlib import ExitStack, closing

import pytest
import trustme

import fairband
from airlink.topics import Topics
from channel_broker.service.journal import Journal
from tests.support.guarded import LOGINS, Guarded
from tests.support.listener import Listener
from tests.support.waiting import wait_until

TOPICS = Topics("default")
NODES = ("ann", "bob", "eve")
UPLINKS = {TOPICS.uplink(node) for node in NODES}
DOWNLINKS = {TOPICS.downlink(node) for node in NODES}
FOR_MONITORS = {TOPICS.results, TOPICS.status, TOPICS.replay("m1")}
EVERY_TOPIC = {
    *UPLINKS,
    *DOWNLINKS,
    *FOR_MONITORS,
    TOPICS.requests,
    TOPICS.control,
    TOPICS.receipts,
}


@pytest.fixture
def server(tmp_path, start_mosquitto):
    return Guarded(tmp_path, start_mosquitto)


def listen(server, login, topic="#"):
    return Listener(server.port, topic, (login, server.passwords[login]))


def assert_no_trace(secrets, *folders):
    """In the commands' output and the run's files, the journal's packed records included."""
    files = [path for folder in folders for path in folder.rglob("*") if path.is_file()]
    contents = [path.read_bytes() for path in files]
    for path in files:
        if path.name == "journal.sqlite":
            with closing(Journal(path.parent)) as journal:
                contents += journal.payloads()
    assert any(contents)
    assert not [s for s in secrets for content in contents if s.encode() in content]


def deliveries(server):
    """Every login publishes on every topic. Returns who got what, as (from, topic, to)."""
    with ExitStack() as stack:
        clients = {login: stack.enter_context(listen(server, login)) for login in LOGINS}
        for login, client in clients.items():
            for topic in EVERY_TOPIC:
                client.publish(topic, login.encode())
        # The server keeps each client's messages in order, so nothing can follow this one.
        for login, client in clients.items():
            last = (TOPICS.downlink(login), b"last")
            clients["channel-broker"].publish(*last)
            wait_until(lambda: last in client.heard, f"the last message to {login}")  # noqa: B023
        return {
            (payload.decode(), topic, login)
            for login, client in clients.items()
            for topic, payload in client.heard
            if payload != b"last"
        }


def test_the_acl_allows_the_protocol_and_nothing_else(server):
    assert deliveries(server) == {
        *((node, TOPICS.uplink(node), "channel-broker") for node in NODES),
        *(("channel-broker", TOPICS.downlink(node), node) for node in NODES),
        *(("channel-broker", t, login) for t in FOR_MONITORS for login in ("monitor", "operator")),
        *((login, TOPICS.requests, "channel-broker") for login in ("monitor", "operator")),
        ("operator", TOPICS.control, "channel-broker"),
        ("channel-broker", TOPICS.receipts, "operator"),
        ("channel-broker", TOPICS.requests, "channel-broker"),
        ("channel-broker", TOPICS.status, "channel-broker"),
    }


def test_without_the_acl_the_same_messages_all_arrive(tmp_path, start_mosquitto):
    server = Guarded(tmp_path, start_mosquitto, acl=False)
    assert deliveries(server) == {(a, t, b) for a in LOGINS for t in EVERY_TOPIC for b in LOGINS}


@pytest.mark.slow
def test_a_run_under_the_acl_is_exact_and_tells_a_node_only_its_own(server, cli, tmp_path):
    everything = [("#", 0), ("$SYS/#", 0)]  # the server's statistics would count the nodes
    with listen(server, "eve", everything) as eve, listen(server, "monitor") as monitor:
        flags = ["--slots", 30_000, "--set", "nodes=2", "--out", "out"]
        broker = server.run(cli, "channel-broker", "broker", "paper-u1", *flags)
        run = wait_until(lambda: monitor.latest("status"), "the broker")["run"]
        for login, client in (("eve", eve), ("monitor", monitor)):
            fetch = {"type": "fetch", "run": run, "monitor": login, "seq": 0}
            client.publish(TOPICS.requests, fetch)
        eve.publish(TOPICS.uplink("ann"), {"type": "join", "session": "not-ann"})
        eve.publish(TOPICS.uplink("eve"), {"type": "leave", "session": "eve"})

        others = [server.run(cli, n, "node", "--name", n) for n in ("ann", "bob")]
        summary = server.run(cli, "monitor", "monitor", "--out", "out", "--json").ends(0).json
        for command in (broker, *others):
            command.ends(0)

    expected = fairband.run("paper-u1", slots=30_000, overrides={"nodes": 2}, transport="inprocess")
    assert summary["digest"] == expected.summary["digest"]
    assert [(t, json.loads(p)["type"]) for t, p in eve.heard] == [
        (TOPICS.downlink("eve"), "goodbye")
    ]
    assert monitor.latest("conditions")["means"]
    answered = {topic for topic, _ in monitor.heard}
    assert TOPICS.replay("monitor") in answered
    assert TOPICS.replay("eve") not in answered
    assert_no_trace(server.passwords.values(), tmp_path / "logs", tmp_path / "out")


@pytest.mark.slow
def test_one_command_runs_with_a_login_in_its_url(start_mosquitto, cli, tmp_path):
    server = Guarded(tmp_path, start_mosquitto, acl=False)
    url = server.url.replace("//", f"//ann:{server.passwords['ann']}@")
    flags = ["--slots", 5000, "--set", "nodes=1", "--out", "out", "--json"]
    command = server.run(cli, "", "run", "paper-u1", *flags, MQTT=url).ends(0)
    assert command.json["status"] == "finished"
    assert_no_trace(server.passwords.values(), tmp_path / "logs", tmp_path / "out")


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("wrong password", "refused the user 'ann'"),
        ("no login", "refused a client without a login"),
        ("no authority", "is not trusted"),
        ("another authority", "is not trusted"),
        ("another host name", "is for another host name"),
    ],
)
def test_a_refusal_is_one_message_without_the_secret(server, cli, tmp_path, mistake, message):
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    changes = {
        "wrong password": {"MQTT_PASSWORD": "not-her-password"},
        "no login": {"MQTT_USER": "", "MQTT_PASSWORD": ""},
        "no authority": {"MQTT_CA": ""},
        "another authority": {"MQTT_CA": "other.pem"},
        "another host name": {"MQTT": f"mqtts://localhost:{server.tls_port}"},
    }[mistake]
    # Patience is for a server that is absent: a refusal must not wait it out.
    command = server.run(cli, "ann", "node", "--wait", 600, **changes).ends(2, timeout=60)
    [line] = command.err.splitlines()
    assert message in line
    assert_no_trace(["not-her-password", server.passwords["ann"]], tmp_path / "logs")
