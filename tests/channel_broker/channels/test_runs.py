"""The channel models through whole runs."""

import pytest

import fairband
from tests.support.channels import CASES, GRENOBLE, GRENOBLE_LINKS, needs_grenoble

SHORT_PHASES = {"policy.c1": 20, "policy.c2": 40, "policy.c3": 80}
SWITCH = {"slot": 333, "action": "switch-off", "interferer": "video"}
MOVE = {"slot": 444, "action": "move", "site": "1", "rx": [50, 50]}


@pytest.fixture
def run(tmp_path):
    """Runs a channel table, and returns the summary."""
    scenario = tmp_path / "empty.toml"
    scenario.write_text("seed = 3")

    def play(channel, keys=(), **options):
        overrides = {"channel": channel, **dict(keys)}
        return fairband.run(scenario, overrides=overrides, **options).summary

    return play


def fingerprint(summary):
    return summary["digest"], summary["regret"], [n["drawn_reward"] for n in summary["nodes"]]


def short_run(case):
    events = [SWITCH] if "interferers" in CASES[case] else []
    events += [MOVE] if CASES[case].get("model") == "geometry" else []
    return SHORT_PHASES | {"nodes": 3, "events": events}


@pytest.mark.parametrize("case", CASES)
def test_per_slot_changes_nothing(run, case):
    planned, per_slot = (
        run(CASES[case], short_run(case), slots=1500, transport="inprocess", per_slot=each)
        for each in (False, True)
    )
    assert fingerprint(planned) == fingerprint(per_slot)


@pytest.mark.parametrize("model", ["matrix", "geometry", "sinr", "survey", "trace"])
@pytest.mark.slow
def test_mqtt_changes_nothing(run, model):
    case = f"{model}, troubled"
    direct, over_mqtt = (
        run(CASES[case], short_run(case), slots=1500, transport=transport)
        for transport in ("inprocess", "mqtt")
    )
    assert fingerprint(direct) == fingerprint(over_mqtt)


@pytest.mark.parametrize("case", ["geometry, troubled", "sinr, troubled", "trace"])
def test_a_run_draws_what_it_reports_as_true(run, case):
    keys = {"nodes": 3} | ({"channel.frame_slots": 9000} if case == "trace" else {})
    for node in run(dict(CASES[case]), keys, slots=100_000, transport="inprocess")["nodes"]:
        assert node["drawn_reward"] == pytest.approx(node["average_mean"], abs=0.01)


def test_gamma_star_follows_an_event(run):
    oven = {"name": "video", "channels": [0]}
    channel = {"means": [[0.9, 0.3, 0.1], [0.2, 0.2, 0.8]], "interferers": [oven]}
    summary = run(channel, {"events": [SWITCH]}, slots=1000, transport="inprocess")
    assert [(p["start"], p["gamma_star"]) for p in summary["periods"]] == [(0, 0.3), (333, 0.8)]


@needs_grenoble
@pytest.mark.slow
def test_eight_grenoble_links_learn_an_allocation_over_mqtt(run):
    channel = {
        "model": "trace",
        "file": str(GRENOBLE),
        "links": GRENOBLE_LINKS,
        "noise_floor_dbm": -85,
        "fading": "rayleigh",
    }
    summary = run(channel, slots=1_000_000, transport="mqtt")
    assert len(set(summary["exploited"]["channels"]) & set(range(11, 27))) == 8
    assert summary["exploited"]["worst_mean"] >= 0.9 * summary["gamma_star"]
