"""`fairband control` on real services, through kills, under the ACL, and in a flood."""

import json
import os
import random
import shutil
from contextlib import closing
from pathlib import Path
from threading import Thread

import pytest

import fairband
from airlink.codec import ACTION
from airlink.connection import Address, run_loop
from airlink.control_client import ANY_RUN, send_action
from airlink.server import Server
from airlink.topics import Topics
from channel_broker.service.journal import Journal
from channel_broker.service.store import stored_actions
from fairband.cli.deployment import Deployment
from fairband.scenario.loading import BUNDLED
from tests.support.commands import SHORT_PHASES
from tests.support.guarded import Guarded
from tests.support.listener import Listener
from tests.support.releases import RELEASE_0_3, unpacked
from tests.support.steered import random_action
from tests.support.waiting import free_port, wait_until

KEYS = SHORT_PHASES | {"nodes": 3, "pace": 300, "channel.channels": [11, 15, 20, 26]}
TOPICS = Topics("default")


def act(url, kind, action_id, **keys):
    message = json.dumps({"type": kind, "run": ANY_RUN, "id": action_id, **keys})
    address = Address(Server.parse(url), "default", 60)
    return run_loop(send_action(address, ACTION.decode(message.encode()), 120))


def replayed(cli, folder):
    written = cli("report", folder, "--scenario", "again.toml").ends(0)
    assert not written.err
    return fairband.run(folder.parent / "again.toml", transport="inprocess").summary


@pytest.mark.slow
def test_an_action_that_outwaits_its_timeout_can_be_repeated_by_its_id(network):
    network.broker("live", KEYS | {"nodes": 1})
    network.nodes(1)
    network.reaches(1)
    act(network.url, "step", "long", slots=10**12)
    waited = network.start("control", "jam", 15, "--timeout", 2, "--id", "mine").ends(3)
    assert "not confirmed in 2 s" in waited.err and "the option --id mine" in waited.err
    paused = act(network.url, "pause", "enough")
    assert act(network.url, "jam", "mine", channels=[15]).slot == paused.slot


@pytest.mark.slow
def test_a_star_whose_gateway_was_switched_over_mqtt_repeats_in_process(network, cli):
    keys = {"nodes": 2, "pace": 1000, "traffic.period_slots": 20, "radio.ack_loss": 0.2}
    broker, monitor = network.broker("star", keys | {"slots": "endless"}), network.monitor()
    network.nodes(2)
    network.reaches(100)
    off = network.start("control", "off", "hub", "--json").ends(0).json
    network.reaches(off["slot"] + 500)
    network.reaches(act(network.url, "on", "on-again", site="hub").slot + 300)
    broker.process.send_signal(2)
    live = monitor.ends(1).json  # its check of delivery fails
    assert off["text"] == "gateway hub is switched off"
    assert live["gateways"][0]["duplicates"] and all(n["packets"]["lost"] for n in live["nodes"])
    again = replayed(cli, network.folder)
    assert (again["digest"], again["gateways"]) == (live["digest"], live["gateways"])


@pytest.mark.slow
def test_fifty_actions_with_kills_of_the_broker_and_the_monitor_apply_once(network, cli, request):
    rng, receipts = random.Random(request.config.getoption("--operations-seed")), []
    start = {"broker": lambda: network.broker("live", KEYS), "monitor": network.monitor}
    running = {name: begin() for name, begin in start.items()}
    network.nodes(3)
    network.reaches(1)
    victims = dict(zip(rng.sample(range(50), 6), ["broker", "broker", "monitor"] * 2, strict=True))

    def send(number, kind, keys):
        receipts.append(act(network.url, kind, f"action-{number}", **keys))

    for number in range(50):
        action = random_action(rng, KEYS["channel.channels"], ["0", "1", "2"], moves=True)
        (sender := Thread(target=send, args=(number, *action))).start()
        if victim := victims.get(number):  # just as the action arrives
            sent = f'"id":"action-{number}"'.encode()
            wait_until(lambda: any(sent in p for _, p in network.listener.heard[-200:]), "it")  # noqa: B023
            running[victim].kill()
            running[victim] = start[victim]()
        sender.join()
    for kind, keys in (("on", {"site": "0"}), ("step", {}), ("step", {})):
        send(len(receipts), kind, keys)
    running["broker"].process.send_signal(2)
    running["broker"].ends(0)
    live = running["monitor"].ends(0).json

    with closing(Journal(network.folder)) as journal:
        stored = [(one.id, one.outcome, one.slot, one.text) for one in stored_actions(journal)]
        changes = [
            c for one in journal.records() for c in getattr(one, "changes", ()) if c.operator
        ]
    assert stored == [(one.id, one.outcome, one.slot, one.text) for one in receipts]
    texts = [one.text for one in receipts if one.outcome == "applied"]
    of_the_air = [t.partition(":")[0] for t in texts if t.startswith("channel") or " moves:" in t]
    assert len(texts) > 20 and [c.detail for c in changes if c.kind == "channel"] == of_the_air
    assert sum(c.kind == "crash" for c in changes) == sum("reboots" in text for text in texts)
    again = replayed(cli, network.folder)
    assert (again["digest"], again["regret"]) == (live["digest"], live["regret"])


