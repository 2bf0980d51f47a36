"""What each of an operator's actions does, and when it is refused."""

import json

import numpy as np
import pytest

from airlink.actions import Move
from airlink.codec import ACTION
from channel_broker.service.control import ACTIONS_AT_ONCE
from fairband.scenario.loading import load
from tests.support.bench import MEANS, SHORT
from tests.support.steered import Steered

WIFI = {"name": "wifi", "channels": [0, 1], "duty": 0.5}


@pytest.fixture
def start(tmp_path):
    runs = []

    def begin(scenario=None, **keys):
        scenario = scenario or {"channel": {"means": MEANS}, "policy": SHORT}
        loaded = load(scenario, slots="endless", overrides={"pace": 200, "nodes": 2} | keys)
        runs.append(Steered(loaded, tmp_path / str(len(runs))))
        runs[-1].play(10)
        return runs[-1]

    yield begin
    for run in runs:
        run.store.journal.close()


def conditions(run):
    return [one for one in run.store.journal.records() if one.type == "conditions"]


def idle(run, seconds=3):
    end = run.now + seconds
    run.until(lambda: run.now > end)


def test_a_jam_changes_the_means_from_its_slot_and_restarts_nobody(start):
    run = start()
    receipt = run.act("jam", channels=[0])
    latest = conditions(run)[-1]
    assert (receipt.text, latest.slot, latest.generation) == (
        "channel 0 is jammed",
        receipt.slot,
        1,
    )
    assert latest.means == [[0, 0.5, 0.2], [0, 0.3, 0.4]]
    run.act("jam", channels=[0], duty=0.25, burst_slots=4)
    assert conditions(run)[-1].means[0] == [0.675, 0.5, 0.2]
    run.act("clear")
    assert (conditions(run)[-1].means, conditions(run)[-1].interferers) == (MEANS[:2], [])


def test_clearing_one_channel_of_an_interferer_leaves_its_others(start):
    run = start(**{"channel.interferers": [WIFI]})
    assert "name its channels" in run.act("clear").text
    run.act("jam", channels=[1])
    left = "your jam is undone, but channel 1 is still jammed by wifi"
    assert run.act("clear", channels=[1]).text == left
    assert conditions(run)[-1].means[0] == [0.45, 0.25, 0.2]
    assert run.act("clear", channels=[1, 2]).text == "channel 1 is cleared"
    assert conditions(run)[-1].means[0] == [0.45, 0.5, 0.2]


def test_clearing_every_jam_calls_only_the_free_channels_cleared(start):
    run = start(**{"channel.interferers": [WIFI]})
    run.act("jam", channels=[1, 2])
    assert run.act("clear").text == (
        "channel 2 is cleared; your jam is undone, but channel 1 is still jammed by wifi"
    )


def test_a_scenarios_own_interferer_is_no_jam_whatever_its_name(start):
    mine = [{"name": "jam", "channels": [0, 2]}, {"name": "jam-1", "channels": [1], "on": False}]
    later = [{"slot": 10**6, "action": "switch-on", "interferer": "jam-1"}]
    run = start(events=later, **{"channel.interferers": mine})
    assert [run.act(k, channels=[c]).outcome for k, c in (("jam", 1), ("clear", 2))] == [
        "applied"
    ] * 2
    assert run.act("clear").text == "channel 1 is cleared"
    assert conditions(run)[-1].means[0] == [0, 0.5, 0.2]


def test_a_step_without_nodes_does_not_keep_them_off(start):
    run = start(nodes=1)
    slot = run.act("off", site="0").slot
    run.act("step", slots=5)
    assert run.act("on", site="0").slot == slot
    run.until(lambda: run.network.paused)
    assert run.slot == slot + 5


def test_reboots_count_towards_the_events_that_a_scenario_holds(start, monkeypatch):
    monkeypatch.setattr("channel_broker.service.control.MAX_EVENTS", 8)
    run = start()
    assert [run.act("reboot", site="0").outcome for _ in range(3)] == ["applied"] * 2 + ["refused"]


def test_the_same_jam_can_be_switched_without_end(start):
    run = start()
    for _ in range(20):
        assert [run.act(kind, channels=[1]).outcome for kind in ("jam", "clear")] == ["applied"] * 2
    assert len(run.network.game.settings.channel.interferers) == 1


