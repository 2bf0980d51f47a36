import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import fairband
from monitor.analysis.optimum import best_sum, fairest, jain_index

LEVELS = st.sampled_from([0.0, 0.25, 0.5, 1.0]) | st.floats(0, 1)


@settings(max_examples=300)
@given(
    arrays(
        float, st.tuples(st.integers(1, 5), st.integers(1, 6)), elements=LEVELS, fill=st.nothing()
    )
)
def test_both_optima_match_brute_force(means):
    nodes, channels = means.shape
    padded = np.pad(means, ((0, 0), (0, max(0, nodes - channels))))
    values = [
        padded[range(nodes), p] for p in itertools.permutations(range(padded.shape[1]), nodes)
    ]
    gamma_star = max(value.min() for value in values)
    fair = fairest(means)
    assert fair.worst == gamma_star
    assert fair.total == pytest.approx(
        max(v.sum() for v in values if v.min() == gamma_star), abs=1e-8
    )
    assert best_sum(means).total == pytest.approx(max(value.sum() for value in values), abs=1e-8)
    taken = [channel for channel in fair.channels if channel is not None]
    assert len(set(taken)) == len(taken) == min(nodes, channels)
    assert all(c is None or means[n, c] >= gamma_star for n, c in enumerate(fair.channels))


def count_matchings(allowed):
    ways = {0: 1}
    for row in allowed:
        following = {}
        for (used, count), channel in itertools.product(ways.items(), np.flatnonzero(row).tolist()):
            if not used >> channel & 1:
                following[used | 1 << channel] = following.get(used | 1 << channel, 0) + count
        ways = following
    return sum(ways.values())


@pytest.mark.parametrize(
    ("name", "counts", "top_sum", "its_worst"),
    [
        ("paper-u1", {0.1: 16, 0.25: 7, 0.5: 1}, 2.15, 0.25),
        (
            "paper-u2",
            {0.05: 2_845_766, 0.1: 709_987, 0.2: 57_309, 0.25: 12_642, 0.3: 2_940, 0.4: 156},
            7.95,
            0.4,
        ),
    ],
)
def test_the_bundled_games_are_the_printed_ones(name, counts, top_sum, its_worst):
    facts = fairband.inspect(name)
    means = np.array(facts["means"])
    found = {v: count_matchings(means >= v) - count_matchings(means > v) for v in counts}
    assert found == counts
    assert facts["gamma_star"] == max(counts)
    assert (facts["best_sum"]["sum_mean"], facts["best_sum"]["worst_mean"]) == (top_sum, its_worst)


def test_jains_index():
    assert [jain_index(v) for v in ([0.5, 0.5], [1, 0, 0, 0], [0, 0])] == [1, 0.25, None]
