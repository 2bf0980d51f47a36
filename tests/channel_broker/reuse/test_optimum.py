"""γ* where links share channels."""

import itertools

import numpy as np
import pytest

import fairband
from channel_broker.reuse.optimum import fairest, search
from tests.support.channels import build
from tests.support.results import summary_of


def drawn_game(seed):
    rng = np.random.default_rng(seed)
    nodes, channels, side = rng.integers(1, 8), rng.integers(1, 5), rng.choice([30, 120, 250, 500])
    table = {
        "model": "geometry",
        "rule": "sinr",
        "channels": list(range(11, 11 + channels)),
        "area_m": [side, side],
        "fading": rng.choice(["none", "rayleigh"]),
        "shadowing_db": rng.choice([0, 4]),
        "leakage_db": [rng.choice([8, 30]), 40],
        "rates": [[3, 1e5], [10, 2e5], [15, 3e5]] if seed % 3 == 0 else None,
        "interferers": [{"name": "ap", "channels": [11], "duty": 0.4, "position": [9, 9]}][
            : seed % 2
        ],
    }
    return build(table, seed=seed).air(0, range(nodes)), rng.uniform(0.2, 1, nodes)


@pytest.mark.parametrize("first", range(0, 80, 20))
@pytest.mark.slow
def test_the_search_equals_brute_force(first):
    for air, demands in map(drawn_game, range(first, first + 20)):
        nodes, channels = air.means.shape
        every = np.array(list(itertools.product(range(channels), repeat=nodes))).T
        means = air.means_of(every).round(9)
        optimum = fairest(air)
        assert min(optimum.means) == optimum.bound == means.min(axis=0).max()
        held = air.means_of(np.array(optimum.channels)[:, None])[:, 0]
        assert held == pytest.approx(optimum.means, abs=1e-9)
        margin = (means / demands[:, None]).min(axis=0).max()
        assert search(air, demands)[1:3] == pytest.approx((margin, margin), abs=1e-8)


@pytest.mark.slow
def test_a_hard_game_gives_the_best_found_and_a_bound_on_every_machine():
    keys = {"nodes": 24, "channel.rule": "sinr", "channel.channels": list(range(11, 19))}
    keys |= {"channel.phy": None, "channel.noise_figure_db": 10}  # links hear each other from afar
    facts = fairband.inspect("live", seed=3, overrides=keys | {"trials.need": None})
    assert facts["gamma_star_basis"] == "best-found"
    assert (facts["gamma_star"], facts["gamma_star_bound"]) == pytest.approx(
        (0.205663, 0.261007), abs=1e-6
    )
    assert min(facts["assignment_means"]) == facts["gamma_star"]
    assert "bounded search" in facts["warnings"][-1]


FAR_APART = """
slots = 4000
[channel]
model = "geometry"
rule = "sinr"
channels = [15, 20]
shadowing_db = 0
sites = [
    {tx = [0, 0], rx = [20, 0]},
    {tx = [2000, 0], rx = [2020, 0]},
    {tx = [0, 2000], rx = [20, 2000]},
]
[policy]
name = "plain.py:Hold"
[checks]
settle_slots = 0
min_share = 0.999
max_regret = 1
"""


def test_more_links_than_channels_can_be_judged(tmp_path):
    summary = summary_of(tmp_path, FAR_APART)
    assert (summary["verdict"], summary["gamma_star_basis"]) == ("pass", "exact")
    assert summary["gamma_star"] == pytest.approx(0.728, abs=1e-3)


def test_good_slots_pay_for_no_later_loss(tmp_path):
    move = [{"slot": 3900, "action": "move", "site": 1, "tx": [0, 1], "rx": [20, 1]}]
    summary = summary_of(tmp_path, FAR_APART, overrides={"events": move})
    assert summary["regret"] == pytest.approx(100 * summary["gamma_star"], abs=0.1)
    assert summary["checks"][0]["first_slot"] == 3901


@pytest.mark.slow
def test_sinr_is_shown_where_it_differs_from_snr(cli, tmp_path):
    # Twice as far as the link's own sender, at an exponent of 3, is 9.03 dB below it.
    jammer = [{"name": "jam", "channels": [15, 20], "position": [60, 0]}]
    keys = {"nodes": 1, "channel.noise_figure_db": 0, "channel.interferers": jammer}
    (node,) = summary_of(tmp_path, FAR_APART, overrides=keys, out=tmp_path / "run")["nodes"]
    assert node["snr_db"] > 30
    assert node["sinr_db"] == pytest.approx(9.0, abs=0.02)
    assert "SINR" in cli("report", "run").ends(0).out
    assert "SINR dB" in (tmp_path / "run" / "report.html").read_text()
    assert "SINR" in cli("inspect", "apartments").ends(0).out
    assert "SINR" not in cli("inspect", "scenario.toml").ends(0).out
