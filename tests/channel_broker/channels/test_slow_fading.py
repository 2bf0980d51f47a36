import math

import numpy as np
import pytest
from scipy import special, stats

import fairband
from channel_broker.channels.physics.fading import Fading
from channel_broker.channels.physics.slow_fading import SlowGains

SITES = 24


def gains(coherence, k_factor=0.0, sites=SITES):
    return SlowGains(Fading(k_factor), coherence, 1, range(sites), [11, 12])


def held(coherence, k_factor=0.0, channel=0):
    return gains(coherence, k_factor).block(0, 2000 * coherence, np.full((SITES, 1), channel))


@pytest.mark.parametrize("k_factor", [0.0, 4.0])
@pytest.mark.parametrize("coherence", [1, 5, 50, 120])
def test_distribution_and_autocorrelation_are_clarkes(coherence, k_factor):
    power = held(coherence, k_factor)
    law = stats.ncx2(2, 2 * k_factor + 1e-12, scale=0.5 / (k_factor + 1))
    shares = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
    assert [(power < x).mean() for x in law.ppf(shares)] == pytest.approx(shares, abs=0.007)
    assert (power < law.ppf(0.01)).mean() == pytest.approx(0.01, rel=0.15)
    swing = power - 1
    for lag in {math.ceil(share * coherence) for share in (0.1, 0.25, 0.5, 0.9, 1.45, 2.6, 5)}:
        field = special.j0(2 * math.pi * 0.423 * lag / coherence)
        clarke = (field**2 + 2 * k_factor * field) / (1 + 2 * k_factor)
        measured = (swing[:, lag:] * swing[:, :-lag]).mean() / swing.var()
        assert measured == pytest.approx(clarke, abs=0.02)


def test_channels_and_sites_fade_apart():
    one, other = held(5), held(5, channel=1)
    assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 0.02
    assert abs(np.corrcoef(one[1:].ravel(), one[:-1].ravel())[0, 1]) < 0.02


@pytest.mark.parametrize("coherence", [1, 50, 3000, 1e6])
@pytest.mark.parametrize("start", [0, 10**15])
def test_a_gain_is_the_same_whatever_the_blocks(coherence, start):
    rng, slots = np.random.default_rng(0), 24_000
    channels = rng.integers(2, size=(2, slots))
    whole, pieces = gains(coherence, 2, 2).block(start, slots, channels), gains(coherence, 2, 2)
    for size in rng.choice([1, 2, 7, 513, 4096, 11_000], 30):
        first = rng.integers(slots - size)
        part = slice(first, first + size)
        assert (pieces.block(start + first, size, channels[:, part]) == whole[:, part]).all()
        assert (pieces.one(start + first, channels[:, first].tolist()) == whole[:, first]).all()


class Holds(fairband.Policy):
    def run(self):
        yield fairband.Plan(0, 10**9)


class Flees(fairband.Policy):
    def run(self):
        yield fairband.Plan([0, 1, 2], 10**9, step="collision", in_a_row=2)


def summary(policy, coherence, seed=1, slots=100_000, **channel):
    link = {"model": "survey", "levels": [[1, 1, 1]], "phy": "802.15.4", "fading": "rayleigh"}
    keys = {"slots": slots, "seed": seed, "radio": {"feedback": "ack"}}
    scenario = keys | {"channel": link | channel | {"coherence_slots": coherence}}
    return fairband.run(scenario, policy=policy, transport="inprocess").summary


@pytest.mark.parametrize("fading", ["rayleigh", "rician"])
@pytest.mark.parametrize("coherence", [5, 50, 2000, 100_000])
def test_a_lasting_fade_is_no_contradiction(coherence, fading):
    assert not any(summary(Holds, coherence, n, fading=fading)["regret_doubt"] for n in range(8))


def test_but_fleeing_every_fade_is():
    assert "was expected" in summary(Flees, 50, slots=40_000)["regret_doubt"]
