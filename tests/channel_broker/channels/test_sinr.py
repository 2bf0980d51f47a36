"""Link budgets worked by hand. The noise is -100 dBm, and d metres lose 40 + 20·log10(d) dB."""

import math

import numpy as np
import pytest

from airlink.plan import SILENT
from channel_broker.channels.spectrum import PLANS
from tests.support.channels import OnAir, build, refusal

FIELD = {
    "model": "geometry",
    "rule": "sinr",
    "bandwidth_mhz": 1,
    "noise_figure_db": 14,
    "reference_loss_db": 40,
    "path_loss_exponent": 2,
    "shadowing_db": 0,
    "full_snr_db": 60,
}
# `far` hears its own transmitter at -80 dBm and that of `near` at -60 dBm.
FAR = {"name": "far", "tx": [100, 0], "rx": [0, 0]}
# `near` hears its own at -60 dBm and that of `far` at -80 dBm.
NEAR = {"name": "near", "tx": [-10, 0], "rx": [0, 0]}


def on_air(sites, **keys):
    return OnAir(build(FIELD | {"sites": sites, **keys}), range(len(sites)))


def sinr_db(rewards):
    return 10 * np.log10(1_000_001 ** np.asarray(rewards) - 1)


def jammer(metres, **keys):
    return {"name": f"at {metres}", "channels": [11], "position": [0, metres], **keys}


def test_the_stronger_signal_captures():
    links = on_air([FAR, NEAR])
    assert links.air.snr_db[:, 0] == pytest.approx([20, 40])
    outcome = links.hold([0, 0])
    assert outcome.collided[:, 0].tolist() == outcome.sensed[:, 0].tolist() == [True, False]
    assert outcome.rewards[0, 0] == links.means([0, 0])[0] == 0
    assert sinr_db(links.means([0, 0])[1]) == pytest.approx(19.957, abs=1e-3)  # 10000 / (1 + 100)


@pytest.mark.parametrize(("capture_db", "collided"), [(20, False), (20.01, True)])
def test_capture_needs_the_threshold(capture_db, collided):
    assert on_air([FAR, NEAR], capture_db=capture_db).hold([0, 0]).collided[1, 0] == collided


def test_each_receiver_hears_the_other_transmitter_over_its_own_distance():
    one, other = {"tx": [0, 0], "rx": [10, 0]}, {"tx": [110, 0], "rx": [1000, 0]}
    links = on_air([one, other], capture_db=0)
    # 10000 / (1 + 100), and (1000 / 890)² / (1 + 1)
    assert sinr_db(links.means([0, 0])) == pytest.approx([19.957, -1.998], abs=1e-3)


@pytest.mark.parametrize(
    ("channel", "expected_db"),
    [(1, 9.586), (2, 19.586), (3, 20), (SILENT, 20)],  # 100 / (1 + 10), 100 / (1 + 0.1), 100
)
def test_leakage_falls_with_channel_distance(channel, expected_db):
    links = on_air([FAR, NEAR])
    outcome = links.hold([0, channel])
    assert not outcome.collided.any()
    assert sinr_db(outcome.rewards[0, 0] / 1e6) == pytest.approx(expected_db, abs=1e-3)


def test_leakage_follows_frequency_and_not_the_order_of_the_list():
    links = on_air([FAR, NEAR], channels=[11, 26, 12])
    assert sinr_db(links.means([0, 1])[0]) == pytest.approx(20)


def test_leakage_from_two_neighbours_adds_up_to_a_collision():
    links = on_air([FAR, NEAR, NEAR | {"name": "twin"}], capture_db=8)
    assert not links.hold([1, 0, SILENT]).collided[0, 0]  # 100 / 10 is 10 dB
    assert links.hold([1, 0, 2]).collided[0, 0]  # 100 / 20 is 7 dB


def test_wifi_channels_leak_by_their_overlap():
    expected = [1, 0.75, 0.5, 0.25, *[1e-3] * 4, *[1e-5] * 4, 0]
    assert PLANS["wifi-2.4"].leakage([30, 50])[0] == pytest.approx(expected)


