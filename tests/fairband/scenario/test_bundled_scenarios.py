"""Each bundled scenario is true to its radio, and shows what its comments say."""

import numpy as np
import pytest

import fairband
from fairband.scenario.loading import bundled_names, load

# What each scenario's radio sends at most, in bit/s. The paper's games have no radio.
RADIO_BPS = {
    **dict.fromkeys(("office", "factory", "jammer", "live", "sensors"), 250e3),
    **dict.fromkeys(("star", "warehouse"), 250e3),
    "apartments": 54e6,
    **dict.fromkeys(("paper-u1", "paper-u2")),
}
# The links of a star are as long as their sensors happen to be from the gateway.
STARS = "star", "warehouse"
WITH_PACKETS = [name for name, bps in RADIO_BPS.items() if bps == 250e3 and name not in STARS]
SEEDS = range(1, 21)


def played(name, overrides=None, **options):
    return fairband.run(name, transport="inprocess", overrides=overrides, **options).summary


@pytest.mark.parametrize("name", bundled_names())
def test_bundled_scenarios_load_without_a_warning_and_no_rate_is_beyond_the_radio(name):
    facts = fairband.inspect(name)
    assert facts["warnings"] == []
    full, most = facts["full_rate_bps"], RADIO_BPS[name]
    assert full is None if most is None else 0 < full <= most


@pytest.mark.parametrize("name", WITH_PACKETS)
def test_the_choice_of_channel_matters(name):
    low, high = np.quantile(fairband.inspect(name)["means"], [0.1, 0.9])
    assert low + 0.3 < high < 0.95


@pytest.mark.parametrize("name", WITH_PACKETS)
def test_receivers_have_the_sensitivity_of_the_standard(name):
    def delivery(dbm):
        link = {"tx": [0, 0], "rx": [1, 0], "tx_power_dbm": dbm}
        keys = {"sites": [link], "reference_loss_db": 0, "shadowing_db": 0, "fading": "none"}
        overrides = {"nodes": 1} | {f"channel.{key}": value for key, value in keys.items()}
        return fairband.inspect(name, overrides=overrides)["gamma_star"]

    assert delivery(-86) < 0.99 <= delivery(-85)


def test_office_shows_the_cost_of_the_best_sum():
    office = fairband.inspect("office")
    richest = office["best_sum"]
    assert (richest["worst_mean"], office["gamma_star"]) == pytest.approx((0.28, 0.55), abs=0.005)
    assert richest["sum_mean"] / office["sum_mean"] == pytest.approx(1.005, abs=0.0005)


def test_factory_fails_because_wifi_splits_the_consensus():
    def outcome(overrides):
        summary = played("factory", overrides)
        lost = summary["regret"] / (summary["gamma_star"] * summary["slots"])
        return summary["verdict"], lost > 0.5

    assert outcome({}) == ("fail", True)
    assert outcome({"channel.interferers": []}) == ("pass", False)


def test_star_passes_its_check_behind_one_hopping_gateway():
    summary = played("star")
    (hub,) = summary["gateways"]
    assert (summary["verdict"], hub["receiver"], len(hub["sites"])) == ("pass", "hopping", 30)
    assert hub["load"] == pytest.approx(30 / 500, rel=0.05)


def test_jammer_strikes_a_settled_network():
    before, during, after = played("jammer")["periods"]
    assert before["slots_to_converge"] is not None
    assert (before["gamma_star"], during["gamma_star"]) == pytest.approx((0.79, 0.64), abs=0.005)
    assert after["gamma_star"] == before["gamma_star"]


def test_jammer_lowers_gamma_star_with_other_seeds_too():
    from_the_start = {"channel.interferers[0].on": True, "events": []}
    for seed in SEEDS:
        off = fairband.inspect("jammer", seed=seed)
        on = fairband.inspect("jammer", seed=seed, overrides=from_the_start)
        assert 0.5 < on["gamma_star"] < 0.95 * off["gamma_star"]


@pytest.mark.parametrize("fourth", range(4))
def test_live_settles_within_20_seconds_whichever_nodes_stay(fourth):
    events = [{"slot": 130_000, "action": "join", "site": site} for site in range(4, 8)]
    events += [{"slot": 260_000, "action": "leave", "site": n} for n in (fourth, *range(4, 8))]
    summary = played("live", {"events": events, "pace": None}, slots=390_000)
    pace = load("live").scenario.pace
    assert [period["slots_to_converge"] < 20 * pace for period in summary["periods"]] == [True] * 3
    assert summary["exploited"]["worst_mean"] >= 0.9 * summary["gamma_star"]
