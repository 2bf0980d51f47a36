"""A steered run, written as a scenario, plays the same slots again."""

import random
import shutil
from contextlib import closing
from pathlib import Path

import pytest

import fairband
from airlink.errors import InputError
from channel_broker.service.journal import Journal
from channel_broker.service.store import stored_actions
from fairband.runs.export import export_slots
from fairband.runs.launch.direct import DirectRun
from fairband.runs.launch.messages import MessageRun
from fairband.runs.replay import replay_of
from fairband.scenario.loading import load
from monitor.analysis.run import Analysis
from tests.support.commands import SHORT_PHASES
from tests.support.steered import Steered, random_action

FIXTURES = Path(__file__).parents[2] / "fixtures"
STICKY = Path(__file__).parents[3] / "examples" / "sticky.py"
FEW = {"channel.channels": [11, 12, 15, 20, 26], "nodes": 3, "pace": 200, "node_timeout": 5}
NO_HELP = {"feedback": "ack", "beacon": False, "start_spread_slots": 60, "receiver": "hopping"}
SCRIPT = [
    {"slot": 150, "action": "crash", "site": 0},
    {"slot": 300, "action": "join", "site": 0},
    {"slot": 400, "action": "leave", "site": 1},
]
KINDS = {
    "the paper's algorithm": SHORT_PHASES,
    "a plan for every slot": {"policy.name": "selfish-klucb"},
    "give-way, with a beacon": {"policy.name": "give-way", "radio.feedback": "ack"},
    "real links": {"policy.name": "give-way", "radio": NO_HELP, "traffic.period_slots": 5},
    "drift": {"policy.name": "give-way", "radio.drift_ppm": 300},
    "SINR": {"policy.name": "cfl", "channel.rule": "sinr"},
    "hopping": {"policy.name": "tsch"},
    "a script": SHORT_PHASES | {"events": SCRIPT, "crash_notice_slots": 70},
}
FIGURES = ("digest", "regret", "gamma_star", "delivered")


def poke(run, rng, actions):
    """Act at random, and add, stop and kill nodes. Returns the receipts."""
    receipts, channels = [], run.network.medium.channel_numbers
    run.until(lambda: run.network.state.generation)
    for _ in range(actions):
        kind, keys = random_action(rng, channels, ["0", "1", "2", "3"], moves=True)
        receipts.append(run.act(kind, **keys))
        luck, on_air = rng.random(), [name for name in run.seats.values() if name in run.nodes]
        if luck < 0.1:
            run.start_node()
        elif luck < 0.15 and len(on_air) > 1:
            run.stop_node(rng.choice(on_air))
        elif luck < 0.18 and len(on_air) > 1:
            del run.nodes[rng.choice(on_air)]
        for _ in range(rng.choice([0, 0, 5, 30])):
            run.tick()
    return receipts


def check_replay(kind, seed, folder):
    loaded = load("live", seed=seed, overrides=FEW | KINDS[kind])
    run = Steered(loaded, folder, seed, trouble=0.05)
    receipts = poke(run, random.Random(seed), 50)
    replay, again = run.finish()
    with closing(Journal(folder)) as journal:
        stored = [(one.id, one.outcome, one.slot) for one in stored_actions(journal)]
        live = Analysis.of(journal.records()).summary()
    assert stored == [(one.id, one.outcome, one.slot) for one in receipts]
    assert sum(one.outcome == "applied" for one in receipts) > 10 and run.kills
    if not replay.doubts:
        for driver in (DirectRun, MessageRun):
            summary = driver(again).play().summary()
            assert [summary[key] for key in FIGURES] == [live[key] for key in FIGURES]
            assert [(p["start"], p["gamma_star"]) for p in summary["periods"]] == [
                (p["start"], p["gamma_star"]) for p in live["periods"]
            ]
    assert b"".join(
        export_slots(folder, 0, None)
    ).decode()  # it compares every block with new draws
    return replay.doubts


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_fifty_actions_over_a_bad_wire_apply_once_and_repeat_exactly(kind, tmp_path):
    """It goes on to the next seed only if chance made a run that no scenario can hold."""
    doubted = (check_replay(kind, seed, tmp_path / str(seed)) for seed in range(5, 10))
    assert not all(doubted)


def steered(folder, scenario="live", **keys):
    run = Steered(load(scenario, overrides={"pace": 200, "slots": "endless"} | keys), folder)
    run.play(1)
    return run


def digest_of(loaded):
    return DirectRun(loaded).play().summary()["digest"]


def test_a_node_that_dies_just_as_the_others_hear_back_needs_its_event_by_hand(tmp_path):
    run = steered(tmp_path, **{"policy.name": "random", "node_timeout": 1, "pace": None})
    del run.nodes[run.seats["1"]]
    run.play(5000)
    replay, again = run.finish()
    assert (replay.doubts, digest_of(again)) == ([], replay.digest)
    assert digest_of(again.changed({"events[0].by_hand": False})) != replay.digest


def test_after_a_move_another_seed_keeps_the_sites_where_they_were(tmp_path):
    run = steered(tmp_path)
    run.act("move", site="1", tx=[2, 61])
    run.play(5)
    replay, again = run.finish()
    assert digest_of(again) == replay.digest
    first, other = (again.changed({"seed": seed}).stage()[0] for seed in (1, 3))
    assert first.places(replay.slots, range(4)) == other.places(replay.slots, range(4))


