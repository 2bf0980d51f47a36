import math

import numpy as np
import pytest
from scipy import special, stats

import fairband
from fairband.runs.launch.direct import DirectRun
from fairband.scenario.loading import load
from tests.support.channels import OnAir, build
from tests.support.plain_air import slow_gain

SITES = 24
SNR, FULL_SNR = 1e5, 1e10  # so far apart that a reward tells any gain to five digits


def fading_sites(coherence, k_factor=0.0, sites=SITES):
    table = {"model": "survey", "channels": [11, 12], "levels": [[50, 50]] * sites}
    table |= {"full_snr_db": 100, "fading": "rayleigh", "coherence_slots": coherence}
    if k_factor:
        table |= {"fading": "rician", "rician_k_db": 10 * math.log10(k_factor)}
    return [OnAir(build(table), [site]) for site in range(sites)]  # each has the air to itself


def held(coherence, k_factor=0.0, channel=0):
    sites = fading_sites(coherence, k_factor)
    rewards = np.vstack([site.hold([channel], 2000 * coherence).rewards for site in sites])
    return np.expm1(rewards / 1e6 * math.log1p(FULL_SNR)) / SNR


@pytest.mark.parametrize("k_factor", [0.0, 4.0])
@pytest.mark.parametrize("coherence", [1, 5, 50, 120])
@pytest.mark.slow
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
    channels = rng.integers(2, size=(2, 1, slots))
    twins = zip(fading_sites(coherence, 2, 2), fading_sites(coherence, 2, 2), strict=True)
    for site, ((one, other), own) in enumerate(zip(twins, channels, strict=True)):
        whole, fading = one.play(own, start).rewards, one.air.reward_model.slow_fading
        for size in rng.choice([1, 2, 7, 513, 4096, 11_000], 30):
            first = int(rng.integers(slots - size))
            part = slice(first, first + size)
            assert (other.play(own[:, part], start + first).rewards == whole[:, part]).all()
            engine = other.engine(start + first)
            assert engine.play_slot([own[0, first]])[1] == [whole[0, first]]
            gain = slow_gain(fading, site, 11 + int(own[0, first]), start + first)
            assert engine.state.gains[0] == gain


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


@pytest.mark.parametrize("coherence", [3, 50, 2000])
def test_a_rare_sender_meets_the_very_fades_that_whole_pages_hold(coherence, monkeypatch):
    def rewards(normals_a_page):
        monkeypatch.setattr("channel_broker.game.tables._NORMALS_A_PAGE", normals_a_page)
        channel = {"model": "survey", "levels": [[20, 15]] * 2, "channels": [11, 2**31 - 1]}
        channel |= {"fading": "rician", "coherence_slots": coherence}
        scenario = {"slots": 400_000, "channel": channel, "traffic": {"period_slots": 150}}
        nodes = DirectRun(load(scenario, policy="tsch")).play().summary()["nodes"]
        return [node["drawn_reward"] for node in nodes]

    assert rewards(10**9) == rewards(0)
