"""Real processes, killed, frozen and cut off. `--kills 20` makes each test strike 20 times."""

import random
import resource
import signal
import time

import pytest

import fairband
from channel_broker.service.journal import Journal
from monitor.analysis.run import Analysis
from tests.support.commands import SHORT_PHASES
from tests.support.proxy import Proxy
from tests.support.waiting import wait_until

PACE = 2000
SLOTS_PER_STRIKE = 3000
# Short epochs for ever, so that plans and feedback are always on the wire.
BUSY = {**SHORT_PHASES, "policy.growth": 1}


class Ordeal:
    """A paced run to strike at, and the undisturbed run that it must equal."""

    def __init__(self, network, strikes):
        self.network, self.strikes = network, strikes
        self.keys = {**BUSY, "slots": (strikes + 3) * SLOTS_PER_STRIKE}
        self.rng = random.Random(strikes)
        self.nodes = network.nodes(4)
        self.start_monitor()
        self.start_broker()

    def start_monitor(self):
        self.monitor = self.network.monitor()

    def start_broker(self):
        self.broker = self.network.broker("paper-u1", {**self.keys, "pace": PACE})

    def moments(self):
        for strike in range(self.strikes):
            self.network.reaches(1 + strike * SLOTS_PER_STRIKE)
            self.network.beats(1)  # the broker is back from the last strike
            time.sleep(self.rng.uniform(0, 0.5))  # the random moment itself
            assert self.network.status["slot"] < self.keys["slots"]
            yield

    def ends_undisturbed(self):
        summary = self.monitor.ends(0).json
        for service in (self.broker, *self.nodes):
            service.ends(0)
        calm = fairband.run("paper-u1", transport="inprocess", overrides=self.keys).summary
        for key in ("slots", "digest", "regret", "phases"):
            assert summary[key] == calm[key]
        drawn = [[node["drawn_reward"] for node in one["nodes"]] for one in (summary, calm)]
        assert drawn[0] == drawn[1]
        assert len(summary["periods"]) == 1


@pytest.fixture
def strikes(request):
    return request.config.getoption("--kills")


@pytest.mark.slow
def test_killing_the_monitor(network, strikes):
    ordeal = Ordeal(network, strikes)
    for _ in ordeal.moments():
        ordeal.monitor.kill()
        ordeal.start_monitor()
    ordeal.ends_undisturbed()


@pytest.mark.slow
def test_killing_the_channel_broker(network, strikes):
    ordeal = Ordeal(network, strikes)
    for _ in ordeal.moments():
        ordeal.broker.kill()
        ordeal.start_broker()
        ordeal.broker.says("resumed at slot")
    ordeal.ends_undisturbed()


@pytest.mark.slow
def test_killing_mosquitto(network, mosquitto, strikes):
    ordeal = Ordeal(network, strikes)
    for _ in ordeal.moments():
        mosquitto.kill()
        mosquitto.start()
    ordeal.ends_undisturbed()
    assert ordeal.broker.err.count("reconnected") == strikes


@pytest.mark.slow
def test_a_proxy_that_cuts_connections(network, mosquitto, strikes):
    with Proxy(mosquitto.port) as proxy:
        network.url = proxy.url
        ordeal = Ordeal(network, strikes)
        for _ in ordeal.moments():
            links = list(proxy.links)
            for link in ordeal.rng.sample(links, ordeal.rng.randint(1, len(links))):
                proxy.cut(link)
        ordeal.ends_undisturbed()
    services = (ordeal.broker, ordeal.monitor, *ordeal.nodes)
    assert sum(service.err.count("reconnected") for service in services) >= strikes


@pytest.mark.slow
def test_a_monitor_paused_until_the_servers_queue_overflows(start_mosquitto, network_on, strikes):
    server = start_mosquitto("allow_anonymous true\nmax_queued_messages 5")
    network = network_on(server)
    results = f"{network.root}/results"
    ordeal = Ordeal(network, strikes)
    ordeal.network.reaches(1)
    wait_until(lambda: "joined" in ordeal.monitor.err or network.summary, "the monitor")

    for _ in ordeal.moments():
        ordeal.monitor.process.send_signal(signal.SIGSTOP)
        # Results are too small to fill the kernel's socket buffers soon, so help them along.
        for _ in range(60):
            network.listener.publish(results, b" " * 200_000)
        assert "are being dropped" in server.log.read_text()
        network.beats(1)
        ordeal.monitor.process.send_signal(signal.SIGCONT)
    ordeal.ends_undisturbed()
    assert any(fetch["seq"] > 10 for fetch in network.listener.messages("fetch")[:-1])


@pytest.mark.parametrize("frozen", ["server", "broker"])
@pytest.mark.slow
def test_an_outage_longer_than_the_timeout_drops_nobody(network, mosquitto, frozen):
    keys = {**BUSY, "slots": "endless", "pace": PACE, "node_timeout": 3, "nodes": 2}
    broker, _ = network.broker("paper-u1", keys), network.nodes(2)
    network.reaches(1)
    process = mosquitto.process if frozen == "server" else broker.process
    process.send_signal(signal.SIGSTOP)
    time.sleep(5)  # the outage itself
    process.send_signal(signal.SIGCONT)
    network.beats(8)
    assert network.status["nodes"] == 2
    assert [r.generation for r in Journal(network.folder).records() if r.type == "conditions"] == [
        1
    ]


@pytest.mark.slow
def test_a_broker_stopped_with_sigterm_resumes(network):
    ordeal = Ordeal(network, 1)
    for _ in ordeal.moments():
        ordeal.broker.process.terminate()
        assert "resumes the run" in ordeal.broker.ends(0).err
        ordeal.start_broker()
    ordeal.ends_undisturbed()


@pytest.mark.slow
def test_a_full_disk_stops_the_run_and_leaves_a_readable_journal(network):
    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (600_000, 600_000))

    monitor, nodes = network.monitor(), network.nodes(4)
    keys = {**BUSY, "slots": "endless", "pace": PACE}
    broker = network.broker("paper-u1", keys, preexec_fn=little_room).ends(3)
    assert "Is the disk full?" in broker.err
    assert "Traceback" not in broker.err
    for node in nodes:
        node.ends(3)
    summary = monitor.ends(3).json
    journalled = Analysis.of(Journal(network.folder).records()).summary()
    assert (summary["status"], summary["digest"]) == ("failed", journalled["digest"])
    assert "Is the disk full?" in summary["reason"]
    assert journalled["slots"] > 0
