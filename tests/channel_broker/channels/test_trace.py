import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from tests.support.channels import (
    GRENOBLE,
    GRENOBLE_LINKS,
    build,
    load,
    needs_grenoble,
    refusal,
)

BURSTS = [  # minute, src, dst, channel, RSSI
    (0, 1, 2, 11, -70),
    (0, 1, 3, 11, -90),
    (0, 3, 4, 11, -85),
    (1, 1, 2, 11, -74),
    (12, 1, 2, 12, -80),
    (13, 5, 6, 12, -88),
    (14, 5, 6, 12, -88),
    (21, 1, 3, 11, -91),
    (35, 1, 2, 11, -78),
]
NEVER = -np.inf


@pytest.fixture
def trace(tmp_path):
    lines = ['{"channels": [11, 12, 13]}', "datetime,src,dst,channel,mean_rssi,pdr,tx_count"]
    lines += ["2024-05-01T10:{:02}:00.0,{},{},{},{},1.0,100".format(*burst) for burst in BURSTS]
    (tmp_path / "small.k7").write_text("\n".join(lines))
    return {"model": "trace", "file": str(tmp_path / "small.k7"), "noise_floor_dbm": -100}


def test_a_link_averages_its_bursts_in_db(trace):
    medium = build(trace | {"links": [[1, 2], [3, 4]]})
    assert (medium.site_names, medium.channel_numbers) == (["1-2", "3-4"], [11, 12, 13])
    air = medium.air(0, [0, 1])
    assert air.snr_db.tolist() == [[26, 20, NEVER], [15, NEVER, NEVER]]
    assert air.means[1, 1] == 0
    assert medium.next_shift(0) is None


def test_channels_can_be_chosen_in_any_order(trace):
    medium = build(trace | {"links": [[1, 2]], "channels": [12, 11]})
    assert medium.air(0, [0]).snr_db.tolist() == [[20, 26]]


def test_picked_links_are_the_best_measured_and_share_no_radio(trace):
    section, notes = load(trace)
    assert section.links == [(1, 2), (5, 6), (3, 4)]
    assert any("picked links [[1, 2], [5, 6], [3, 4]]" in note for note in notes)
    assert load(trace | {"links": 2})[0].links == [(1, 2), (5, 6)]


def test_replay_holds_while_the_sender_is_idle_and_drops_a_missed_burst(trace):
    keys = {"links": [[1, 2]], "replay": True, "frame_seconds": 600, "frame_slots": 100}
    medium = build(trace | keys)
    frames = [medium.air(slot, [0]).snr_db[0] for slot in (99, 100, 200, 300, 400)]
    assert [frame[0] for frame in frames] == [28, 28, NEVER, 22, 28]
    assert {(frame[1], frame[2]) for frame in frames} == {(20, NEVER)}


def test_frames_and_events_share_one_timeline(trace):
    oven = {"name": "oven", "channels": [11]}
    keys = {"replay": True, "frame_seconds": 600, "frame_slots": 100, "interferers": [oven]}
    events = [
        {"slot": 150, "action": "switch-off", "interferer": "oven"},
        {"slot": 200, "action": "switch-on", "interferer": "oven"},
    ]
    medium = build(trace | keys, events)
    assert [medium.next_shift(slot) for slot in (0, 100, 150, 200)] == [100, 150, 200, 300]
    assert medium.shifts_at(100) == [("drift", "trace frame 2 of 4")]
    assert [shift.kind for shift in medium.shifts_at(150)] == ["channel"]
    assert [shift.kind for shift in medium.shifts_at(200)] == ["channel", "drift"]


def test_assumptions_are_stated(trace):
    del trace["noise_floor_dbm"]
    notes = " ".join(load(trace | {"frame_slots": 5, "reward": "snr"})[1])
    assert "-100 dBm is assumed" in notes
    assert "only with channel.replay = true" in notes
    shared = build(trace | {"links": [[1, 3], [3, 4]]})
    assert "several links use radio 3" in shared.warnings([0, 1])[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"links": [[1, 9]]}, "links[0]: radio 9 never heard radio 1 on these channels; 1 was"),
        ({"links": [[1, 2], [1, 2]]}, "channel.links: (1, 2) appears more than once"),
        ({"links": [[1, 2], [3]]}, "channel.links: give pairs"),
        ({"links": "auto"}, "or how many links to pick"),
        ({"links": 4}, "wanted 4, but picking links that share no radio finds 3"),
        ({"channels": [13]}, "finds 0"),
        ({"channels": [26]}, "there is no channel 26"),
        ({"replay": True, "frame_seconds": 0.001}, "use longer frames or fewer links"),
        ({"file": None, "rssi_dbm": [[[-70]]]}, "a row for each pair in links"),
    ],
)
def test_mistakes(trace, keys, message):
    assert message in refusal(trace | keys)


@needs_grenoble
def test_grenoble_has_its_known_gamma_star():
    section, _ = load(
        {"model": "trace", "file": str(GRENOBLE), "links": GRENOBLE_LINKS, "reward": "snr"}
    )
    for floor_dbm, known in [(-80, 0.575173), (-85, 0.739943), (-100, 1)]:
        medium = section.model_copy(update={"noise_floor_dbm": floor_dbm}).build(1, [])
        means = medium.air(0, range(8)).means
        reachable = [
            level
            for level in means.ravel()
            if means[linear_sum_assignment(means < level)].min() >= level
        ]
        assert max(reachable) == pytest.approx(known, abs=1e-6)
        assert any("saturate" in note for note in medium.warnings(range(8))) == (known == 1)