def test_changes_before_the_first_slot_are_kept(tmp_path):
    run = Steered(load("live", overrides=SHORT_PHASES | {"pace": 200}), tmp_path)
    assert run.act("pause").outcome == "applied"
    run.until(lambda: run.seats)
    for kind, keys in (
        ("jam", {"channels": [11]}),
        ("reboot", {"site": "0"}),
        ("off", {"site": "1"}),
    ):
        assert run.act(kind, **keys).slot == 0
    run.start_node()
    run.until(lambda: "4" in run.seats)
    run.act("resume")
    run.play(300)
    replay, again = run.finish()
    assert (replay.doubts, digest_of(again)) == ([], replay.digest)
    assert fairband.run(tmp_path / "again.toml").summary["digest"] == replay.digest  # over MQTT


def test_a_last_pause_is_kept_but_not_the_nodes_that_went_with_the_run(tmp_path):
    run = steered(tmp_path)
    slot = run.act("pause").slot
    run.act("jam", channels=[11])
    run.act("off", site="1")
    for node in run.seats.values():
        run.stop_node(node)
    run.until(lambda: not run.seats)
    replay, again = run.finish()
    events = [(one.slot, one.action) for one in again.scenario.events]
    assert events == [(slot, "leave"), (slot, "switch-on")]
    assert f"slot {slot:,}" in replay.note and digest_of(again) == replay.digest


def test_a_node_with_a_bundled_policy_of_its_own_keeps_it(tmp_path):
    run = steered(tmp_path)
    run.start_node(policy="give-way")
    run.until(lambda: "4" in run.seats)
    run.play(100)
    replay, again = run.finish()
    assert (again.scenario.policy_at("4").name, replay.doubts) == ("give-way", [])
    assert digest_of(again) == replay.digest


def test_it_says_what_it_cannot_repeat(tmp_path):
    run = steered(tmp_path, pace=None, clock="realtime", slot_ms=5)
    run.start_node(policy=f"{STICKY}:Sticky")
    run.until(lambda: "4" in run.seats)
    run.act("pause")
    brief = run.start_node()
    run.until(lambda: "5" in run.seats)
    run.stop_node(brief)
    run.until(lambda: "5" not in run.seats)
    run.act("resume")
    run.play(50)
    replay, again = run.finish()
    real_time, own_policy, came_and_went = replay.doubts
    assert "real time" in real_time and "site 4 ran 'sticky.py:Sticky'" in own_policy
    assert "a node joined site 5 and left again" in came_and_went
    assert replay.text.count("# This may play differently") == 3
    assert (again.scenario.clock, again.scenario.slot_length_ms) == ("virtual", 5)


def test_an_edited_or_missing_policy_file_is_named(tmp_path):
    file = Path(shutil.copy(STICKY, tmp_path / "mine.py"))
    assert steered(tmp_path / "run", **{"policy.name": f"{file}:Sticky"}).finish()[0].doubts == []
    file.write_text(file.read_text() + "# edited")
    assert replay_of(tmp_path / "run").doubts == ["the policy mine.py:Sticky has been edited since"]
    file.unlink()
    replay = replay_of(tmp_path / "run")
    assert replay.doubts == ["it needs the policy mine.py:Sticky beside it, unchanged"]
    assert 'name = "mine.py:Sticky"' in replay.text


def test_an_edit_is_noticed_after_a_run_in_process_too(tmp_path):
    file = Path(shutil.copy(STICKY, tmp_path / "mine.py"))
    fairband.run(policy=f"{file}:Sticky", slots=9, transport="inprocess", out=tmp_path / "run")
    file.write_text(file.read_text() + "# edited")
    assert "has been edited" in replay_of(tmp_path / "run").doubts[0]


def test_it_says_that_a_lost_node_no_longer_fails_the_run(tmp_path):
    run = steered(tmp_path, slots=300)
    run.stop_node(run.seats["1"])
    run.until(lambda: run.network.state.ending)
    assert "site 1 lost its node, which failed the run" in run.finish()[0].doubts[0]


def test_measured_data_and_odd_names_survive(tmp_path):
    odd = 'a "b"\\ #c ü'
    (tmp_path / "survey.csv").write_text(
        'site,11,12,13\n"a ""b""\\ #c ü",9,,20\nd,15,7,3\n', "utf-8"
    )
    channel = {"model": "survey", "file": str(tmp_path / "survey.csv")}
    run = steered(tmp_path / "run", {"channel": channel}, **SHORT_PHASES)
    assert run.act("reboot", site=odd).outcome == "applied"
    run.play(200)
    replay, again = run.finish()
    assert again.scenario.channel.levels == [[9, None, 20], [15, 7, 3]]
    assert digest_of(again) == replay.digest


@pytest.mark.parametrize("stored", ["format-1", "first-release/bursts"])
def test_the_run_of_an_earlier_release_is_written_too(stored, tmp_path):
    replay = replay_of(shutil.copytree(FIXTURES / stored, tmp_path / "run"))
    (tmp_path / "again.toml").write_text(replay.text)
    assert digest_of(load(tmp_path / "again.toml")) == replay.digest
    assert replay.doubts == ["fairband 0.1.0 played the run, and its policies may have changed"]


def test_a_run_without_slots_is_refused(tmp_path):
    with pytest.raises(InputError, match="has played no slot"):
        Steered(load("live"), tmp_path).finish()


@pytest.mark.slow
def test_the_command_names_the_digest_and_overwrites_nothing(cli, tmp_path):
    run = cli("run", "jammer", "--slots", 3000, "--transport", "inprocess", "--out", "a", "--json")
    digest = run.ends(0).json["digest"]
    assert digest in cli("report", "a", "--scenario", "again.toml").ends(0).out
    assert digest_of(load(tmp_path / "again.toml")) == digest
    assert "never overwritten" in cli("report", "a", "--scenario", "again.toml").ends(2).err
