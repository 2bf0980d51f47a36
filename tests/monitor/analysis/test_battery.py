"""Battery life and the receiver's drain, held against answers that can be worked out by hand."""

from contextlib import closing

import pytest

import fairband
from channel_broker.service.store import JournalStore
from fairband import Plan, Policy
from fairband.scenario.loading import bundled_names, load
from fairband.validation.tables import side_by_side
from fairband.validation.trials import AS_WRITTEN, TRIALS
from monitor import junit
from monitor.analysis.battery import Batteries
from monitor.analysis.run import Analysis
from monitor.link_figures import RADIO_ONLY_WARNING

COIN_CELL = {
    "slots": 180_000,
    "channel": {"means": [[1.0]]},
    "traffic": {"period_slots": "10 min", "pattern": "periodic"},
    "policy": {"name": "tsch"},
    "battery": {"capacity_mah": 220},
    "checks": {"min_battery_days": 3650},
}
HALL = {
    "slots": 1000,
    "policy": {"name": "tsch"},
    "channel": {
        "model": "geometry",
        "phy": "802.15.4",
        "sites": [{"tx": [0, 0], "rx": [3, 0]}, {"name": "far", "tx": [9, 0], "rx": [6, 0]}],
    },
}


class Sits(Policy):
    def run(self):
        while True:
            yield Plan(0, 10**6)


def run(scenario, policy=None, out=None, **keys):
    overrides = {key.replace("__", "."): value for key, value in keys.items()}
    return fairband.run(
        scenario, policy=policy, overrides=overrides, transport="inprocess", out=out
    ).summary


def microamperes(summary, capacity_mah=220):
    return [1000 * capacity_mah / (24 * link["battery_days"]) for link in summary["links"]]


def charges(summary):
    """Of a send, in µC, where every link sends in every slot of 10 ms."""
    return [current / 100 for current in microamperes(summary, 2821.5)]


def test_sleep_empties_a_coin_cell_in_five_years():
    summary = run(COIN_CELL, battery__sleep_ua=5)
    assert summary["nodes"][0]["sent_slots"] == 3
    assert round(summary["nodes"][0]["battery_days"]) == 1801
    assert (summary["verdict"], summary["battery_radio_only"]) == ("fail", False)
    assert summary["warnings"] == []
    assert b"radio only" not in junit.of_run(summary, complete=True)


def test_a_check_that_rests_on_the_radio_alone_is_warned_of():
    summary = run(COIN_CELL, slots=200_000)
    assert round(summary["links"][0]["battery_days"]) == 112_130
    assert (summary["verdict"], summary["warnings"]) == ("pass", [RADIO_ONLY_WARNING])
    xml = junit.of_run(summary, complete=True).decode()
    assert "(radio only)" in xml and RADIO_ONLY_WARNING in xml
    assert run(COIN_CELL, checks=None)["warnings"] == []


def test_self_discharge_alone_empties_a_battery():
    summary = run(COIN_CELL, battery__send_uc=0, battery__self_discharge_percent=10)
    assert summary["links"][0]["battery_days"] == pytest.approx(3652.5)


@pytest.mark.parametrize(
    ("period", "mean", "keep_alives"), [("10 s", 1, 0), ("30 s", 1, 0), ("10 min", 0, 60)]
)
def test_a_keep_alive_is_due_only_after_a_silence(period, mean, keep_alives):
    keys = {"traffic__period_slots": period, "channel__means": [[mean]], "channel__noise": 0}
    summary = run(COIN_CELL, battery__keep_alive_slots="30 s", **keys)
    sends = summary["nodes"][0]["sent_slots"] + keep_alives
    assert microamperes(summary) == [pytest.approx(sends * 54.5 / 1800)]
    assert summary["nodes"][0]["battery_days"] == summary["links"][0]["battery_days"]
    assert summary["digest"] == run(COIN_CELL, **keys)["digest"]


def test_each_delivery_puts_off_the_next_keep_alive():
    """Packets that are 45 s apart leave room for one keep-alive between them."""
    summary = run(COIN_CELL, traffic__period_slots="45 s", battery__keep_alive_slots=3000)
    assert microamperes(summary)[0] * 1800 / 54.5 == pytest.approx(80, abs=1.01)


