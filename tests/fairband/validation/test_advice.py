"""Advice on short links, and the plan that shows where a sensor would meet the need."""

import re
import shlex
from unittest import mock

import numpy as np
import pytest
import tomlkit

import fairband
from fairband.capacity.coverage import floor_plan
from fairband.scenario.loading import load, parse_overrides
from fairband.scenario.trials import TRIAL_NAMES
from fairband.validation.site_answer import problems
from monitor.floor_plan import MEETS, MEETS_NARROWLY, SHORT
from tests.support.buildings import wall

AS_WRITTEN = {"trials": {"skip": TRIAL_NAMES[1:]}}


def building(seed):
    """A random site, in which some links are short."""
    rng = np.random.default_rng(seed)

    def place():
        return rng.uniform(0, 50, 2).round(1).tolist()

    sites = [{"name": f"s{n}", "tx": place()} for n in range(4)]
    start = [0, *place()]
    sites.append({"name": "cart", "path": [start, [30, *place()], [60, *start[1:]]], "loop": True})
    gateways = [{"name": f"g{n}", "position": place()} for n in range(rng.integers(1, 3))]
    gateways[0] |= [{}, {"sites": ["s0", "s1"]}, {"receiver": "fixed", "channel": 15}][seed % 3]
    channel = {
        "model": "geometry",
        "phy": "802.15.4",
        "fading": "rayleigh",
        "channels": [11, 15, 20, 26],
    }
    channel |= {"noise_figure_db": 24, "rule": str(rng.choice(["sinr", "collision"]))}
    channel |= {"walls": [wall(place(), place(), db=15) for _ in range(4)]}
    return {
        "seed": seed,
        "slots": 200_000 if seed % 5 else 100_000,  # in which a part holds a lap, or does not
        "nodes": 6,
        "channel": channel | {"sites": sites, "area_m": [50, 50]},
        "gateways": gateways,
        "traffic": {"period_slots": 2 if seed % 4 == 3 else 300, "tries": 3},
        "checks": {"min_packet_delivery": float(rng.choice([0.9, 0.99, 0.999]))},
    } | (AS_WRITTEN if seed % 2 else {})


def short_links(scenario, typed=()):
    with mock.patch("fairband.validation.site.advise"):  # which is not wanted again
        return fairband.inspect(scenario, overrides=parse_overrides(typed))["site"]["short_links"]


@pytest.mark.parametrize(
    "seed", [1, 3, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 4, 5, 7, 9, 11))]
)
def test_each_piece_of_advice_mends_its_link_and_less_would_not(seed):
    scenario = building(seed)
    site = fairband.inspect(scenario)["site"]
    assert site["short_links"] and site["advice"]
    if seed % 4 != 3:  # or else a link may be weak and crowded, which no single change mends
        assert {one["link"] for one in site["advice"]} == set(site["short_links"])
    for one in site["advice"]:
        assert one["link"] not in short_links(scenario, one["set"]), one
        assert "battery life" in one["text"] and "latency" in one["text"]
        (key, value), *others = parse_overrides(one["set"]).items()
        if isinstance(value, int) and not others:
            assert one["link"] in short_links(scenario, [f"{key}={value - 1}"]), one


@pytest.mark.slow
def test_the_advice_for_a_crowd_ends_when_its_searches_have_had_their_share():
    sites = [{"tx": [3 * n, 0], "rx": [3 * n, 20]} for n in range(5)]
    sites[0]["tx_power_dbm"] = -25
    channel = {"model": "geometry", "rule": "sinr", "channels": [15, 20], "sites": sites}
    scenario = {"channel": channel, "trials": AS_WRITTEN["trials"] | {"need": 0.9}}

    def advice(steps):
        with mock.patch("fairband.validation.advice._MOST_SEARCH_STEPS", steps):
            return fairband.inspect(scenario)["site"]["advice"]

    whole, cut_short = advice(10**9), advice(20_000)
    assert 0 < len(cut_short) < len(whole) and cut_short == whole[: len(cut_short)]


def lone(metres, **keys):
    channel = {"model": "geometry", "shadowing_db": 0, "channels": [11], "reference_loss_db": 40}
    channel |= {"rates": [[10, 250e3]], "sites": [{"name": "far", "tx": [metres, 0]}]}
    return {
        "channel": channel | keys,
        "gateways": [{"name": "hub", "position": [0, 0]}],
        "traffic": {"period_slots": "10 s"},
        "checks": {"min_packet_delivery": 0.99},
    } | AS_WRITTEN


def test_the_decibels_and_their_cost_are_known():
    # 100 m lose 100 dB and the noise is -101 dBm, so a threshold of 10 dB lacks 9.01.
    gateway, power = fairband.inspect(lone(100))["site"]["advice"]
    assert power["set"] == ["channel.sites[0].tx_power_dbm=10"]
    # 2821.5 mAh last 21,571 days at 54.5 µC every 10 s. Eight tries take an eighth of that, and
    # 9 mA more for 1.792 ms make a send 70.6 µC.
    assert "goes from 2,690 days to 16,600 days" in power["text"]
    assert "latency will be 10 ms" in power["text"] and "gateway at about" in gateway["text"]


