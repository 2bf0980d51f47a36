"""MQTT servers and links that were not set up for fairband."""

from contextlib import closing

import numpy as np
import pytest
import trustme

import fairband
from airlink.diagnosis import diagnose
from airlink.server import Server
from channel_broker.service.journal import Journal
from tests.support.listener import Listener
from tests.support.proxy import Proxy
from tests.support.waiting import free_port

OPEN = "allow_anonymous true\nmax_queued_messages 10000\n"


def same_as_in_process(url, scenario="paper-u2", **options):
    certificates = {key: options.pop(key) for key in list(options) if key.startswith("mqtt_")}
    summary = fairband.run(scenario, mqtt=url, **certificates, **options).summary
    assert (
        summary["digest"]
        == fairband.run(scenario, transport="inprocess", **options).summary["digest"]
    )
    return summary


@pytest.mark.parametrize(
    ("limit", "slots", "nodes"),
    [
        ("message_size_limit 131072", 100_000, 10),
        ("message_size_limit 16384", 12_000, 6),
        ("max_packet_size 5000", 6000, 3),
    ],
)
@pytest.mark.slow
def test_a_server_that_limits_messages(start_mosquitto, limit, slots, nodes):
    """`random` has the largest plans, feedback and blocks."""
    server = start_mosquitto(OPEN + limit)
    same_as_in_process(server.url, slots=slots, policy="random", overrides={"nodes": nodes})


@pytest.mark.slow
def test_the_largest_network_fits_128_kib(start_mosquitto, network_on):
    network = network_on(start_mosquitto(OPEN + "message_size_limit 131072"))
    means = np.random.default_rng(1).uniform(size=(128, 256)).round(9)
    np.savetxt(network.folder.parent / "large.csv", means, "%.9f", ",")
    network.broker("large.csv", {"nodes": 128, "slots": 300, "node_timeout": 1000})
    monitor = network.monitor()
    network.beats(1)

    def all_say(**message):
        for number in range(128):
            own = {"channels": [number, 255 - number]} if message["type"] == "plan" else {}
            network.listener.publish(
                f"{network.root}/up/{number}", {"session": "s", **message, **own}
            )

    while not network.status["nodes"]:
        all_say(type="join")
    all_say(type="plan", run=network.status["run"], seq=1, generation=1, start=0, slots=300)
    network.reaches(300)
    all_say(type="heartbeat", run=network.status["run"], seq=1)
    summary = monitor.ends(0).json
    assert (summary["slots"], len(summary["nodes"])) == (300, 128)
    assert network.listener.messages("part")


@pytest.mark.slow
def test_a_limit_that_cannot_be_met_is_named(start_mosquitto, tmp_path):
    with pytest.raises(fairband.InputError, match="does not carry messages of 4,096 bytes"):
        fairband.run(mqtt=start_mosquitto(OPEN + "message_size_limit 2000").url)
    (tmp_path / "big.py").write_text(
        "import fairband\nclass P(fairband.Policy):\n"
        "    class Parameters(fairband.Parameters):\n        table: str\n"
        "    def run(self):\n        yield fairband.Plan(0, 10**6)\n"
    )
    keys = {"nodes": 1, "policy": {"name": f"{tmp_path}/big.py:P", "table": "x" * 20_000}}
    with pytest.raises(fairband.RunError, match=r"welcome of 20,\d+ bytes.*message_size_limit"):
        fairband.run(mqtt=start_mosquitto(OPEN + "message_size_limit 16384").url, overrides=keys)


@pytest.mark.slow
def test_catching_up_over_a_slow_link_carries_each_record_once(network, mosquitto):
    keys = {"slots": 150_000, "policy.name": "random"}
    broker = network.broker("paper-u1", keys, "--linger", 60)
    for node in network.nodes(4):
        node.ends(0)
    with closing(Journal(network.folder)) as journal:
        size = sum(map(len, journal.payloads()))
    with Proxy(mosquitto.port, bits_per_second=4e6) as slow:
        network.url = slow.url
        assert network.monitor().ends(0).json["slots"] == 150_000
    assert size > 2e6
    assert slow.carried < 1.1 * size
    broker.ends(0)


