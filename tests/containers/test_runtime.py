import json
import secrets
import shutil
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

import fairband
from airlink.connection import Address
from airlink.errors import RunError
from channel_broker.service.journal import Journal
from fairband.runs.launch.containers import ContainerRuntime
from fairband.runs.launch.image import node_image
from fairband.runs.launch.node_orders import NodeOrder
from tests.support.c_policies import STICKY_C, build_library
from tests.support.commands import as_flags
from tests.support.guarded import Guarded
from tests.support.waiting import wait_until

pytestmark = [pytest.mark.containers, pytest.mark.xdist_group("engine"), pytest.mark.timeout(900)]

SCRIPTED = """\
slots = 60000
nodes = ["a", "b", "c"]
events = [
    {slot = 15000, action = "join", site = "d"},
    {slot = 30000, action = "leave", site = "b"},
    {slot = 45000, action = "crash", site = "a"},
]
[channel]
model = "matrix"
file = "means.csv"
"""
MEANS = "a,0.5,0.9,0.1,0.25\nb,0.25,0.5,0.25,0.1\nc,0.1,0.25,0.5,0.5\nd,0.1,0.9,0.25,0.5\n"


@pytest.fixture
def made(engine, image_tidied, tmp_path):
    """Lists the containers and networks of a run, and in the end removes any that are left."""
    runs = set()

    def find(run):
        runs.add(run)
        ours = {"label": f"fairband.run={run}"}
        containers = engine.containers.list(all=True, filters=ours, ignore_removed=True)
        return containers, engine.networks.list(filters=ours)

    yield find
    for file in tmp_path.rglob("journal.sqlite"):  # a test may fail before it knows its run
        with closing(Journal(file.parent)) as journal:
            runs.add(next(journal.records()).run)
    for containers, networks in map(find, list(runs)):
        for container in containers:
            container.remove(force=True, v=True)
        for network in networks:
            network.remove()


def test_scripted_events_give_the_digest_of_a_run_in_process(cli, made, tmp_path):
    (tmp_path / "means.csv").write_text(MEANS)
    (tmp_path / "scripted.toml").write_text(SCRIPTED)
    summary = cli("run", "scripted.toml", "--runtime", "docker", "--json").ends(0, 280).json

    assert made(summary["run"]) == ([], [])
    kinds = [change["kind"] for period in summary["periods"][1:] for change in period["changes"]]
    assert kinds == ["join", "leave", "crash"]
    expected = fairband.run(tmp_path / "scripted.toml", transport="inprocess").summary
    assert summary["digest"] == expected["digest"]


def test_ctrl_c_leaves_a_result_and_nothing_else(cli, made, tmp_path):
    command = cli("run", "live", "--runtime", "docker", "--set", "nodes=2", "--out", "out")
    file = tmp_path / "out" / "summary.json"
    wait_until(file.exists, "the first results", 280)
    run = json.loads(file.read_text())["run"]
    containers, [network] = made(run)
    assert [list(one.attrs["NetworkSettings"]["Networks"]) for one in containers] == [
        [network.name]
    ] * 3
    published = [port for one in containers for ps in one.ports.values() for port in ps or ()]
    assert [port["HostIp"] for port in published] == ["127.0.0.1"]

    command.process.send_signal(signal.SIGINT)
    command.ends(0)
    assert made(run) == ([], [])
    assert json.loads(file.read_text())["status"] == "interrupted"


def test_a_users_policies_run_through_a_guarded_server_on_loopback(
    cli, made, start_mosquitto, sticky, tmp_path
):
    server = Guarded(tmp_path, start_mosquitto, acl=False)
    flags = ["--runtime", "docker", "--policy", sticky, "--slots", 20_000, "--json"]
    in_c = {
        "policies.1.name": str(STICKY_C),
        "policies.2.name": build_library(STICKY_C, tmp_path / "sticky.so"),
    }
    summary = server.run(cli, "ann", "run", "paper-u1", *flags, *as_flags(in_c)).ends(0, 280).json

    assert made(summary["run"]) == ([], [])
    options = {"policy": sticky, "overrides": in_c, "transport": "inprocess"}
    expected = fairband.run("paper-u1", slots=20_000, **options).summary
    assert summary["digest"] == expected["digest"]


def test_a_node_that_cannot_start_is_explained_and_nothing_is_left(cli, made, sticky, tmp_path):
    file = Path(sticky.rpartition(":")[0])
    file.write_text(f"import pytest  # not in the image\n{file.read_text()}")
    flags = ["--runtime", "docker", "--policy", sticky, "--set", "nodes=1", "--json"]
    command = cli("run", "paper-u1", *flags).ends(3, 280)

    assert "No module named 'pytest'" in command.err
    assert made(command.json["run"]) == ([], [])


def test_a_crash_is_a_kill_and_a_dead_server_is_noticed(made):
    run = f"test-{secrets.token_hex(4)}"
    made(run)
    with closing(ContainerRuntime(run)) as runtime:
        runtime.prepare()
        address = Address(runtime.start_server(), "default", patience=60)
        runtime.start_node(NodeOrder("node-0", "0", None, per_slot=False), address)
        assert runtime.reap() == {}
        runtime.crash("node-0")
        runtime.crash("node-0")  # it may have ended by itself
        assert "killed by signal 9" in wait_until(runtime.reap, "the node to end")["node-0"]

        [server], _ = made(run)
        server.kill()
        with pytest.raises(RunError, match="the MQTT server has died"):
            wait_until(runtime.reap, "the server to be missed")
    assert made(run) == ([], [])


def test_the_image_follows_the_code_and_needs_no_checkout(tmp_path):
    def tag():
        code = "from fairband.runs.launch.image import node_image; print(node_image()[0])"
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)

    for package in ("airlink", "channel_broker", "fairband", "monitor", "radio_node"):
        shutil.copytree(Path(fairband.__file__).parents[1] / package, tmp_path / package)
    assert tag().strip() == node_image()[0]
    with (tmp_path / "radio_node" / "policy.py").open("a") as file:
        file.write("# changed\n")
    assert tag().strip() != node_image()[0]


def test_no_engine_gives_one_message(cli, tmp_path):
    nowhere = {"DOCKER_HOST": f"unix://{tmp_path}/none.sock"}
    command = cli("run", "--runtime", "docker", env=nowhere).ends(3)
    [message] = command.err.splitlines()
    assert "there is no running Docker engine" in message
    assert not (tmp_path / "runs").exists()