def test_keep_alives_that_cannot_be_are_refused_or_warned_of():
    for wrong in (0, "1 ms", "soon", -3):
        with pytest.raises(fairband.InputError, match=r"battery\.keep_alive_slots"):
            load(COIN_CELL, overrides={"battery.keep_alive_slots": wrong})
    (note,) = load(HALL, overrides={"battery.keep_alive_slots": "30 s"}).notes
    assert "no effect without [traffic]" in note


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, [54.5, 54.5]),
        ({"channel.packet_bytes": 127}, [81.065, 81.065]),
        ({"channel.packet_bytes": 127, "channel.phy": None}, [54.5, 54.5]),
        ({"channel.packet_bytes": 127, "channel.tx_power_dbm": 20}, [502.409, 502.409]),
        ({"channel.sites[1].tx_power_dbm": 10}, [54.5, 70.628]),
        ({"channel.sites[0].tx_power_dbm": -10}, [52.8872, 54.5]),
    ],
)
def test_the_charge_of_a_send_follows_its_length_and_power(keys, expected):
    assert charges(run(HALL, **keys)) == pytest.approx(expected)


def test_a_given_charge_stays_and_is_warned_of_at_another_power():
    summary = run(HALL, battery__send_uc=54.5, channel__tx_power_dbm=20)
    assert charges(summary) == pytest.approx([54.5, 54.5])
    assert any("would cost up to 231.9 µC" in text for text in summary["warnings"])
    assert load(HALL, overrides={"battery.send_uc": 80}).notes == []


@pytest.mark.parametrize(
    ("policy", "keys", "expected"),
    [
        (Sits, {}, 7000),
        (Sits, {"radio__receiver": "hopping"}, 99 * 6.4 + 32.6),
        ("tsch", {}, 99 * 6.4 + 32.6),
        ("tsch", {"channel__means": [[1.0]] * 4}, 24 * 6.4 + 32.6),
    ],
)
def test_the_drain_of_a_receiver_that_takes_a_packet_a_second(policy, keys, expected):
    summary = run(COIN_CELL, policy, slots=10_000, traffic__period_slots="1 s", **keys)
    for link in summary["links"] + summary["nodes"]:
        assert link["receiver_ua"] == pytest.approx(expected, rel=0.005)


@pytest.fixture
def header(tmp_path):
    config = load(HALL, overrides={"channel.tx_power_dbm": 20}).broker_config()
    store = JournalStore(tmp_path, config, "run")
    store.commit()
    with closing(store.journal):
        return store.journal.header()


def test_each_radio_of_a_receiver_listens(header):
    batteries = Batteries(header)
    assert batteries.receiver_ua("fixed", 100, 10, radios=2) == 14_000
    assert batteries.receiver_ua("hopping", 100, 10, radios=2) == pytest.approx(190 * 6.4 + 326)
    assert batteries.receiver_ua("hopping", 0, 0) is None
    assert Analysis(header).summary()["battery_radio_only"]


def test_a_sweep_says_which_of_its_figures_are_radio_only():
    summary = fairband.sweep(COIN_CELL, seeds=1, vary={"battery.sleep_ua": [0, 5]}, jobs=1)
    assert [entry["battery_radio_only"] for entry in summary["policies"].values()] == [True, False]
    assert RADIO_ONLY_WARNING in summary["warnings"]
    assert RADIO_ONLY_WARNING in junit.of_sweep(summary).decode()


@pytest.mark.parametrize("sleep_ua", [0, 5])
def test_a_validation_that_rests_on_the_radio_alone_is_warned_of(sleep_ua):
    keys = {
        "traffic.period_slots": 100,
        "battery.sleep_ua": sleep_ua,
    }
    keys["trials.skip"] = [name for name in TRIALS if name != AS_WRITTEN]
    summary = fairband.validate(COIN_CELL, seeds=1, slots=2000, overrides=keys, jobs=1)
    said = [
        summary["battery_radio_only"],
        RADIO_ONLY_WARNING in summary["warnings"],
        RADIO_ONLY_WARNING in junit.of_validation(summary).decode(),
        "(radio only)" in side_by_side(summary)[0][-1].text,
    ]
    assert said == [not sleep_ua] * 4


@pytest.mark.parametrize("name", bundled_names())
def test_a_bundled_scenario_states_a_sleep_current(name):
    assert load(name).scenario.battery.sleep_ua > 0