@pytest.mark.parametrize("nodelay", [False, True])
@pytest.mark.slow
def test_a_server_without_tcp_nodelay_is_named(start_mosquitto, nodelay):
    keys = {"nodes": 2, "clock": "realtime", "slot_ms": 10}
    url = start_mosquitto(nodelay=nodelay).url
    warnings = fairband.run(slots=60, mqtt=url, per_slot=True, overrides=keys).summary["warnings"]
    assert any("set_tcp_nodelay" in warning for warning in warnings) != nodelay
    assert nodelay or not any("its host" in warning for warning in warnings)


@pytest.fixture
def ports(start_mosquitto, tmp_path):
    """One server, with a listener of each kind."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    trustme.CA().cert_pem.write_to_path(tmp_path / "other-ca.pem")
    for name, issuer, subject in (
        ("server", authority, "127.0.0.1"),
        ("misnamed", authority, "elsewhere.test"),
        ("client", authority, "ann.test"),
        ("stranger", trustme.CA(), "eve.test"),
    ):
        certificate = issuer.issue_cert(subject)
        certificate.cert_chain_pems[0].write_to_path(tmp_path / f"{name}.pem")
        certificate.private_key_pem.write_to_path(tmp_path / f"{name}.key")

    def tls(name):
        own = tmp_path / name
        return f"cafile {tmp_path}/ca.pem\ncertfile {own}.pem\nkeyfile {own}.key\n"

    listeners = {
        "tls": tls("server"),
        "misnamed": tls("misnamed"),
        "mutual": tls("server") + "require_certificate true\n",
        "ws": "protocol websockets\nsocket_domain ipv4\n",
        "wss": "protocol websockets\nsocket_domain ipv4\n" + tls("server"),
        "full": "max_connections 1\n",
    }
    found = {name: free_port() for name in listeners}
    settings = "".join(
        f"listener {found[name]} 127.0.0.1\n{text}" for name, text in listeners.items()
    )
    return found | {"plain": start_mosquitto(OPEN + settings).port}


def test_the_cause_of_a_failed_connection_is_named(ports, tmp_path):
    def cause(scheme, port, *files):
        url = f"{scheme}://127.0.0.1:{ports.get(port) or free_port()}"
        return str(diagnose(Server.parse(url, None, None, *(tmp_path / file for file in files))))

    assert "cannot reach" in cause("mqtt", "closed")
    assert "write mqtts://" in cause("mqtt", "tls")
    assert "write mqtts://" in cause("mqtt", "mutual")
    assert "write ws://" in cause("mqtt", "ws")
    assert "write wss://" in cause("mqtts", "wss", "ca.pem")
    assert "write mqtt://" in cause("mqtts", "plain")
    assert "write mqtt://" in cause("ws", "plain")
    assert "wants a client certificate" in cause("mqtts", "mutual", "ca.pem")
    assert "refused the client" in cause(
        "mqtts", "mutual", "ca.pem", "stranger.pem", "stranger.key"
    )
    assert "name its authority with --mqtt-ca" in cause("mqtts", "tls")
    assert "other-ca.pem is not its authority" in cause("mqtts", "tls", "other-ca.pem")
    assert "another host name" in cause("mqtts", "misnamed", "ca.pem")
    assert "--mqtt-ca" not in cause("mqtts", "misnamed", "ca.pem")
    with Listener(ports["full"]):
        assert "max_connections" in cause("mqtt", "full")
    with pytest.raises(fairband.InputError, match="its own key"):
        cause("mqtts", "mutual", "ca.pem", "client.pem", "stranger.key")


@pytest.mark.slow
def test_a_command_gives_that_cause(cli, ports):
    node = cli("node", "--mqtt", f"mqtt://127.0.0.1:{ports['ws']}", "--wait", 600).ends(2)
    assert "accepted the connection, but that port speaks WebSockets" in node.err


@pytest.mark.parametrize(("scheme", "port"), [("ws", "ws"), ("wss", "wss"), ("mqtts", "mutual")])
@pytest.mark.slow
def test_websockets_and_client_certificates(ports, tmp_path, scheme, port):
    files = {} if scheme == "ws" else {"mqtt_ca": tmp_path / "ca.pem"}
    if port == "mutual":
        files |= {"mqtt_cert": tmp_path / "client.pem", "mqtt_key": tmp_path / "client.key"}
    url = f"{scheme}://127.0.0.1:{ports[port]}"
    same_as_in_process(url, slots=9000, overrides={"nodes": 2}, **files)