def test_a_weak_link_on_its_own_does_not_collide():
    links = on_air([{"tx": [10_000, 0], "rx": [0, 0]}])
    outcome = links.hold([0])
    assert not outcome.sensed.any()
    assert sinr_db(links.means([0])[0]) == pytest.approx(-20)


def test_a_jammer_lowers_the_sinr_by_the_formula():
    # 10 dBm over 1000 m arrives at -90 dBm, so the SINR falls by 10·log10(1 + 10) = 10.414 dB.
    links = on_air([FAR], interferers=[jammer(1000, power_dbm=10)])
    outcome = links.hold([0])
    assert not outcome.sensed.any()
    assert sinr_db(outcome.rewards[0, 0] / 1e6) == pytest.approx(20 - 10.414, abs=1e-3)
    assert sinr_db(links.air.means[0, :2]) == pytest.approx([20 - 10.414, 20], abs=1e-3)
    assert not links.hold([0], 200).sensed.any()


def test_a_jammer_takes_the_slot_only_where_it_is_too_strong():
    links = on_air([FAR, NEAR], interferers=[jammer(100)])
    lost, kept = links.hold([0, SILENT]), links.hold([SILENT, 0])
    assert (lost.jammed[0, 0], lost.sensed[0, 0], lost.collided[0, 0]) == (True, True, False)
    assert links.air.means[0, 0] == 0
    assert not kept.sensed.any()


def test_the_mean_weighs_every_state_of_the_bursty_interferers():
    # Over the noise they arrive at 16 and 25; `far` bears 100 / 10^0.6 = 25.1, so not both.
    links = on_air([FAR], interferers=[jammer(250, duty=0.5), jammer(200, duty=0.2)])
    rates = [math.log(1 + 100 / (1 + power), 1_000_001) for power in (0, 16, 25)]
    assert links.air.means[0, 0] == pytest.approx(np.dot(rates, [0.4, 0.4, 0.1]))
    assert links.hold([0], 50_000).jammed.mean() == pytest.approx(0.1, abs=0.006)


def test_interferers_that_the_rule_cannot_handle():
    nowhere = [{"name": "oven", "channels": [11]}]
    assert "interferers[0]: the SINR rule needs its position" in refusal(
        FIELD | {"interferers": nowhere}
    )
    crowd = [jammer(metres, duty=0.5) for metres in range(5)]
    assert "5 bursty interferers cover channel 11" in refusal(FIELD | {"interferers": crowd})


@pytest.mark.parametrize(
    ("centres", "width", "keys", "leaked"),
    [
        ([2437, 5180], 20, {}, 0),
        ([2412, 2462], 20, {}, 1e-5),  # as with 2437 between them
        ([2412, 2462, 2437], 20, {}, 1e-5),
        ([2405, 2410], 2, {}, 1e-3),  # the rest are as in the 802.15.4 plan
        ([2405, 2415], 2, {}, 1e-5),
        ([2405, 2480], 2, {}, 0),
        ([868.1, 868.5, 868.3], 0.125, {}, 1e-5),
        ([868.1, 915], 0.125, {}, 0),
        ([2405, 2480], 2, {"spacing_mhz": 75}, 1e-3),
    ],
)
def test_leakage_depends_on_the_distance_in_mhz(centres, width, keys, leaked):
    plan = {"plan": "custom", "frequencies_mhz": centres, "bandwidth_mhz": width, **keys}
    assert on_air([FAR, NEAR], **plan).air.leakage[0, 1] == pytest.approx(leaked)


def test_a_crowd_gets_to_the_last_bit_what_the_plain_sum_of_powers_gives():
    links = OnAir(build({"model": "geometry", "rule": "sinr"}), range(60))
    rng = np.random.default_rng(1)
    channels = np.repeat(rng.integers(-1, 16, (60, 1)), 30, axis=1)
    for slot in range(30):
        channels[rng.integers(60, size=rng.choice([0, 1, 3, 40])), slot:] = rng.integers(-1, 16)
    engine = links.engine()
    for column, expected in zip(channels.T, links.air.means_of(channels).T, strict=True):
        engine.play_slot(column.tolist())
        inside = engine.state.radios["inside"]
        assert (links.air.means_at(np.arange(60), column, inside) == expected).all()