def test_under_the_sinr_rule_a_jam_drowns_every_link_unless_it_is_placed_far_off(start):
    run = start("live", **{"channel.rule": "sinr", "nodes": 4})
    before = np.array(conditions(run)[-1].means)
    assert "dBm" in run.act("jam", channels=[15]).text
    means = np.array(conditions(run)[-1].means)
    assert means[:, 4].max() < 0.1 and np.allclose(means[:, 10:], before[:, 10:])
    run.act("jam", channels=[15], position=[1e5, 0], power_dbm=0)
    assert np.allclose(conditions(run)[-1].means, before, atol=1e-3)


def test_a_move_changes_one_link(start):
    run = start("live")
    receipt = run.act("move", site="1", tx=[0, 0], rx=[1, 1])
    assert "is there already" in run.act("move", site="1", tx=[0, 0]).text
    before, after = conditions(run)[-2:]
    assert "its transmitter from {:g},{:g} to 0,0 and".format(*before.places[1]) in receipt.text
    assert after.places == [before.places[0], (0, 0, 1, 1)]
    assert after.means[0] == before.means[0] and min(after.means[1]) > 0.99


def test_a_gateway_moves_with_its_sites_and_what_cannot_move_is_told_why(start):
    sites = [{"name": "door", "tx": [0, 0]}, {"name": "cart", "path": [[0, 5, 5], [60, 50, 5]]}]
    keys = {"traffic": {"period_slots": 10}, "policy": {"name": "tsch"}}
    hub = {"name": "hub", "position": [10, 10]}
    run = start(keys | {"channel": {"model": "geometry", "sites": sites}, "gateways": [hub]})
    receipt = run.act("move", site="hub", position=[400, 2.5])
    assert receipt.text == "gateway hub moves from 10,10 to 400,2.5"
    before, after = conditions(run)[-2:]
    assert after.places[0] == (0, 0, 400, 2.5) and after.gateways[0].position == (400, 2.5)
    assert max(after.means[0]) < min(before.means[0])

    either = "a gateway moves to a position, and a site to a tx or an rx"
    for name, places, reason in (
        ("hub", {"position": [400, 2.5]}, "gateway hub is there already"),
        ("hub", {"position": [1e12, 0]}, "a coordinate may be at most"),
        ("hub", {"tx": [1, 1]}, "hub is a gateway, which"),
        ("hub", {"tx": [1, 1], "position": [1, 1]}, either),
        ("door", {"position": [1, 1]}, either),
        ("hup", {"position": [1, 1]}, "there is no gateway 'hup'; did you mean 'hub'?"),
        ("cart", {"tx": [1, 1]}, "site cart follows its path, and cannot be moved"),
    ):
        receipt = run.act("move", site=name, **places)
        assert receipt.outcome == "refused" and receipt.text.startswith(reason), receipt.text
    run = start(keys | {"channel": {"means": MEANS}, "gateways": [{"name": "hub"}]})
    assert "has no position" in run.act("move", site="hub", position=[1, 1]).text


def test_the_move_of_a_site_has_only_the_keys_that_earlier_brokers_take():
    sent = json.loads(ACTION.encode(Move(run="run", id="a", site="0", tx=(1, 2))))
    assert sent.keys() == {"run", "id", "type", "site", "tx", "rx"}


def test_a_site_that_is_off_is_kept_for_its_node(start):
    run = start()
    node = run.seats["0"]
    run.act("off", site="0")
    other, picky = run.start_node(), run.start_node(site="0")
    run.until(lambda: len(run.seats) == 2)
    run.kill_broker()
    idle(run, 15)
    steering = run.store.core.control.steering()
    assert (run.seats["2"], steering.off) == (other, {"0": node})
    assert steering.waiting == {
        picky: "that site is kept for a node that an operator has switched off"
    }
    run.act("on", site="0")
    assert run.seats["0"] == node and "stale" not in run.network.state.rejected


@pytest.mark.parametrize("dies", [False, True])
def test_its_site_is_free_once_that_node_has_gone(start, dies):
    run = start()
    node = run.seats["0"]
    run.act("off", site="0")
    idle(run, 1)
    run.nodes.pop(node) if dies else run.stop_node(node)
    run.until(lambda: not run.store.core.control.steering().off)
    assert "start one to fill it" in run.act("on", site="0").text


def test_a_node_reboots_within_its_slot_and_one_that_died_is_given_up(start):
    run = start()
    receipt = run.act("reboot", site="0")
    run.play(5)
    changes = [(one.slot, c.kind) for one in conditions(run)[1:] for c in one.changes]
    assert changes == [(receipt.slot, "crash"), (receipt.slot, "join")]
    del run.nodes[run.seats["1"]]
    run.act("reboot", site="1")
    assert run.network.waiting_for() == "the node at site 1 to reboot"
    run.play(5)
    assert list(run.seats) == ["0"]


