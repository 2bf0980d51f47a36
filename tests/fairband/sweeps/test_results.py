import statistics
from collections import defaultdict

import numpy as np
import pytest
from scipy.stats import binomtest

import fairband
from airlink.wording import delivery, give_or_take
from fairband.runs.export import export_slots
from fairband.sweeps.inference import wilson
from monitor.outputs import write_file
from tests.support.commands import SHORT_PHASES
from tests.support.results import FLAKY_POLICY, played, read_csv


def only_entry(scenario="paper-u1", overrides=None, **options):
    options = {"seeds": 3, "slots": 1500, "jobs": 1} | options
    summary = fairband.sweep(scenario, overrides=SHORT_PHASES | (overrides or {}), **options)
    (entry,) = summary["policies"].values()
    return entry


@pytest.mark.parametrize(("passed", "runs"), [(0, 1), (1, 1), (3, 6), (97, 100), (100, 100)])
def test_the_interval_is_wilsons(passed, runs):
    expected = binomtest(passed, runs).proportion_ci(method="wilson")
    assert wilson(passed, runs) == pytest.approx(list(expected))


def test_every_figure_follows_from_the_single_runs(tmp_path):
    """Up to 2,048 slots each interval is one slot, so the estimate is Definition 1's formula."""
    events = [{"slot": 700, "action": "leave", "site": "1"}]
    runs, means = [], defaultdict(lambda: defaultdict(float))
    for seed in (4, 5, 6):
        folder = tmp_path / str(seed)
        runs.append(played(folder, slots=1500, overrides={"seed": seed, "events": events}))
        write_file(folder / "slots.csv", export_slots(folder, 0, None))
        for row in read_csv(folder / "slots.csv"):
            means[int(row["slot"])][row["site"]] += float(row["mean"]) / 3
    summaries, regrets = [run.summary() for run in runs], [run.regret for run in runs]
    gamma_star = runs[0].timeline.points().gamma_star[-1]
    limit = statistics.median(regrets)

    out = tmp_path / "sweep"
    entry = only_entry(overrides={"events": events, "checks.max_regret": limit}, seed=4, out=out)

    assert entry["regret_mean"] == pytest.approx(statistics.mean(regrets))
    assert entry["regret_sd"] == pytest.approx(statistics.stdev(regrets))
    expected = gamma_star - sum(min(by_site.values()) for by_site in means.values())
    assert entry["regret_definition_1"] == pytest.approx(expected)
    assert entry["regret_definition_1"] < entry["regret_mean"]
    assert entry["optimal_runs"] == sum(s["exploited"]["optimal"] for s in summaries)
    assert entry["worst_mean_mean"] == pytest.approx(np.mean([s["worst_mean"] for s in summaries]))
    assert entry["worst_seed"] == 4 + np.argmax(regrets)
    (check,) = entry["checks"]
    assert (check["status"], check["passed"], check["failed"]) == ("fail", 2, 1)
    assert check["pass_rate_interval"] == wilson(2, 3)
    assert [row["digest"] for row in read_csv(out / "runs.csv")] == [s["digest"] for s in summaries]
    assert [row["status"] for row in read_csv(out / "checks.csv")].count("pass") == 2
    curves = np.array([run.timeline.points().regret for run in runs])
    over_time = read_csv(out / "regret.csv")
    for column, values in (("mean", curves.mean(axis=0)), ("sd", curves.std(axis=0, ddof=1))):
        assert [float(r[f"regret_{column}"]) for r in over_time] == pytest.approx(values, abs=1e-6)


def test_definition_1_stays_below_the_mean_when_a_node_leaves_within_an_interval():
    # The nodes' means are far apart, so counting an absent node as starved would show.
    overrides = {
        "channel.means": [[0.9, 0.8], [0.2, 0.1]],
        "events": [{"slot": 3001, "action": "leave", "site": "0"}],
    }
    entry = only_entry(overrides=overrides, slots=9000)
    assert 0 < entry["regret_definition_1"] <= entry["regret_mean"]


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"scenario": "factory", "slots": 200}, "the seed changes the true means"),
        ({"seeds": 1}, "two or more runs"),
        ({"scenario": "factory", "slots": 200, "overrides": {"channel.shadowing_db": 0}}, None),
    ],
)
def test_definition_1_needs_several_runs_of_one_game(options, reason):
    entry = only_entry(**options)
    assert (entry["regret_definition_1"] is None) == bool(reason)
    assert (
        reason in entry["definition_1_withheld"] if reason else not entry["definition_1_withheld"]
    )


def test_a_check_that_cannot_be_judged_is_no_pass():
    entry = only_entry(overrides={"checks.min_share": 0.1})
    assert entry["verdict"] == "inconclusive"
    assert (entry["checks"][0]["pass_rate"], entry["checks"][0]["inconclusive"]) == (0, 3)


def test_a_run_whose_policy_fails_is_shown_and_not_averaged(tmp_path):
    (tmp_path / "flaky.py").write_text(FLAKY_POLICY)
    name, overrides = f"{tmp_path}/flaky.py:Flaky", {"checks.max_regret": 1e9}
    runs = {
        seed: played(None, slots=500, policy=name, overrides={"seed": seed}).summary()
        for seed in range(1, 9)
    }
    sound = [run["regret"] for run in runs.values() if not run["failures"]]
    assert 1 < len(sound) < 8

    summary = fairband.sweep(
        "paper-u1", seeds=8, slots=500, policies=[name], overrides=overrides, jobs=1
    )

    entry = summary["policies"][name]
    assert summary["verdict"] == "fail"
    assert entry["regret_mean"] == pytest.approx(statistics.mean(sound))
    assert entry["failed_runs"] == 8 - len(sound)
    assert [f["seed"] for f in entry["failures"]] == [s for s in runs if runs[s]["failures"]]
    assert "boom" in entry["failures"][0]["error"] and runs[entry["worst_seed"]]["failures"]
    passed = {check["name"]: check["passed"] for check in entry["checks"]}
    assert passed == {"max_regret": len(sound), "policy_failures": len(sound)}


def test_a_delivery_is_rounded_down_and_its_margin_up():
    assert give_or_take(0.56969, [0.54241, 0.59697], delivery) == "0.5696 ±0.0273"
