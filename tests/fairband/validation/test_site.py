"""Whether an installation can meet its needs, as `inspect` says without a run."""

import pytest

import fairband
from fairband.validation.trials import TRIALS

NO_TRIALS = {"trials.skip": [name for name in TRIALS if name != "as-written"]}


def shortfalls(means, need, **keys):
    facts = fairband.inspect({"channel": {"means": means}}, need=need, overrides=NO_TRIALS | keys)
    return {one["site"]: (one["cause"], one["reach"]) for one in facts["site"]["shortfalls"]}


def test_a_need_that_equals_the_best_channel_is_met():
    assert shortfalls([[0.9, 0.1], [0.1, 0.9]], 0.9) == {}


def test_a_weak_link_is_named_alone():
    assert shortfalls([[0.95, 0.95], [0.4, 0.3]], 0.9) == {"1": ("weak-link", 0.4)}


def test_links_that_need_the_same_channel_reach_what_taking_turns_gives():
    means = [[1, 0.2, 0], [1, 0.2, 0], [0, 0, 0.9]]
    assert shortfalls(means, 0.6) == {}
    assert shortfalls(means, 0.7) == dict.fromkeys("01", ("too-few-channels", 0.6))


def test_a_channel_that_an_event_takes_away_is_named():
    keys = {
        "slots": 10_000,
        "channel.interferers": [{"name": "oven", "channels": [0], "on": False}],
        "events": [{"slot": 6000, "action": "switch-on", "interferer": "oven"}],
    }
    assert shortfalls([[0.99, 0.5]], 0.9, **keys) == {"0": ("lost-channel", 0.5)}


@pytest.mark.parametrize(
    "keys", [{"demands.0": 0.7}, {"checks.min_delivery": 0.7}, {"checks.min_reward": 0.7}]
)
def test_demands_and_checks_on_delivery_are_needs(keys):
    assert shortfalls([[0.6]], None, **keys) == {"0": ("weak-link", 0.6)}


def test_under_traffic_a_link_reaches_what_its_tries_and_the_air_time_allow():
    rare, often = {"traffic.tries": 2}, {"traffic.period_slots": 2}
    assert shortfalls([[0.5]] * 3, 0.75, **rare) == {}
    assert shortfalls([[0.5]], 0.8, **rare) == {"0": ("weak-link", 0.75)}
    cramped = {"traffic.period_slots": 4, "traffic.queue": 1, "traffic.tries": 1000}
    assert shortfalls([[0.6]], 0.95, **cramped) == {
        "0": ("weak-link", pytest.approx(6 / 7, abs=1e-5))
    }
    assert shortfalls([[1]] * 4, 0.9, **often) == dict.fromkeys("0123", ("too-few-channels", 0.5))


def test_inspect_names_the_link_its_reach_the_cause_and_the_remedy(cli, tmp_path):
    (tmp_path / "farm.csv").write_text("site,11,15,20\nbarn,0.99,0.99,0.99\nsilo,0.3,0.25,0.3\n")
    shown = cli("inspect", "farm.csv", "--need", "90%").ends(0).out
    assert "Link silo needs 90% and can deliver at most 30.00%, because even its best" in shown
    assert "Strengthen link silo" in shown
    assert "No need for delivery is out" in cli("inspect", "farm.csv", "--need", 0.1).ends(0).out


@pytest.mark.parametrize("need", ["90", "0", "-0.1", "nan", "most", "101%"])
def test_a_need_that_is_no_share_is_refused(cli, need):
    assert "such as 0.9 or 90%" in cli("inspect", "paper-u1", "--need", need).ends(2).err