@pytest.mark.slow
def test_the_command_steers_a_node_of_an_earlier_release_on_composes_port(
    network, mosquitto, cli, tmp_path
):
    if not (old := unpacked(RELEASE_0_3, tmp_path / "old")):
        pytest.skip("this clone has no history")
    network.broker("live", KEYS | {"nodes": 1})
    network.start("node", env={"PYTHONPATH": str(old)})
    network.reaches(1)
    (tmp_path / ".env").write_text(f"FAIRBAND_NODES=1\r\nFAIRBAND_MQTT_PORT={mosquitto.port}\r\n")
    receipt = cli("control", "off", 0, "--json").ends(0).json
    assert network.seated()["slot"] == receipt["slot"]
    assert "site 0 is switched off" in cli("control", "reboot", 0).ends(2).err
    assert (
        cli("control", "on", 0).ends(0).out == f"slot {receipt['slot']:,}: site 0 is switched on\n"
    )
    network.reaches(receipt["slot"] + 10)


@pytest.mark.slow
def test_under_the_shipped_acl_only_the_operator_steers(tmp_path, start_mosquitto, cli):
    server = Guarded(tmp_path, start_mosquitto)
    server.run(cli, "channel-broker", "broker", "live", "--set", "nodes=1", "--out", "run")
    server.run(cli, "ann", "node", "--name", "ann")
    with Listener(server.port, "#", ("operator", server.passwords["operator"])) as wire:
        run = wait_until(lambda: wire.latest("block"), "the run")["run"]
        for login in ("ann", "monitor"):
            with Listener(server.port, "#", (login, server.passwords[login])) as client:
                for topic in (TOPICS.control, TOPICS.requests, TOPICS.uplink("ann")):
                    client.publish(topic, {"type": "pause", "run": run, "id": login})
        refused = server.run(cli, "monitor", "control", "pause", "--timeout", 3).ends(3)
        assert "a login that may steer" in refused.err
        assert "the run is paused\n" in server.run(cli, "operator", "control", "pause").ends(0).out
        assert {receipt["outcome"] for receipt in wire.messages("receipt")} == {"applied"}
    with closing(Journal(tmp_path / "run")) as journal:
        assert len(stored_actions(journal)) == 1


def test_a_flood_is_refused_and_the_run_goes_on(network):
    network.broker("live", KEYS | {"nodes": 1})
    network.nodes(1)
    network.reaches(1)
    run, wire = network.status["run"], network.listener
    for number in range(1500):  # each to another place, or one might find the site there already
        keys = {"type": "move", "run": run, "id": str(number), "site": "0", "rx": [number / 30, 0]}
        wire.publish(TOPICS.control, keys)
    wait_until(lambda: len(wire.messages("receipt")) > 500, "receipts")
    refused = [one for one in wire.messages("receipt") if one["outcome"] == "refused"]
    assert all("too many actions" in one["text"] for one in refused)
    assert refused[-1]["slot"] > refused[0]["slot"]
    network.reaches(refused[-1]["slot"] + 50)
    assert network.status["nodes"] == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["jamm", "11"], "did you mean 'jam'?"),
        (["jam", "eleven"], "write it as: fairband control jam CHANNEL..."),
        (["clear", ""], "write it as: fairband control clear [CHANNEL...]"),
        (["move", "0"], "write it as: fairband control move SITE --tx X,Y --rx X,Y"),
        (["move", "0", "--tx", "1;2"], "--tx takes X,Y in metres"),
        (["off", "0", "--duty", "0.5"], "--duty is no option of off"),
        (["step", "1,00"], "write it as: fairband control step [SLOTS]"),
        (["step", "9,000,000,000,000,000,000"], "slots: Input should be less than"),
        (["step", "0"], "slots: Input should be greater than or equal to 1"),
        (["pace", "nan"], "pace: Input should be a finite number"),
    ],
)
def test_a_mistake_is_explained_before_anything_is_sent(arguments, words):
    from typer.testing import CliRunner

    from fairband.cli import app

    url = f"mqtt://127.0.0.1:{free_port()}"
    error = CliRunner().invoke(app, ["control", *arguments, "--mqtt", url]).exception
    assert isinstance(error, fairband.InputError) and words in str(error)


def test_an_edit_of_the_running_scenario_is_pointed_out(network, tmp_path):
    (file := tmp_path / "hall.toml").write_text("[channel]\nmeans = [[0.5]]\n")
    broker = network.broker(file)
    network.beats(2)
    file.touch()
    network.beats(2)
    assert network.status["notice"] is None
    file.write_text("[channel]\nmeans = [[0.6]]\n")
    broker.says("hall.toml has been edited")
    wait_until(lambda: network.status["notice"], "the notice")


def test_under_compose_an_edit_of_a_bundled_scenario_calls_for_a_build(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (checkout := tmp_path / "fairband" / "scenarios").mkdir(parents=True)
    file = Path(shutil.copy(BUNDLED / "live.toml", checkout))
    notice = Deployment("./results").watch_for_edits("live")
    assert notice() is None
    file.write_text(file.read_text().replace("seed = 1", "seed = 19"))
    os.utime(file, (0, 0))
    assert "`up --build`" in notice()
    assert "`up --build`" in Deployment("./results").watch_for_edits("live")()
    assert Deployment(None).watch_for_edits("live")() is None


def test_without_a_broker_it_says_so(mosquitto, cli):
    failed = cli("control", "pause", "--mqtt", mosquitto.url, "--timeout", 0.5).ends(3)
    assert "no channel broker answers on network 'default'" in failed.err
