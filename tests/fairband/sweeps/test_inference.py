import pytest
from scipy import stats

import fairband
from fairband.sweeps.inference import RunFigures, compare
from tests.support.results import read_csv


def test_intervals_and_paired_differences_are_students(tmp_path):
    policies = ["random", "musical-chairs"]
    summary = fairband.sweep("office", seeds=5, slots=9000, policies=policies, out=tmp_path, jobs=1)
    runs, sites = read_csv(tmp_path / "runs.csv"), read_csv(tmp_path / "sites.csv")
    (comparison,) = summary["comparisons"]
    for key in ("delivered_worst", "regret"):
        a, b = ([float(row[key]) for row in runs if row["policy"] == name] for name in policies)
        alone = stats.ttest_1samp(a, 0).confidence_interval()
        assert summary["policies"]["random"][f"{key}_interval"] == pytest.approx(alone)
        paired = stats.ttest_rel(a, b).confidence_interval()
        assert comparison[f"{key}_interval"] == pytest.approx(paired)
    kitchen = [
        float(r["delivered"]) for r in sites if (r["policy"], r["site"]) == ("random", "kitchen")
    ]
    by_site = summary["policies"]["random"]["sites"]
    assert by_site["kitchen"]["delivered_mean"] == pytest.approx(sum(kitchen) / 5)


@pytest.mark.parametrize(
    ("ours", "ahead", "words"),
    [
        ([0.212, 0.513, 0.811], "A", "A beats B"),  # far less than the spread between seeds
        ([0.188, 0.487, 0.789], "B", "B beats A"),
        ([0.3, 0.4, 0.81], None, "These seeds cannot tell A from B"),
        ([0.2, 0.5, 0.8], None, "the same with all 3 seeds"),
        ([0.9], None, "One seed cannot tell"),
    ],
)
def test_the_words_claim_no_more_than_the_seeds_show(ours, ahead, words):
    entries = {
        name: {"policy": name, "values": {}, "regret_doubted_runs": 0, "failed_runs": 0}
        for name in "AB"
    }
    outcomes = {
        name: {seed: RunFigures(value, 0) for seed, value in enumerate(values)}
        for name, values in (("A", ours), ("B", [0.2, 0.5, 0.8]))
    }
    (comparison,) = compare(entries, outcomes)
    assert comparison["ahead"] == ahead
    assert words in comparison["words"]
    entries["A"]["failed_runs"] = 6
    (comparison,) = compare(entries, outcomes)
    assert comparison["ahead"] != "A"
    assert comparison["words"].startswith("A failed in 6 of the runs")
