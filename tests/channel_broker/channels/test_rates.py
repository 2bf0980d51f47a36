import math

import numpy as np
import pytest
from scipy import integrate, stats

from tests.support.channels import OnAir, build, refusal

RATES = [[22, 54e6], [5, 6e6], [12.345, 24e6]]


def survey(levels, **keys):
    return build({"model": "survey", "levels": [levels], "noise_floor_dbm": 0, **keys})


@pytest.mark.parametrize(
    ("fading", "known"),
    [
        ("none", [0.100329, 0.347081, 0.668010, 1.000000]),
        ("rayleigh", [0.086318, 0.291607, 0.590339, 0.885636]),
        ("rician", [0.094199, 0.323592, 0.637448, 0.943526]),
    ],
)
def test_known_means(fading, known):
    means = survey([0, 10, 20, 30], fading=fading).air(0, [0]).means[0]
    assert means == pytest.approx(known, abs=1e-6)


@pytest.mark.parametrize("k_db", [-20, 3, 20])
def test_means_agree_with_quadrature_between_grid_points(k_db):
    k = 10 ** (k_db / 10)
    amplitude = stats.rice(math.sqrt(2 * k), scale=math.sqrt(0.5 / (k + 1)))
    levels = [-31.234, 4.9951, 12.005, 21.777, 29.995, 47.3]
    keys = {"fading": "rician", "rician_k_db": k_db}

    def by_quadrature(level):
        def above(reward):
            return amplitude.sf(math.sqrt((1001**reward - 1) / 10 ** (level / 10)))

        return integrate.quad(above, 0, 1, points=[1e-4, 1e-3, 1e-2, 0.1])[0]

    def by_table(level):
        above = [amplitude.sf(10 ** ((least - level) / 20)) for least in (5, 12.345, 22)]
        return np.dot(above, [6, 18, 30]) / 54

    means = survey(levels, **keys).air(0, [0]).means[0]
    assert means == pytest.approx([by_quadrature(level) for level in levels], abs=1e-5)
    means = survey(levels, **keys, rates=RATES).air(0, [0]).means[0]
    assert means == pytest.approx([by_table(level) for level in levels], abs=2e-5)


@pytest.mark.parametrize("keys", [{}, {"rates": RATES}])
@pytest.mark.parametrize("fading", ["none", "rayleigh", "rician"])
def test_the_extremes_are_exactly_0_and_1(fading, keys):
    assert survey([None, 200], fading=fading, **keys).air(0, [0]).means.tolist() == [[0, 1]]


def test_a_table_gives_the_highest_rate_reached():
    medium = survey([4.99, 5, 12.345, 21.9, 22, 60], rates=RATES)
    assert medium.full_rate_bps == 54e6
    assert medium.air(0, [0]).means[0] * 54 == pytest.approx([0, 6, 24, 24, 54, 54])


def test_shannon_throughput_follows_the_bandwidth():
    assert survey([10]).full_rate_bps is None
    medium = survey([10], bandwidth_mhz=2, full_snr_db=20)
    assert medium.air(0, [0]).means[0, 0] * medium.full_rate_bps == pytest.approx(6_918_863)


@pytest.mark.parametrize(
    ("fading", "power"),
    [("rayleigh", stats.expon()), ("rician", stats.ncx2(2, 2 * 3.981, scale=0.5 / 4.981))],
)
def test_fading_has_its_distribution_and_follows_the_seed(fading, power):
    table = {"model": "survey", "levels": [[10], [10]], "fading": fading}
    rewards = OnAir(build(table), [0]).hold([0], 20_000).rewards[0]
    gains = (1001 ** (rewards / 1e6) - 1) / 10
    assert stats.kstest(gains, power.cdf).pvalue > 0.001
    for other in (OnAir(build(table), [1]), OnAir(build(table, seed=2), [0])):
        assert abs(np.corrcoef(rewards, other.hold([0], 20_000).rewards[0])[0, 1]) < 0.03


def test_warnings_for_rewards_that_say_nothing():
    assert survey([10, 29]).warnings([0]) == []
    assert "saturate: 2 of 3" in survey([10, 30, 45]).warnings([0])[0]
    assert survey([13.5, 30]).warnings([0]) == []  # the choice matters: 0.45 or 1
    assert survey([30, 31, 32], fading="rayleigh").warnings([0]) == []
    assert "γ* is about 0" in survey([None, 3], rates=RATES).warnings([0])[0]


@pytest.mark.parametrize("rates", [[[5, 2e6], [9, 1e6]], [[5, 1e6], [5, 2e6]]])
def test_rates_must_rise_with_snr(rates):
    message = refusal({"model": "geometry", "rates": rates})
    assert message.startswith("channel.rates: ")
    assert "a higher rate needs a higher SNR" in message
