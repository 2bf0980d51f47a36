"""Whole runs whose true means, labels or last slot tell another story than their draws."""

import pytest

import fairband
from airlink.wording import delivery
from fairband.runs.launch.direct import DirectRun
from fairband.scenario.loading import load
from monitor.analysis.run import Analysis
from tests.support.results import statuses, summary_of, write_scenario

TWO_BURSTY_CHANNELS = """
slots = 24_000
[channel]
model = "survey"
levels = [[20, 20, 5]]
rates = [[3, 190e3], [10, 250e3]]
interferers = [
    {name = "a", channels = [0], duty = 0.3, burst_slots = 10},
    {name = "b", channels = [1], duty = 0.3, burst_slots = 10},
]
[checks]
settle_slots = 0
window_slots = 12_000
"""
ON_TRUE_MEANS = {"checks.min_reward": 0.7, "checks.max_regret": 1e6}


def bursty(folder, policy, overrides=ON_TRUE_MEANS, **options):
    name = f"{folder}/plain.py:{policy}"
    return summary_of(folder, TWO_BURSTY_CHANNELS, policy=name, overrides=overrides, **options)


def test_a_policy_that_sits_out_bursts_is_judged_by_what_it_drew(tmp_path):
    summary = bursty(tmp_path, "SitOut", ON_TRUE_MEANS | {"checks.min_throughput_bps": 170e3})
    assert summary["nodes"][0]["average_mean"] == pytest.approx(0.7)
    assert summary["delivered"]["worst_bps"] < 140e3
    assert statuses(summary) == {
        "max_regret": "inconclusive",
        "min_reward": "inconclusive",
        "min_throughput_bps": "fail",
    }
    assert "where 0.700 was expected" in summary["regret_doubt"]


def test_true_means_do_not_fail_a_policy_that_beats_them(tmp_path):
    summary = bursty(tmp_path, "Flee", {"checks.min_share": 0.99, "checks.min_delivery": 0.8})
    assert statuses(summary) == {"min_share": "inconclusive", "min_delivery": "pass"}


def test_a_good_stretch_does_not_cancel_a_bad_one(tmp_path):
    summary = bursty(tmp_path, "Both")
    assert summary["delivered"]["worst"] == pytest.approx(0.7, abs=0.02)
    assert summary["verdict"] == "inconclusive"


@pytest.mark.parametrize("policy", ["Hold", "Hop"])
@pytest.mark.parametrize(("duty", "burst_slots"), [(0.3, 10), (0.3, 3000), (0.01, 500), (0.9, 50)])
def test_chance_is_no_contradiction(tmp_path, policy, duty, burst_slots):
    keys = {"channel.interferers[0].duty": duty, "channel.interferers[0].burst_slots": burst_slots}
    doubts = [bursty(tmp_path, policy, keys, seed=seed)["regret_doubt"] for seed in range(12)]
    assert doubts == [None] * 12


def test_the_headline_is_what_hopping_links_got_over_time(cli, tmp_path):
    text = "slots = 9000\n[channel]\nmeans = [[0.1, 1, 1], [0.1, 1, 1], [0.1, 1, 1]]\n[policies]\n"
    text += "".join(f'{n} = {{name = "plain.py:Hop", on = {n}}}\n' for n in range(3))
    summary = summary_of(tmp_path, text)
    assert summary["worst_mean"] == summary["gamma_star"] == 0.1
    assert summary["delivered"]["worst"] == pytest.approx(0.7, abs=1e-3)
    assert summary["delivered"]["jain_index"] == pytest.approx(1, abs=1e-5)
    shown = cli("run", "scenario.toml", "--transport", "inprocess").ends(0).out
    assert f"{delivery(summary['delivered']['worst'])} delivered over time" in shown
    assert "the most that a fixed channel assignment" in shown


def test_a_node_that_starved_and_left_is_still_the_worst(tmp_path):
    text = 'slots = 900\nevents = [{slot = 300, action = "leave", site = 1}]\n'
    text += '[channel]\nmeans = [[0.9, 0], [0.9, 0]]\n[policy]\nname = "plain.py:Hold"\n'
    delivered = summary_of(tmp_path, text)["delivered"]
    assert (delivered["worst"], delivered["worst_site"], delivered["jain_index"]) == (0, "1", 0.5)


@pytest.mark.parametrize("game", ["paper-u1", "paper-u2"])
def test_the_papers_games_still_pass(game):
    summary = fairband.run(
        game, transport="inprocess", overrides={"checks.min_share": 0.95}
    ).summary
    assert summary["verdict"] == "pass"
    assert summary["checks"][0]["judged_share"] > 0.9


@pytest.mark.slow
def test_a_sweep_says_who_is_ahead_and_fails_only_the_loser(cli, tmp_path):
    write_scenario(tmp_path, TWO_BURSTY_CHANNELS + "min_throughput_bps = 200e3\n")
    policies = ["--policy", "plain.py:Hop", "--policy", "plain.py:Flee"]
    shown = cli("sweep", "scenario.toml", "--seeds", 3, "--jobs", 1, *policies, "--out", "s").ends(
        1
    )
    assert "plain.py:Flee beats plain.py:Hop" in shown.out
    assert "verdict: pass for plain.py:Flee; fail for plain.py:Hop" in shown.out
    assert "<h1>Verdicts differ" in (tmp_path / "s" / "report.html").read_text()


def test_a_dead_link_is_said_to_miss_its_need_before_the_run_has_ended():
    checks = {"min_packet_delivery": 0.99, "max_latency_ms": 1000}
    scenario = {"channel": {"means": [[0, 0]]}, "traffic": {"period_slots": 20}, "checks": checks}
    records = []
    DirectRun(load(scenario, slots=20_000, policy="tsch"), on_record=records.append).play()
    header, *middle, _end = records
    analysis = Analysis(header)
    for record in middle:
        analysis.add(record)
    delivered, on_time = analysis.summary()["checks"]
    assert delivered["status"] == on_time["status"] == "inconclusive"
    assert "misses the limit so far: at site 0, 0 of" in delivered["detail"]
    assert on_time["detail"] == "site 0 has no packets to judge"