def test_a_link_behind_walls_is_told_their_loss():
    site = fairband.inspect(lone(10, walls=[wall((5, -1), (5, 1), db=35)]))["site"]
    assert "behind 35 dB of walls" in problems(site, None, 1)[0]


def test_the_tries_are_known():
    scenario = {"channel": {"means": [[0.5]]}, "traffic": {"tries": 2}} | AS_WRITTEN
    [advice] = fairband.inspect(scenario, need=0.99)["site"]["advice"]
    assert advice["set"] == ["traffic.tries=7"]  # 1 - 2^-7 = 99.2%


def test_a_full_gateway_is_told_how_many_more_it_takes():
    scenario = {"channel": {"means": [[1] * 4] * 5}, "gateways": [{"name": "hub"}]}
    advice = fairband.inspect(scenario | {"traffic": {"period_slots": 2}}, need=0.9)["site"][
        "advice"
    ]
    assert [one["set"] for one in advice] == [["gateways[0].radios=3"]] * 5
    assert "2 more radios at gateway hub, or 2 more gateways" in advice[0]["text"]


def test_power_is_no_advice_against_a_jammer_that_would_only_turn_to_another_link():
    channel = {"model": "geometry", "phy": "802.15.4", "fading": "rayleigh", "shadowing_db": 0}
    gateways = [
        {"name": name, "position": [x, 0], "receiver": "fixed", "channel": number}
        for name, x, number in (("g", 0, 11), ("h", 200, 12))
    ]
    sites = [{"tx": [0, 10]}, {"tx": [200, 9.5]}]
    scenario = {
        "slots": 50_000,
        "channel": channel | {"sites": sites},
        "gateways": gateways,
        "traffic": {},
    }
    site = fairband.inspect(scenario, need=0.99)["site"]
    assert site["short_links"] == ["0"]
    assert [one["set"][0] for one in site["advice"]] == ["gateways[0].radios=2"]


def test_a_busy_link_of_a_survey_is_told_its_decibels():
    channel = {"model": "survey", "levels": [[-93.5]], "noise_floor_dbm": -95, "rates": [[5, 1e6]]}
    [advice] = fairband.inspect({"channel": channel} | AS_WRITTEN, need=0.9)["site"]["advice"]
    assert "4 dB more signal" in advice["text"]


def test_a_moving_link_is_short_by_the_time_that_it_spends_out_of_reach():
    scenario = lone(
        0, sites=[{"name": "cart", "path": [[0, 0, 1], [10, 100, 1], [20, 0, 1]], "loop": True}]
    )
    [short] = fairband.inspect(scenario)["site"]["shortfalls"]
    assert short["reach"] == pytest.approx(0.5, abs=0.005) and not short["proven"]  # up to 50.1 m


@pytest.mark.slow
def test_the_printed_flags_turn_a_validation_from_no_to_yes(cli, tmp_path):
    (tmp_path / "far.toml").write_text(tomlkit.dumps(lone(100) | {"slots": 600_000}))
    words = "validate", "far.toml", "--policy", "tsch", "--seeds", 3
    said = cli(*words, "--out", "no").ends(1).out
    flags = re.findall(r"^  (--set .*)$", said, re.MULTILINE)
    assert len(flags) == 2 and "Do not deploy here" in said
    page = (tmp_path / "no" / "report.html").read_text()
    assert "plot-plan" in page and "needs 10 dB more" in page
    assert flags[0] in cli("report", "no").ends(1).out
    assert "Deploy tsch here" in cli(*words, *shlex.split(flags[0])).ends(0).out


def test_the_shading_follows_distance_walls_and_a_moved_gateway():
    scenario = lone(100, walls=[wall((-100, 10), (100, 10), db=30), wall((-100, -60), (100, -60))])
    scenario["events"] = [{"slot": 9, "action": "move", "gateway": "hub", "position": [80, 0]}]

    def marks(slot, *places):
        coverage = floor_plan(load(scenario), slot)["coverage"]
        cells = ((np.array(places) - coverage["origin"]) // coverage["cell_m"]).astype(int)
        return [coverage["rows"][row][column] for column, row in cells]

    places = (37, -2), (45, -2), (53, -2), (0, 9), (0, 10)
    assert marks(0, *places[:4]) == [MEETS, MEETS_NARROWLY, SHORT, MEETS]
    assert marks(9, (0, -2), (53, -2)) == [SHORT, MEETS]
    scenario["channel"]["walls"].append(wall((-9, 30), (9, 30)))
    assert marks(0, (0, 15), (0, -15)) == [SHORT, MEETS]
