import itertools

import numpy as np
import pytest

import fairband
from monitor.phrases import shortfalls
from tests.support.results import statuses, summary_of, write_scenario

HALL = """
slots = 3000
[channel]
means = [[0.9, 0.5, 0.2], [0.8, 0.3, 0.4]]
site_names = ["door", "dock"]
noise = 0
[checks]
settle_slots = 0
meet_demands = true
[demands]
door = 0.45
dock = 0.6
[policies]
door = {name = "plain.py:Hold", on = 1}
dock = {name = "plain.py:Hold", on = 0}
"""


def dock(folder, **overrides):
    summary = summary_of(folder, HALL, overrides=overrides)
    return summary, summary["demands"][1]


def test_demands_that_are_met(tmp_path):
    summary, result = dock(tmp_path)
    assert (summary["verdict"], result["shortfall"], shortfalls(summary)) == ("pass", 0, [])
    assert summary["checks"][0]["measured"] == pytest.approx(0.5 / 0.45)
    assert fairband.inspect(tmp_path / "scenario.toml")["demand_margin"] == pytest.approx(
        0.5 / 0.45
    )


@pytest.mark.parametrize(
    ("door", "own", "short", "obstacles", "free"),
    [
        (0, 2, 0.2, [("holds", "door")], None),
        (0, 0, 0.6, [("interferes", "door")], None),
        (1, 2, 0.2, [], 0),
    ],
)
def test_who_is_short_by_how_much_and_why(tmp_path, door, own, short, obstacles, free):
    summary, result = dock(tmp_path, **{"policies.door.on": door, "policies.dock.on": own})
    assert statuses(summary) == {"meet_demands": "fail"}
    assert result["shortfall"] == pytest.approx(short)
    assert [(one["kind"], one["name"]) for one in result["in_the_way"]] == obstacles
    assert result["free_channel"] == free


def test_an_interferer_is_named(tmp_path):
    oven = [{"name": "oven", "channels": [0], "duty": 0.5}, {"name": "idle", "channels": [2]}]
    summary, result = dock(tmp_path, **{"channel.interferers": oven})
    assert not result["reachable"]
    assert "In its way when it fell short: the interferer oven." in shortfalls(summary)[0]


@pytest.mark.slow
def test_a_far_link_on_the_same_channel_is_in_nobodys_way(cli, tmp_path):
    text = """
    slots = 2000
    [channel]
    model = "geometry"
    rule = "sinr"
    channels = [15, 16]
    shadowing_db = 0
    sites = [
        {name = "dock", tx = [0, 0], rx = [20, 0]},
        {name = "far", tx = [900, 0], rx = [920, 0]},
        {name = "beside", tx = [22, 0], rx = [30, 0]},
    ]
    [policy]
    name = "plain.py:Hold"
    [policies.beside]
    name = "plain.py:Hold"
    on = 1
    [checks]
    settle_slots = 0
    [demands]
    dock = "10 Mbit/s"
    """
    summary = summary_of(tmp_path, text, out=tmp_path / "run")
    assert summary["verdict"] is None
    assert [one["name"] for one in summary["demands"][0]["in_the_way"]] == ["beside"]
    for shown in (cli("report", "run").ends(0).out, (tmp_path / "run/report.html").read_text()):
        assert "Site dock needs 0.5017 (10,000,000 bit/s)" in shown
        assert "site beside, which interfered" in shown


@pytest.mark.parametrize("overrides", [{"demands": None}, {"nodes": ["door"]}])
def test_a_demand_that_was_never_judged_is_no_pass(tmp_path, overrides):
    assert summary_of(tmp_path, HALL, overrides=overrides)["verdict"] == "inconclusive"


@pytest.mark.parametrize("transport", ["inprocess", "mqtt"])
def test_a_policy_knows_its_own_demand(tmp_path, transport):
    keys = {"policies": None, "demands": {"dock": 0.2}}
    policy = f"{tmp_path}/plain.py:ByDemand"
    run = fairband.run(
        write_scenario(tmp_path, HALL), policy=policy, overrides=keys, transport=transport
    )
    assert [node["channel"] for node in run.summary["nodes"]] == [0, 2]


def test_the_margin_equals_brute_force():
    for rng in map(np.random.default_rng, range(20)):
        means, demands = rng.uniform(0, 1, (3, 4)).round(3), rng.uniform(0.1, 1, 3)
        keys = {
            "channel.means": means.tolist(),
            "demands": dict(zip("012", demands.tolist(), strict=True)),
        }
        best = max(
            (means[range(3), p] / demands).min() for p in itertools.permutations(range(4), 3)
        )
        assert fairband.inspect("paper-u1", overrides=keys)["demand_margin"] == pytest.approx(best)


@pytest.mark.parametrize(
    "text", ["120 kbit/s", "120kbps", "0.12 Mbit/s", " 1.2e5 bit/s", "120\u00a0Kb/s"]
)
def test_rates_as_people_write_them(text):
    keys = {"demands.kitchen": text, "channel.phy": None, "channel.rates": [[3, 240e3]]}
    assert fairband.inspect("office", overrides=keys)["demands"] == {"kitchen": pytest.approx(0.5)}


@pytest.mark.parametrize(
    ("scenario", "key", "value", "words"),
    [
        ("office", "demands.kitchen", 120_000, 'demands.kitchen: give a mean.*"120 kbit/s"'),
        ("office", "demands.kitchen", "15 kB/s", "demands.kitchen: .*the units are bit/s"),
        ("office", "demands.kitchen", "1,500 bit/s", "demands.kitchen: give"),
        ("office", "demands.kitchen", True, "demands.kitchen: give"),
        ("office", "demands.kichen", 0.5, "did you mean 'kitchen'"),
        ("paper-u1", "demands.0", "1 kbit/s", "demands.0: this channel model has no bit rate"),
    ],
)
def test_bad_demands(scenario, key, value, words):
    with pytest.raises(fairband.InputError, match=words):
        fairband.inspect(scenario, overrides={key: value})


@pytest.mark.parametrize(("blocked", "met"), [(range(100, 2900, 400), None), ([2000], True)])
def test_short_periods_neither_meet_a_demand_nor_go_unmentioned(tmp_path, blocked, met):
    events = [
        {"slot": slot + later, "action": f"switch-{state}", "interferer": "oven"}
        for slot in blocked
        for later, state in ((0, "on"), (150, "off"))
    ]
    keys = {"channel.interferers": [{"name": "oven", "channels": [0], "on": False}]}
    keys |= {"checks.settle_slots": 150, "checks.window_slots": 100, "demands.dock": 0.77}
    summary, result = dock(tmp_path, events=events, **keys)
    assert (result["met"], result["shortfall"]) == (met, 0)
    words = "site dock delivered only 0.7600" if met else "this run cannot tell"
    assert words in " ".join(summary["warnings"] + shortfalls(summary))
