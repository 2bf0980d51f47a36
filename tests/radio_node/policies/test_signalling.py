"""`signalling` on a few games, and in the cases that a user's network may bring."""

import numpy as np
import pytest

import fairband
from benchmarks.games import share_of_gamma_star
from fairband import SILENT, Plan
from radio_node.policies.signalling import Signalling
from tests.support.bench import play

POLICY = {"name": "signalling"}
SEEDS = (201, 202)


class Late(Signalling):
    """Every plan misses its first slots, often more than the guard has."""

    def run(self):
        plans, heard = super().run(), None
        while True:
            plan = plans.send(heard)
            channels = np.resize(plan.channels, plan.slots)
            missed = min(plan.slots, int(self.rng.integers(1, 6)))
            channels[:missed] = SILENT
            heard = yield Plan(channels, plan.slots, feedback=plan.feedback)
            heard.missed = missed


def run(scenario, slots=60_000, seed=1, **keys):
    overrides = {"policy": POLICY, "checks.agreement": True, **keys}
    summary = fairband.run(
        scenario, slots=slots, seed=seed, overrides=overrides, transport="inprocess"
    ).summary
    assert not summary["failures"]
    return summary


def uniform(nodes, channels):
    return np.random.default_rng(nodes).uniform(0.05, 0.95, (nodes, channels)).tolist()


def exploited_share(summary):
    return summary["phases"]["exploitation"]["slots"] / summary["slots"]


CHURN = [
    {"slot": 200_000 * (n + 1), "action": "join" if n % 2 else "leave", "site": n // 2}
    for n in range(4)
]


@pytest.mark.parametrize(
    ("game", "events", "times"),
    [("paper-u1", [], 10), ("paper-u2", [], 10), ("paper-u2", CHURN, 5)],
)
def test_it_ends_optimal_with_a_fraction_of_my_fair_bandits_regret(game, events, times):
    ours, theirs = (
        [run(game, 1_000_000, seed, events=events, policy=policy) for seed in SEEDS]
        for policy in (POLICY, {"name": "my-fair-bandit"})
    )
    assert all(summary["exploited"]["optimal"] for summary in ours)
    assert times * sum(s["regret"] for s in ours) <= sum(s["regret"] for s in theirs)


@pytest.mark.parametrize(
    ("game", "keys", "share"),
    [
        ("paper-u1", {"channel.means": uniform(16, 16)}, 0.98),
        ("paper-u1", {"channel.means": uniform(32, 32)}, 0.95),
        ({"nodes": 6, "channel": {"model": "geometry", "fading": "rayleigh"}}, {}, 0.97),
        ("paper-u2", {"channel.false_alarm": 0.01}, 0.9),
        ("factory", {}, 0.9),
    ],
)
def test_the_worst_node_averages_its_share(game, keys, share):
    assert share_of_gamma_star(run(game, 1_000_000, SEEDS[0], **keys), None) >= share


@pytest.mark.parametrize("seed", SEEDS)
def test_the_best_sum_starves_a_node_as_the_paper_predicts(seed):
    exploited = run("paper-u1", seed=seed, policy={**POLICY, "objective": "sum"})["exploited"]
    assert (exploited["sum_mean"], exploited["worst_mean"]) == (2.15, 0.25)


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (2, 2), (3, 3), (3, 17), (7, 8)])
def test_any_number_of_nodes_up_to_the_channels_agrees_on_a_fair_share(shape):
    summary = run("paper-u1", **{"channel.means": uniform(*shape)})
    assert summary["exploited"]["worst_mean"] >= 0.99 * summary["gamma_star"]
    assert summary["verdict"] == ("pass" if shape[0] > 1 else "inconclusive")
    assert summary["nodes"][0]["gamma"] == pytest.approx(summary["gamma_star"], abs=1 / 16)


@pytest.mark.parametrize(("nodes", "channels"), [(2, 1), (5, 3), (12, 2)])
def test_with_too_few_channels_the_rest_keep_silent(nodes, channels):
    summary = run("paper-u1", 300_000, **{"channel.means": uniform(nodes, channels)})
    assert sum(mean > 0 for mean in summary["exploited"]["means"]) == channels
    assert summary["exploited"]["channels"].count(None) == nodes - channels
    assert exploited_share(summary) > 0.9


@pytest.mark.parametrize(
    "air",
    [
        {"miss": 0.5},
        {"false_alarm": 0.5},
        {"interferers": [{"name": "bursts", "channels": [0, 1], "duty": 0.3, "burst_slots": 5}]},
    ],
    ids=str,
)
def test_wrong_flags_and_bursts_leave_the_nodes_in_agreement(air):
    summary = run("paper-u1", **{f"channel.{key}": value for key, value in air.items()})
    assert summary["exploited"]["optimal"]
    assert summary["verdict"] == "pass"


def test_a_jammed_channel_is_not_taken_for_a_node():
    jammer = [{"name": "jammer", "channels": [0, 4]}]
    summary = run("paper-u1", **{"channel.means": uniform(3, 5), "channel.interferers": jammer})
    assert summary["exploited"]["optimal"]
    assert summary["verdict"] == "pass"


def test_one_jammed_node_makes_all_start_over_together():
    channel = {
        "means": [[0.9, 0.6, 0.1], [0.1, 0.9, 0.5]],
        "interferers": [{"name": "jammer", "channels": [0], "on": False}],
    }
    events = [{"slot": 30_000, "action": "switch-on", "interferer": "jammer"}]
    summary = play(channel=channel, events=events, slots=60_000, policy=POLICY)
    assert summary["exploited"]["channels"] == [1, 2]  # the second node had no cause to move
    assert summary["periods"][1]["slots_to_optimum"] < 20_000


def test_a_node_that_earns_nothing_anywhere_still_takes_part():
    summary = run("paper-u1", **{"channel.means": [[0, 0, 0], [0.2, 0.9, 0.4], [0.8, 0.3, 0.1]]})
    assert summary["exploited"]["channels"] == [2, 1, 0]
    assert summary["verdict"] != "fail"


def test_nodes_that_cannot_agree_keep_distinct_channels_and_rarely_retry():
    noise = [{"name": "noise", "channels": [0, 1, 2, 3], "duty": 0.2}]
    policy = {**POLICY, "most_repeats": 1}
    summary = run("paper-u1", 300_000, policy=policy, **{"channel.interferers": noise})
    assert all(node["gamma"] is None for node in summary["nodes"])
    assert len(set(summary["exploited"]["channels"])) == 4
    assert exploited_share(summary) > 0.9


def test_late_plans_only_delay_the_optimum():
    assert run("paper-u1", policy={"name": f"{__file__}:Late"})["exploited"]["optimal"]


@pytest.mark.parametrize("other", ["random", "musical-chairs", "my-fair-bandit"])
def test_beside_another_policy_its_nodes_keep_apart(other):
    policies = {"0": {"name": other}}
    summary = run("paper-u1", 150_000, policies=policies, **{"channel.means": uniform(4, 8)})
    ours = summary["nodes"][1:]
    assert len({node["channel"] for node in ours}) == 3
    assert all(node["epoch"] and node["collision_rate"] < 0.2 for node in ours)