@pytest.mark.parametrize("clock", [{}, {"pace": None, "clock": "realtime", "slot_ms": 5}])
def test_a_pause_outlasts_the_broker_and_a_step_is_exact(start, clock):
    run = start(**clock)
    paused = run.act("pause").slot
    run.kill_broker()
    idle(run, 30)
    assert (run.slot, run.store.journal.slots_played(), len(run.seats)) == (paused, paused, 2)
    run.act("step", slots=137)
    idle(run)
    assert (run.slot, run.store.journal.slots_played()) == (paused + 137, paused + 137)
    run.act("resume")
    idle(run, 1)
    assert 100 < run.slot - paused - 137 < 300  # the time of the pause is not made up


def test_an_action_waits_for_the_step_before_it(start):
    run = start()
    stepped = run.act("step", slots=300).slot
    assert run.act("jam", channels=[1]).slot == stepped + 300


def test_the_pace_outlasts_the_broker(start):
    run = start(**{"policy": {"name": "random"}})
    slot = run.act("pace", pace=20).slot
    run.kill_broker()
    idle(run, 10)
    assert 180 < run.slot - slot < 220


LATER = [
    {"slot": 10**6, "action": "switch-off", "interferer": "wifi"},
    {"slot": 10**6, "action": "leave", "site": 1},
    {"slot": 10**7, "action": "join", "site": 1},
]


@pytest.mark.parametrize(
    ("kind", "keys", "reason"),
    [
        ("jam", {"channels": [9]}, "there is no channel 9; the channels are 0, 1 and 2"),
        ("jam", {"channels": [2], "duty": 0}, "duty: input should be greater than 0"),
        ("jam", {"channels": [2], "burst_slots": 5}, "bursts need a duty below 1"),
        ("jam", {"channels": [2], "duty": 0.9, "burst_slots": 2}, "set burst_slots to 10 or more"),
        ("jam", {"channels": [2], "power_dbm": 3}, 'only in a geometry with rule = "sinr"'),
        ("clear", {"channels": [2]}, "channel 2 is already clear"),
        ("clear", {"channels": [0]}, "the scenario switches 'wifi' at slot 1,000,000"),
        ("move", {"site": "0", "tx": [0, 0]}, 'only the sites of channel.model = "geometry"'),
        ("off", {"site": "7"}, "there is no site '7'"),
        ("off", {"site": "1"}, "the scenario has a join to come at site 1"),
        ("reboot", {"site": "2"}, "site 2 has no node"),
        ("on", {"site": "0"}, "its node is on"),
        ("resume", {}, "the run is not paused"),
        ("pause", {"run": "earlier"}, "another run has the network now"),
    ],
)
def test_an_action_that_cannot_apply_is_refused_and_changes_nothing(start, kind, keys, reason):
    run = start(events=LATER, **{"channel.interferers": [WIFI]})
    settings = run.network.game.settings
    receipt = run.act(kind, **keys)
    assert receipt.outcome == "refused" and reason in receipt.text
    run.play(5)
    assert len(conditions(run)) == 1 and run.network.game.settings is settings


def test_an_id_is_settled_once_whatever_happens_later(start):
    run = start()
    refused, applied = run.act("resume", id="a"), run.act("pause", id="b")
    run.kill_broker()
    assert run.act("resume", id="a") == refused
    run.act("resume")
    run.play(5)
    assert run.act("pause", id="b") == applied and not run.network.paused


def test_a_malformed_action_is_refused_under_its_id(start):
    control = start().store.core.control
    typo = json.dumps({"type": "jam", "run": "run", "id": "x", "channels": [0], "dutty": 0.1})
    receipt = control.receive_bytes(typo.encode(), 0)
    assert (receipt.id, receipt.outcome) == ("x", "refused") and "dutty" in receipt.text
    for payload in (b"", b"\xff", b"[" * 5000, b'{"id": 3}', b'{"id": "\\ud800"}', b"0" * 10**6):
        assert control.receive_bytes(payload, 0).id is None


def test_a_flood_is_refused_and_not_journalled(start):
    run = start()
    control = run.store.core.control

    def send(number):
        keys = {"type": "pace", "run": "run", "id": str(number), "pace": 100 + number}
        return control.receive(ACTION.decode(json.dumps(keys).encode()), run.now)

    outcomes = [send(number).outcome for number in range(1000)]
    assert control.count == outcomes.count("applied") <= ACTIONS_AT_ONCE + 1
    idle(run, 5)
    assert "too many actions" in send(999).text and send(1000).outcome == "applied"
