"""Runs and resumed journals give exactly what release 0.5 gave.

The fixtures hold their own scenarios, so that they outlast any change to `tests/support`.
"""

import hashlib
import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest

import fairband
from airlink.messages import FeedbackMessage, PlanMessage
from channel_broker.service.store import JournalStore
from fairband.scenario.loading import load
from monitor.analysis.run import Analysis
from radio_node.registry import load_policy
from tests.support.releases import RELEASE_0_5, unpacked

FIXTURES = Path(__file__).parent / "fixtures" / "release-0.5"
RUNS = json.loads((FIXTURES / "runs.json").read_text())
JOURNALS = json.loads((FIXTURES / "journals.json").read_text())

WHOLE_RUN = "status slots digest regret gamma_star verdict"
NODE = """site joined slots channel drawn_reward average_mean collision_rate sensed_collision_rate
    jammed_rate sent_slots battery_days"""
PACKETS = """offered delivered waiting lost_to_full_queue lost_after_tries lost_on_leaving
    latency_mean_slots latency_p99_slots tries_per_packet"""
PERIOD = "start slots regret slots_to_converge slots_to_optimum"
CHECK = "name status measured first_slot judged_share"
DEMAND = "site met delivered lowest shortfall reachable free_channel"
FEEDBACK = """seq generation next now slots missed reward collisions channel collided strikes streak
    transmissions waiting slot_channels slot_rewards slot_collided"""
COLUMNS = {"slot": "<i8", "channel": "<i8", "sensed": "u1", "jammed": "u1", "reward": "<f8"}


def row(entry, keys):
    return entry and [entry[key] for key in keys.split()]


def figures(summary):
    """All that must stay the same, without wording and wall time."""
    nodes = summary["nodes"] + summary["departed"]
    return {
        "run": row(summary, WHOLE_RUN),
        "nodes": [row(node, NODE) for node in nodes],
        "packets": [row(node["packets"], PACKETS) for node in nodes if node["packets"]],
        "periods": [row(period, PERIOD) for period in summary["periods"]],
        "checks": [row(check, CHECK) for check in summary["checks"]],
        "demands": [
            row(demand, DEMAND) + [row(one, "kind name share") for one in demand["in_the_way"]]
            for demand in summary["demands"]
        ],
    }


def hash_of_slots(result):
    """Unlike the digest, it covers each slot's reward and flags."""
    slots = result.slots()
    columns = (slots[name].astype(kind).tobytes() for name, kind in COLUMNS.items())
    return hashlib.sha256(b"".join(columns)).hexdigest()[:16]


def comparable(part, rows):
    """Without what the rule for needs has corrected: statuses, and which waiting packets count."""
    if part == "checks":
        kept = dict.fromkeys(("min_delivery", "min_throughput_bps", "meet_demands"), (0, 2, 4))
        kept |= {"max_latency_ms": (0, 2, 4), "min_packet_delivery": (0, 4)}
        return [[one[n] for n in kept.get(one[0], range(5))] for one in rows]
    return [[site, *rest] for site, _, *rest in rows] if part == "demands" else rows


def hold(found, expected):
    for part, rows in expected.items():
        assert comparable(part, found[part]) == comparable(part, rows), part


@pytest.fixture(scope="module")
def its_give_way(tmp_path_factory):
    """The policy as that release had it. Today's differs, but the emulator must not."""
    if not (old := unpacked(RELEASE_0_5, tmp_path_factory.mktemp("old"))):
        pytest.skip("this clone has no history")
    return load_policy(f"{old}/radio_node/policies/give_way.py:GiveWay")


@pytest.mark.parametrize("name", RUNS["runs"])
def test_a_scenario_gives_the_same_run(name, request, monkeypatch):
    stored = RUNS["runs"][name]
    if "give-way" in json.dumps(stored["scenario"]):
        earlier = request.getfixturevalue("its_give_way")
        monkeypatch.setattr("radio_node.policies.give_way.GiveWay", earlier)
    scenario = stored["scenario"] | {"channel": RUNS["channels"][stored["channel"]]}
    scenario["battery"] = {"send_uc": 54.5}  # which that release charged at any length and power
    result = fairband.run(scenario, transport="inprocess")
    hold(figures(result.summary), stored["figures"])
    assert hash_of_slots(result) == stored["slots"]


def send_plan(core, scripts, node, seq, generation, start):
    """Each node goes round its script. Its session is its name."""
    keys = scripts[node][(seq - 1) % len(scripts[node])]
    core.receive(node, PlanMessage(core.run, node, seq, generation, start, **keys), 0)


def play_on(store, scripts, due):
    """Play to the end, and return each node's feedback. `due` has the plans to send first."""
    heard = {node: [] for node in scripts}
    for plan in due:
        send_plan(store.core, scripts, *plan)
    while not store.core.state.ending:
        wake = store.core.network.advance(0)
        messages = store.commit()[1]
        assert wake is not None or messages, "the broker waits, though every plan was sent"
        for node, told in messages:
            if isinstance(told, FeedbackMessage):
                heard[node].append([getattr(told, key) for key in FEEDBACK.split()])
                send_plan(store.core, scripts, node, told.seq + 1, told.generation, told.next)
    return heard


@pytest.mark.parametrize("name", JOURNALS)
def test_a_journal_that_was_cut_off_in_mid_plan_resumes_as_it_did(name, tmp_path):
    stored = JOURNALS[name]
    shutil.copytree(FIXTURES / name, tmp_path / name)
    store = JournalStore(tmp_path / name, load(stored["scenario"]).broker_config(), "another")
    with closing(store.journal):
        assert store.resumed
        heard = play_on(store, stored["scripts"], stored["due"])
        summary = Analysis.of(store.journal.records()).summary()
    hold(heard, stored["feedback"])
    hold(figures(summary), stored["figures"])
