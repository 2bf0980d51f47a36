import statistics

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fairband
from airlink.plan import SILENT, Feedback, SlotDetail
from radio_node.policies.my_fair_bandit import FairBanditParameters, MyFairBandit
from tests.support.bench import SHORT, play


def epochs(means, count, hostile=(), **params):
    """One node, driven by hand. In `hostile` epochs somebody sweeps through its consensus."""
    policy = MyFairBandit(len(means), np.random.default_rng(0), FairBanditParameters(**params))
    schedule, feedback, log = policy.run(), None, []
    while len(log) < 4 * count:
        plan = schedule.send(feedback)
        report = policy.latest_report
        log.append((report, plan))
        channels = np.atleast_1d(np.asarray(plan.channels))
        swept = report.phase == "consensus" and report.epoch in hostile
        feedback = Feedback(plan.slots, 0, int(swept), int(channels[0]), False)
        feedback.detail = SlotDetail(channels, np.array(means)[channels], channels < SILENT)
    return [
        dict(zip(("explore", "match", "agree", "exploit"), log[k : k + 4], strict=True))
        for k in range(0, len(log), 4)
    ]


def test_phases_are_as_long_as_in_the_paper():
    lengths = [[plan.slots for _, plan in epoch.values()] for epoch in epochs([0.5] * 4, 14)]
    assert lengths[0] == [694, 1387, 4, 5334]
    assert (sum(map(sum, lengths[:3])), sum(map(sum, lengths))) == (31_478, 965_744)


def test_as_printed_resets_in_the_printed_epochs():
    gammas = [epoch["match"][0].gamma for epoch in epochs([1.0], 12, reset="as-printed")]
    assert [k for k, gamma in enumerate(gammas, 1) if gamma == 0] == [1, 2, 3, 4, 6, 8, 11]


def test_after_failure_climbs_until_a_matching_fails():
    gammas = [epoch["match"][0].gamma for epoch in epochs([0.5, 0.3], 6)]
    assert gammas == pytest.approx([0, 0.2, 0.4, 0.6, 0, 0.2 / (1 + np.log(5))])


def test_with_no_eligible_channel_it_is_silent_sweeps_and_fails():
    epoch = epochs([0.1, 0.15], 2)[1]
    assert epoch["match"][1].channels == SILENT
    assert list(epoch["agree"][1].channels) == [0, 1]
    assert epoch["exploit"][0].consensus is False
    assert epoch["exploit"][1].channels in (0, 1)


def test_a_channel_sampled_less_than_twice_is_eligible():
    epoch = epochs([0.0] * 200, 2, c1=10)[1]
    assert len(set(epoch["match"][1].channels)) > 150


def test_without_a_success_in_the_window_it_keeps_its_channel():
    log = epochs([0.5] * 50, 6, hostile=range(2, 7), warm_start=False)
    assert {epoch["exploit"][1].channels for epoch in log} == {log[0]["match"][1].channels[0]}


@settings(max_examples=60)
@given(st.integers(1, 6), st.integers(1, 6), st.integers(0, 10**6), st.sampled_from([1, 40]))
def test_all_nodes_agree_on_every_consensus(nodes, channels, seed, c2):
    means = np.random.default_rng(seed).choice([0, 0.1, 0.3, 0.9], (nodes + 1, channels)).tolist()
    keys = {"nodes": nodes, "events": [{"slot": 4000, "action": "join", "site": nodes}]}
    summary = play(
        means, seed=seed, slots=8000, policy={**SHORT, "c2": c2}, checks={"agreement": True}, **keys
    )
    assert summary["verdict"] == "pass"


def test_the_agreement_check_notices_when_false_alarms_split_the_nodes():
    keys = {"channel": {"means": [[0.5] * 8] * 3, "false_alarm": 0.05}, "policy": SHORT}
    assert play(slots=8000, checks={"agreement": True}, **keys)["verdict"] == "fail"


@pytest.mark.parametrize(
    ("means", "gamma_star"),
    [([[0.3]], 0.3), ([[0.1, 0.7, 0.3]], 0.7), ([[0.9, 0.1, 0.5], [0.9, 0.2, 0.1]], 0.5)],
)
def test_small_games_end_at_gamma_star(means, gamma_star):
    summary = play(means, slots=200_000)
    assert summary["worst_mean"] == summary["gamma_star"] == gamma_star


def test_more_nodes_than_channels_runs_and_says_so():
    summary = play([[0.5, 0.6]] * 3, slots=20_000)
    assert (summary["slots"], summary["gamma_star"], summary["regret"]) == (20_000, 0, 0)
    assert "more nodes (3) than channels (2), so γ* is 0" in summary["warnings"][0]
    assert summary["exploited"]["optimal"] is False


def test_a_beacon_restarts_the_schedule_and_keeps_the_estimates():
    policy = MyFairBandit(2, np.random.default_rng(0), FairBanditParameters())
    first = policy.run()
    channels = next(first).channels
    detail = SlotDetail(channels, channels * 0.5, channels < 0)
    first.send(Feedback(len(channels), 0, 0, 0, False, detail=detail))
    assert next(policy.run()).slots == 694
    assert policy._estimates.means.tolist() == [0, 0.5]


@pytest.mark.parametrize(
    ("game", "slots", "regret", "deviation"),
    [
        ("paper-u1", 31_478, 5_990, 890),
        ("paper-u1", 965_744, 22_160, 890),
        ("paper-u2", 99_542, 9_030, 1_200),
        ("paper-u2", 965_828, 18_780, 1_230),
    ],
)
def test_regret_matches_an_independent_implementation(game, slots, regret, deviation):
    """A quick subset of benchmarks/paper.py."""
    runs = [
        fairband.run(game, slots=slots, seed=s, transport="inprocess").summary for s in range(12)
    ]
    mean = statistics.mean(run["regret"] for run in runs)
    assert abs(mean - regret) < 3 * deviation / len(runs) ** 0.5
    assert all(run["worst_mean"] == run["gamma_star"] for run in runs)
