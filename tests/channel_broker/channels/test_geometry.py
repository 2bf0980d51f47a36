import numpy as np
import pytest

from airlink.limits import MAX_NODES
from tests.support.channels import build, refusal

PLAIN = {"model": "geometry", "shadowing_db": 0}
LINK = {"name": "desk", "tx": [0, 0], "rx": [6, 8]}


def snr_db(table, sites=(0,), seed=1):
    return build(table, seed=seed).air(0, sites).snr_db


def test_link_budget_for_802_15_4():
    # Noise: -174 + 63.010 + 10 = -100.990 dBm. Free space at 1 m: 40.070 dB at 2405 MHz and
    # 40.337 dB at 2480 MHz. Ten metres at exponent 3 add 30 dB.
    medium = build(PLAIN | {"sites": [LINK]})
    assert medium.channel_numbers == list(range(11, 27))
    assert medium.air(0, [0]).snr_db[0, [0, -1]] == pytest.approx([30.920, 30.653], abs=1e-3)
    assert medium.full_rate_bps == pytest.approx(2e6 * 9.967226)


def test_link_budget_for_wifi():
    # Noise: -174 + 73.010 + 7 = -93.990 dBm. Loss at 2437 MHz: 40.185 + 35 * 2 = 110.185 dB.
    table = PLAIN | {
        "plan": "wifi-2.4",
        "channels": [6],
        "tx_power_dbm": 20,
        "noise_figure_db": 7,
        "path_loss_exponent": 3.5,
        "sites": [{"tx": [0, 0], "rx": [100, 0]}],
    }
    assert snr_db(table)[0, 0] == pytest.approx(3.805, abs=1e-3)


def test_link_budget_for_a_custom_plan():
    # Noise: -174 + 50.969 + 10 = -113.031 dBm. Loss at 868.1 MHz: 31.219 + 30 dB.
    table = PLAIN | {
        "plan": "custom",
        "frequencies_mhz": [868.1, 868.225],
        "channels": [7, 3],
        "bandwidth_mhz": 0.125,
        "sites": [LINK | {"tx_power_dbm": -30}],
    }
    medium = build(table)
    assert medium.channel_numbers == [7, 3]
    assert medium.air(0, [0]).snr_db[0, 0] == pytest.approx(21.812, abs=1e-3)
    assert medium.warnings([0]) == []


def test_distances_under_a_metre_count_as_one():
    table = PLAIN | {"reference_loss_db": 50, "sites": [{"tx": [1, 1], "rx": [1, 1]}]}
    assert snr_db(table) == pytest.approx(50.990, abs=1e-3)


def test_shadowing_differs_per_link_and_channel():
    sites, shadowed = range(MAX_NODES), PLAIN | {"shadowing_db": 5}
    shadowing = np.concatenate(
        [snr_db(shadowed, sites, seed) - snr_db(PLAIN, sites, seed) for seed in range(10)]
    )
    assert shadowing.mean() == pytest.approx(0, abs=0.15)
    assert shadowing.std(axis=0, ddof=1).mean() == pytest.approx(5, abs=0.3)
    assert shadowing.std(axis=1, ddof=1).mean() == pytest.approx(5, abs=0.3)


def test_a_drawn_site_depends_only_on_the_seed_and_its_place():
    table = {"model": "geometry"}
    alone = snr_db(table, [77])[0]
    assert (snr_db(table | {"sites": [LINK]}, [0, 77, 5])[1] == alone).all()
    assert (snr_db(table | {"channels": [26, 12]}, [77])[0] == alone[[15, 1]]).all()
    assert (snr_db(table, [77], seed=2)[0] != alone).all()


def test_drawn_links_span_the_lengths_asked_for():
    table = PLAIN | {"reference_loss_db": 40, "link_m": [10, 50]}
    metres = 10 ** ((60.99 - snr_db(table, range(MAX_NODES))[:, 0]) / 30)
    assert 10 <= metres.min() < 13
    assert 47 < metres.max() <= 50.01


def test_every_site_has_a_name_of_its_own():
    medium = build(PLAIN | {"sites": [LINK, {"tx": [0, 0], "rx": [1, 1]}, LINK | {"name": 4}]})
    assert medium.site_names[:5] == ["desk", "1", "4", "3", "5"]
    assert len(set(medium.site_names)) == MAX_NODES
    assert medium.default_nodes == 3


def test_a_move_changes_one_link_from_its_slot_on():
    events = [
        {"slot": 90, "action": "move", "site": "desk", "tx": [54, 72]},
        {"slot": 50, "action": "move", "site": "desk", "rx": [60, 80]},
    ]
    medium = build({"model": "geometry", "sites": [LINK]}, events)
    assert [medium.next_shift(slot) for slot in (0, 50, 90)] == [50, 90, None]
    assert medium.shifts_at(50) == [("channel", "site desk moves")]
    before, far, back = (medium.air(slot, [0, 1]).snr_db for slot in (49, 50, 90))
    assert np.allclose(before - far, [[30], [0]])
    assert np.allclose(before, back)


def test_overlapping_channels_under_the_collision_rule_get_a_warning():
    wifi = {"model": "geometry", "plan": "wifi-2.4"}
    assert "1 and 2 overlap" in build(wifi).warnings([0])[0]
    assert build(wifi | {"channels": [1, 5, 9, 13]}).warnings([0]) == []
    assert build(wifi | {"rule": "sinr"}).warnings([0]) == []


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"channels": [11, 5]}, "channel.channels: there is no channel 5; the channels are 11, "),
        ({"channels": [11, 11]}, "channel.channels: 11 appears more than once"),
        ({"sites": [LINK, LINK]}, "channel.sites: 'desk' appears more than once"),
        ({"sites": [{"tx": [0, 0]}]}, "channel.sites[0]: give its rx"),
        ({"sites": [LINK | {"tx": [0, 1e300]}]}, "channel.sites[0].tx[1]: input should be less"),
        ({"link_m": [9, 3]}, "channel.link_m: give the shortest length first"),
        ({"plan": "custom"}, "needs frequencies_mhz and bandwidth_mhz"),
        ({"frequencies_mhz": [868]}, 'needs plan = "custom"'),
        (
            {"plan": "custom", "frequencies_mhz": [868], "bandwidth_mhz": 1, "channels": [1, 2]},
            "one number for each frequency",
        ),
    ],
)
def test_bad_keys(keys, message):
    assert message in refusal(PLAIN | keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"site": "dusk", "tx": [0, 0]}, "no site 'dusk'; did you mean 'desk'?"),
        ({"site": "desk"}, "give a new tx, a new rx, or both"),
        ({"site": "desk", "rx": [1e300, 0]}, "at most 1,000,000 m"),
    ],
)
def test_bad_moves(keys, message):
    refused = refusal(PLAIN | {"sites": [LINK]}, [{"slot": 5, "action": "move", **keys}])
    assert refused.startswith("the move event at slot 5: ")
    assert message in refused
