"""Traces, read for what arrived."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import fairband
from channel_broker.service.store import JournalStore
from fairband.scenario.loading import load as load_scenario
from tests.support.channels import (
    GRENOBLE,
    GRENOBLE_LINKS,
    OnAir,
    build,
    load,
    needs_grenoble,
    refusal,
)


@pytest.fixture
def trace(tmp_path):
    def save(rows, channels=(11, 12), columns="datetime,src,dst,channel,mean_rssi,pdr", **keys):
        """Each row is second, src, dst, channel, RSSI and delivery."""
        start = np.datetime64("2024-05-01T10:00:00")
        lines = [",".join(map(str, (start + second, *rest))) for second, *rest in rows]
        text = "\n".join([json.dumps({"channels": list(channels)}), columns, *lines])
        (tmp_path / "t.k7").write_text(text)
        return {"model": "trace", "file": str(tmp_path / "t.k7"), "links": [[1, 2]], **keys}

    return save


def means(table, slot=0):
    medium = build(table)
    return medium.air(slot, range(medium.default_nodes)).means.tolist()


def facts(table):
    return fairband.inspect("paper-u1", overrides={"channel": table})


LOUD_BUT_LOSSY = [(0, 1, 2, 11, -60, 0.03), (9, 1, 2, 12, -70, 0.95)]


def test_delivery_is_the_default_and_each_slot_is_a_packet(trace):
    medium = build(trace(LOUD_BUT_LOSSY))
    air = medium.air(0, [0])
    assert (air.means.tolist(), medium.full_rate_bps) == ([[0.03, 0.95]], None)
    rewards = OnAir(medium, [0]).hold([1], 20_000).rewards / 1e6
    assert set(rewards[0]) == {0, 1}
    assert rewards.mean() == pytest.approx(0.95, abs=0.006)


@pytest.mark.parametrize("key", [{"noise_floor_dbm": -100}, {"fading": "none"}, {"reward": "snr"}])
def test_a_scenario_that_shapes_snr_keeps_its_means_and_is_warned(trace, key):
    found = facts(trace(LOUD_BUT_LOSSY, **key))
    assert found["means"] == [[1, 1]]
    assert any("delivered 3% on channel 11" in text for text in found["warnings"])
    agreed = facts(trace([(0, 1, 2, 11, -60, 1), (9, 1, 2, 12, -90, 0.99)], **key))
    assert not any("by 'pdr'" in text for text in agreed["warnings"])


@pytest.mark.parametrize("gap", [600, 10], ids=["apart", "close together"])
def test_a_burst_that_only_others_heard_was_lost(trace, gap):
    rows = [(burst * gap, 1, 3, 11, -60, 1) for burst in range(10)]
    rows += [(burst * gap + 3, 1, 2, 11, -80, 0.5) for burst in (2, 7)]
    assert means(trace(rows)) == [[0.1, 0]]
    assert means(trace(rows + rows[-1:])) == [[0.1, 0]]  # a row that was logged twice
    assert "nothing was sent for 1 pairs" in " ".join(load(trace(rows))[1])


def test_a_row_without_a_pdr_is_neither_lost_nor_delivered(trace):
    assert means(trace([(0, 1, 2, 11, -60, 0.5), (600, 1, 2, 11, -60, "")], [11])) == [[0.5]]


@pytest.mark.parametrize("level", ["", -90, 0, -1000])
@pytest.mark.parametrize(("keys", "good"), [({}, 0.9), ({"noise_floor_dbm": -95}, 1)])
def test_a_recorded_outage_is_an_outage(trace, keys, good, level):
    rows = [(0, 1, 2, 11, -60, 0.9), (3600, 1, 2, 11, level, 0), (10_800, 1, 2, 11, -60, 0.9)]
    table = trace(rows, [11], replay=True, frame_slots=10, **keys)
    assert [means(table, slot)[0][0] for slot in range(0, 40, 10)] == [good, 0, 0, good]


def test_a_burst_that_straddles_two_frames_is_one_burst(trace):
    rows = [(0, 1, 2, 11, -60, 1), (3598, 1, 3, 11, -60, 1), (3602, 1, 2, 11, -60, 1)]
    assert means(trace(rows, [11], replay=True)) == [[1]]


def test_the_first_dialects_placeholders_are_no_bursts(trace):
    rows = [(0, 1, 3, "[11;12]", "", 0), (500, 1, 2, "[11]", -60, 1), (600, 1, 2, "[12]", -60, 0.5)]
    assert means(trace(rows, columns="datetime,src,dst,channels,mean_rssi,pdr")) == [[1, 0.5]]


def test_rows_without_a_channel_are_not_copied(trace):
    rows = [(100 * burst, 1, 2, "", -60, burst % 2) for burst in range(8000)]
    assert means(trace(rows, range(256))) == [[0.5] * 256]  # 2,048,000 cells


def test_links_are_picked_where_the_channel_matters(trace):
    shares = {(1, 2): (1, 1), (3, 4): (1, 0.1), (5, 6): (0.1, 0.1), (7, 8): (0.2, 0.9)}
    rows = [
        (0, *link, 11 + c, -70, share)
        for link, pair in shares.items()
        for c, share in enumerate(pair)
    ]
    assert load(trace(rows, links=None))[0].links == [(3, 4), (7, 8)]


def test_pdr_that_cannot_be_used(trace):
    in_percent = [(0, 1, 2, 11, -60, 85)]
    assert "line 3, column 6: '85' is not a delivery ratio" in refusal(trace(in_percent))
    assert means(trace(in_percent, noise_floor_dbm=-90)) == [[1, 0]]
    absent = trace([(0, 1, 2, 11, -60)], columns="datetime,src,dst,channel,mean_rssi")
    assert "has no pdr values" in " ".join(load(absent)[1])
    assert "has no pdr values" in refusal(absent | {"reward": "delivery"})


@pytest.mark.parametrize(("keys", "alone"), [({}, 0.9), ({"noise_floor_dbm": -95}, 1)])
def test_links_that_cannot_hear_each_other_share_a_channel(trace, keys, alone):
    links = [[1, 2], [3, 4], [5, 6]]
    rows = [(0, *link, channel, -60, 0.9) for link in links for channel in (11, 12)]
    rows += [(0, 3, 2, channel, -62, 1) for channel in (11, 12)]  # 2 hears 3 nearly as well as 1
    table = trace(rows, links=links, rule="sinr", **keys)
    sites = OnAir(build(table), range(3))
    assert sites.hold([0, 0, 0]).collided[:, 0].tolist() == [True, False, False]
    assert sites.means([0, 0, 0]).tolist() == [0, alone, alone]
    found = facts(table)
    assert (found["gamma_star"], found["gamma_star_basis"]) == (alone, "exact")
    assert found["assignment"][0] != found["assignment"][1]
    assert facts(table | {"rule": "collision"})["gamma_star"] == 0
    assert facts(table | {"capture_db": 1, "channels": [11]})["gamma_star"] > 0


def test_a_radio_cannot_receive_where_it_sends(trace):
    rows = [(0, 1, 2, 11, -60, 1), (100, 2, 3, 11, -60, 1)]
    assert facts(trace(rows, [11], links=[[1, 2], [2, 3]], rule="sinr"))["gamma_star"] == 0


def test_a_trace_run_of_the_first_release_resumes_with_its_own_means(tmp_path):
    shutil.copytree(Path(__file__).parents[2] / "fixtures/first-release", tmp_path / "old")
    config = load_scenario(tmp_path / "old/trace.toml").broker_config()
    store = JournalStore(tmp_path / "old/trace", config, "another")
    store.journal.close()
    assert (store.resumed, store.core.network.medium.air(0, [0]).means.tolist()) == (True, [[1, 1]])


def test_a_burst_heard_without_a_pdr_is_not_left_out_beside_those_lost(trace):
    rows = [(0, 1, 2, 11, -60, 0.8), (100, 1, 2, 11, -60, ""), (200, 1, 2, 11, -60, "")]
    found = facts(trace([*rows, (300, 1, 3, 11, -60, 1)], [11]))
    assert found["means"] == [[0.6]]
    assert "2 rows have a level and no pdr" in " ".join(found["warnings"])


@pytest.mark.parametrize(
    ("text", "stored", "resumes"),
    [
        ("site,2.412 GHz,2.437 GHz\na,-70,-80\n", {}, True),
        ("site,2.412 GHz,2.437 GHz\na,-70,-81\n", {}, False),
        ("site,channel,rssi,noise\na,1,-70,-90\na,6,-80,-90\n", {"channels": [1, 6]}, True),
        ("site,channel,rssi\na,1,-70\na,6,-81\n", {"channels": [1, 6]}, False),
    ],
)
def test_a_survey_run_of_the_first_release_resumes_unless_edited(tmp_path, text, stored, resumes):
    def config(**keys):
        channel = {"model": "survey", "noise_floor_dbm": -95, **keys}
        return load_scenario("paper-u1", overrides={"channel": channel}).broker_config()

    (tmp_path / "s.csv").write_text(text)
    old = config(levels=[[-70, -80]], site_names=["a"], **stored)
    resumed = config(file=str(tmp_path / "s.csv")).resumed_from(old.document, True)
    assert (resumed and resumed.channel.levels) == ([[-70, -80]] if resumes else None)


@needs_grenoble
@pytest.mark.parametrize(
    ("links", "gamma_star", "hopping"),
    [
        ("3 2 26 22 15 47 31 11 19 44 12 48 18 20 49 13", 0.998421, 0.447434),
        ("46 47 41 40 29 36 19 1 24 32 28 35 26 14 0 20", 0.420526, 0.354046),
        (" ".join(str(radio) for link in GRENOBLE_LINKS for radio in link), 1, 0.920691),
    ],
    ids=["middling", "poor", "strong"],
)
def test_grenoble_has_its_known_delivery(links, gamma_star, hopping):
    pairs = [*np.array(links.split(), int).reshape(-1, 2).tolist(), [48, 7]]
    table = {"model": "trace", "file": str(GRENOBLE), "links": pairs}
    found = fairband.inspect("paper-u1", overrides={"channel": table, "nodes": 8})
    assert found["gamma_star"] == pytest.approx(gamma_star, abs=1e-6)
    assert np.mean(found["means"], axis=1).min() == pytest.approx(hopping, abs=1e-6)
    if gamma_star == 1:
        assert means(table)[8][0] == pytest.approx(2 / 19)
