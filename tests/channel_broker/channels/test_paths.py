"""Sites that move: their places, their air in the slot loop, and their gateways."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fairband
from airlink.errors import InputError
from channel_broker.channels.physics.sinr import by_bursts
from channel_broker.game.redraw import Redraw
from channel_broker.game.scene import Scene
from fairband.runs.launch.direct import DirectRun
from fairband.runs.replay import replay_of
from fairband.scenario.loading import load
from tests.support.buildings import LAP, hall, link, medium_of, snr_db, wall
from tests.support.resuming import STORED, ResumingRun

POLICIES = ["give-way", "tsch", "csma"]
TRAFFIC = {"traffic": {"period_slots": 1}}


def walker(path, **keys):
    loop = keys.pop("loop", False)
    return link(sites=[{"path": path, "loop": loop, "rx": [0, 0]}], **keys)


def place(scenario, slot):
    return medium_of(scenario).places(slot, [0])[0][:2]


@pytest.mark.parametrize(
    ("slot", "once", "looped"),
    [
        (0, (2, 3), (2, 3)),
        (1, (2.09, 3.005), (2.09, 3.005)),
        (500, (38, 10), (38, 10)),
        (1200, (2, 3), (20, 4)),
    ],
)
def test_a_site_goes_straight_from_waypoint_to_waypoint(slot, once, looped):
    assert place(walker(LAP) | TRAFFIC, slot) == once
    assert place(walker(LAP, loop=True) | TRAFFIC, slot) == looped


def test_a_site_waits_for_its_first_waypoint_and_seconds_follow_the_slot():
    scenario = walker([[10, 1, 0], [20, 11, 0]]) | TRAFFIC | {"radio": {"slot_length_ms": 100}}
    assert [place(scenario, slot) for slot in (0, 100, 150, 900)] == [
        (1, 0),
        (1, 0),
        (6, 0),
        (11, 0),
    ]


@pytest.mark.parametrize("traffic", [TRAFFIC, {}], ids=["traffic", "busy"])
def test_each_slot_has_the_mean_of_its_place_and_no_period_starts(traffic):
    keys = {"channels": [11], "full_snr_db": 70, "walls": [wall((30, -5), (30, 5), db=20)]}
    scenario = walker([[0, 10, 0], [5, 60, 0]], **keys) | traffic | {"slots": 700}
    result = fairband.run(scenario, policy="tsch", transport="inprocess")
    slots, step = result.slots(), 1 if traffic else 5  # half a metre
    metres = 10 + np.minimum(slots["slot"] // step * step, 500) / 10
    level = (
        snr_db(link((10, 0), (0, 0), channels=[11]))
        - 30 * np.log10(metres / 10)
        - 20 * (metres > 30)
    )
    expected = np.log(1 + 10 ** (level / 10)) / np.log(1 + 1e7)
    sent = slots["channel"] == 11
    assert sent.sum() > 100 and len(result.summary["periods"]) == 1
    assert slots["mean"][sent] == pytest.approx(expected[sent], abs=1e-8)
    assert slots["reward"][sent] == pytest.approx(expected[sent], abs=1e-6)


def test_busy_links_get_new_conditions_only_while_somebody_moves():
    medium = medium_of(walker([[1, 5, 0], [2, 6, 0], [5, 6, 0], [6, 5, 0], [10, 5, 0]], loop=True))
    shifts = [0]
    for _ in range(6):
        shifts.append(medium.next_shift(shifts[-1]))
    assert shifts[1:] == [150, 200, 550, 600, 1150, 1200]
    assert all(medium.next_shift(slot - 1) == slot for slot in shifts[1:])


def test_shadowing_belongs_to_the_place_and_has_the_stated_deviation():
    there_and_back = [[0, 100, 0], [1000, 4100, 0], [2000, 100, 0]]
    scenario = walker(there_and_back, shadowing_db=6, channels=[11, 12]) | TRAFFIC
    shaded, plain = medium_of(scenario), medium_of(scenario, overrides={"channel.shadowing_db": 0})

    def shadowing(slots):
        return np.array([shaded.air(s, [0]).snr_db[0] - plain.air(s, [0]).snr_db[0] for s in slots])

    slots = np.arange(0, 100_000, 260)  # 10.4 m apart
    levels = shadowing(slots)
    assert levels.std() == pytest.approx(6, rel=0.1) and abs(levels.mean()) < 0.7
    assert shadowing(200_000 - slots[:20]) == pytest.approx(levels[:20])
    assert np.corrcoef(levels[:60, 0], shadowing(slots[:60] + 5)[:, 0])[0, 1] > 0.97
    assert abs(np.corrcoef(levels[1:, 0], levels[:-1, 0])[0, 1]) < 0.15
    assert abs(np.corrcoef(*levels.T)[0, 1]) < 0.15


@settings(max_examples=25)
@given(st.integers(0, 5000), st.lists(st.integers(0, 3), min_size=6, max_size=6), st.integers(1, 9))
def test_the_slot_loop_finds_the_air_that_the_medium_gives_for_that_slot(slot, channels, seed):
    scenario = hall(seed=seed)
    scenario["channel"]["sites"].append({"path": LAP[::2], "rx": [25, 14]})
    medium, sites, rows = medium_of(scenario), range(6), np.arange(6)
    redraw = Redraw(Scene(medium, 0, sites, {}))
    redraw.play(slot, np.array([channels]))
    state, air = redraw._state, medium.air(slot, sites)
    heard, leaks = air.carrier_sense(), air.leakage[np.ix_(channels, channels)] * (1 - np.eye(6))
    outside = by_bursts(air.interferers, heard.from_interferers)[1]
    for ours, expected in (
        (state.links["signal"][rows, channels], air.signal[rows, channels]),
        (state.from_nodes[rows, channels] * leaks, air.from_nodes[:, rows, channels].T * leaks),
        (
            state.heard_from_nodes[rows, channels] * leaks,
            heard.from_nodes[:, rows, channels].T * leaks,
        ),
    ):
        assert ours == pytest.approx(expected, rel=1e-9)
    states = air._chances[:, channels] > 0
    assert state.from_interferers[:, rows, channels][states] == pytest.approx(
        air.outside[:, rows, channels][states]
    )
    assert state.heard_from_interferers[:, rows, channels][states] == pytest.approx(
        outside[:, rows, channels][states]
    )
    assert state.links["bearable"][rows, channels] == pytest.approx(
        air.bearable[rows, channels], rel=0.02, abs=0.02
    )


def corridor(gateways=({}, {}), **keys):
    """A sender that can be heard only by the nearer of two gateways, 100 m apart."""
    sites = [{"path": [[0, 0, 1], [10, 100, 1], [20, 0, 1]], "loop": True}]
    sites += [{"tx": [x, 3]} for x in (1, 2, 99)]
    return {
        "slots": 20_000,
        "channel": {"model": "geometry", "phy": "802.15.4", "shadowing_db": 0, "sites": sites}
        | {"noise_figure_db": 14, "walls": [wall((50, -9), (50, 9), db=40)], **keys},
        "gateways": [
            {"name": name, "position": [x, 0], **own}
            for name, x, own in zip(("west", "east"), (0, 100), gateways, strict=True)
        ],
        "radio": {"feedback": "ack", "carrier_sense": True},
        "traffic": {"period_slots": 40, "pattern": "periodic"},
    }


def test_a_site_changes_when_another_gateway_is_better_by_the_margin():
    medium = medium_of(corridor(walls=[], handover_db=6))
    # 6 dB are a ratio of 10^0.2 in distance, which is reached 61.3 m from the old gateway.
    changes = np.flatnonzero(np.diff([medium.gateway_at(slot, 0) for slot in range(6000)])) + 1
    assert changes.tolist() == [615 + 1000 * n for n in range(6)]


FIXED = [{"receiver": "fixed", "channel": channel} for channel in (11, 20)]


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    "gateways", [({}, {}), FIXED, ({"radios": 2}, FIXED[1])], ids=["hopping", "fixed", "mixed"]
)
def test_a_site_keeps_delivering_as_it_changes_gateways(policy, gateways):
    summary = fairband.run(corridor(gateways), policy=policy, transport="inprocess").summary
    assert summary["delivered"]["worst"] > 0.99 and "handover" in summary["help"]
    west, east = summary["gateways"]
    assert (west["sites"], east["sites"]) == (["0", "1", "2"], ["0", "3"])
    assert (west["offered"], east["offered"]) == (1250, 750)
    assert west["received"] + east["received"] == sum(
        n["packets"]["delivered"] for n in summary["nodes"]
    )


def test_a_site_that_a_gateway_lists_stays_with_it():
    summary = fairband.run(
        corridor(({"sites": [0]}, {})), policy="tsch", transport="inprocess"
    ).summary
    assert summary["links"][0]["delivered"] == pytest.approx(0.5, abs=0.05)
    assert "handover" not in summary["help"]


def test_a_moving_site_leaves_a_gateway_that_is_switched_off():
    events = [{"slot": 100, "action": "switch-off", "gateway": "west"}]
    medium = medium_of(corridor() | {"events": events})
    assert [medium.gateway_at(slot, 0) for slot in (99, 100)] == [0, 1]


def test_a_gateway_that_is_moved_keeps_its_sites():
    events = [{"slot": 7, "action": "move", "gateway": "east", "position": [-10, 3]}]
    medium = medium_of(corridor() | {"events": events})
    assert medium.places(7, [3]) == [(99, 3, -10, 3)] and medium.places(6, [3]) == [(99, 3, 100, 0)]


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("rule", ["sinr", pytest.param("collision", marks=pytest.mark.slow)])
def test_a_run_with_moves_and_alarms_is_the_same_however_it_is_played(policy, rule, tmp_path):
    events = [
        {"slot": 900, "action": "move", "gateway": "east", "position": [36, 14]},
        *(
            {"slot": slot, "action": action, "site": 3}
            for slot, action in ((500, "crash"), (700, "join"))
        ),
    ]
    scenario = hall(events=events, channel={"rule": rule, "coherence_slots": 30})
    scenario["radio"] |= {"drift_ppm": 20_000}
    result = fairband.run(scenario, policy=policy, transport="inprocess", out=tmp_path / "run")
    assert len(result.slots()["slot"])  # which checks every reward against the records
    crashes = {slot: STORED[slot % 3] for slot in (333, 601, 902, 1499, 2000)}
    resumed = ResumingRun(load(scenario, policy=policy), crashes=crashes, on_record=lambda _: None)
    (tmp_path / "again.toml").write_text(replay_of(tmp_path / "run").text)
    for other in (resumed.play(), DirectRun(load(tmp_path / "again.toml")).play()):
        for key in ("digest", "links", "gateways"):
            assert json.dumps(other.summary()[key]) == json.dumps(result.summary[key])


@pytest.mark.parametrize(
    ("site", "message"),
    [
        ({"path": [[0, 5000, 5000], [30, 50_000, 5000]]}, "1,500 m/s.* not in metres"),
        ({"path": [[5, 5, 0], [2, 5, 30]]}, "second 2 follows second 5. Each waypoint is seconds"),
        ({"path": [[5, 5], [50, 5]]}, r"path\[0\]: a waypoint is three numbers"),
        ({"path": LAP[:2], "loop": True}, r"must end where it began, at \[2, 3\]"),
        ({"tx": [1, 1], "loop": True}, "loop needs a path"),
        ({"tx": [1, 1], "path": LAP}, "either its tx or its path"),
        ({}, "give its tx or its path"),
        (
            {"path": [[n * 1e5, n % 2 * 9e5, 0] for n in range(4)]},
            "2,700 km, and the limit is 2,000",
        ),
    ],
)
def test_a_path_that_cannot_be_meant_is_refused(site, message):
    with pytest.raises(InputError, match=message):
        load(link(sites=[site | {"rx": [0, 0]}]))


def test_an_event_cannot_move_a_site_off_its_path():
    with pytest.raises(InputError, match="site 0 follows its path"):
        load(walker(LAP) | {"events": [{"slot": 5, "action": "move", "site": 0, "tx": [1, 1]}]})
