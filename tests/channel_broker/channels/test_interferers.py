import numpy as np
import pytest

from airlink.plan import SILENT
from tests.support.channels import OnAir, build, refusal

GAME = {"means": [[0.8, 0.6, 0.4], [0.5, 0.5, 0.5]], "channels": [11, 12, 13], "noise": 0}
OVEN = {"name": "oven", "channels": [12]}


def game(*interferers):
    return GAME | {"interferers": list(interferers)}


def switch(slot, state, name="oven"):
    return {"slot": slot, "action": f"switch-{state}", "interferer": name}


def test_a_steady_interferer_feels_like_a_collision():
    sites = OnAir(build(game(OVEN)), [0, 1])
    assert sites.air.means.tolist() == [[0.8, 0, 0.4], [0.5, 0, 0.5]]
    assert sites.hold([1, 0], 200).sensed.tolist() == [[True] * 200, [False] * 200]
    assert sites.engine().play_slot([1, 0]) == ([True, False], [0, 500_000])
    outcome = sites.hold([1, 0])
    assert (outcome.collided.any(), outcome.jammed.ravel().tolist()) == (False, [True, False])


def test_bursty_interferers_scale_the_mean_independently():
    wifi = {"name": "wifi", "channels": [11, 12], "duty": 0.25}
    site = OnAir(build(game(OVEN | {"duty": 0.5}, wifi)), [0])
    assert site.air.means[0] == pytest.approx([0.6, 0.225, 0.4])
    assert 0 < site.hold([1], 200).sensed.mean() < 1


@pytest.mark.parametrize(
    ("duty", "burst", "length"), [(0.2, 30, 30), (0.9, 10, 10), (0.5, None, 2)]
)
def test_bursts_have_their_duty_and_length(duty, burst, length):
    site = OnAir(build(game(OVEN | {"duty": duty, "burst_slots": burst})), [0])
    on = site.hold([1], 1_000_000).jammed[0]
    assert on.mean() == pytest.approx(duty, abs=0.01)
    assert on.sum() / (on[1:] & ~on[:-1]).sum() == pytest.approx(length, rel=0.05)


def test_long_bursts_can_be_read_from_any_slot():
    table = game(OVEN | {"duty": 0.5, "burst_slots": 3000})
    whole = OnAir(build(table), [0]).hold([1], 60_000).jammed[0]
    site = OnAir(build(table), [0])
    for slot in np.random.default_rng(1).integers(60_000, size=100).tolist():
        assert site.hold([1], start=slot).jammed[0, 0] == whole[slot]


def test_bursts_are_in_their_steady_state_from_the_first_slot():
    table = game(OVEN | {"duty": 0.3, "burst_slots": 1000})
    first = [OnAir(build(table, seed=seed), [0]).hold([1]).jammed[0, 0] for seed in range(400)]
    assert np.mean(first) == pytest.approx(0.3, abs=0.08)


def test_switches_change_the_means_from_their_slot_on():
    medium = build(game(OVEN | {"on": False}), [switch(200, "off"), switch(100, "on")])
    assert [medium.air(slot, [0]).means[0, 1] for slot in (99, 100, 199, 200)] == [0.6, 0, 0, 0.6]
    assert [medium.next_shift(slot) for slot in (0, 100, 200)] == [100, 200, None]
    assert medium.shifts_at(200) == [("channel", "interferer oven switches off")]


def test_sensing_errors_have_their_rates_and_change_nothing_else():
    sites = OnAir(build(GAME | {"false_alarm": 0.1, "miss": 0.3}), [0, 1])
    clear, crowded, silent = (sites.hold(pair, 50_000) for pair in ([0, 1], [0, 0], [SILENT] * 2))
    assert clear.sensed.mean(axis=1) == pytest.approx([0.1, 0.1], abs=0.006)
    assert clear.sensed.all(axis=0).mean() == pytest.approx(0.01, abs=0.002)
    assert (clear.rewards[0] == 800_000).all()
    assert not clear.collided.any()
    assert crowded.sensed.mean(axis=1) == pytest.approx([0.7, 0.7], abs=0.01)
    assert not crowded.rewards.any()
    assert not silent.sensed.any()


def test_a_hit_can_be_missed_too():
    outcome = OnAir(build(game(OVEN) | {"miss": 1}), [0]).hold([1], 100)
    assert outcome.jammed.all()
    assert not outcome.sensed.any()


def test_keys_without_effect_get_a_warning():
    assert build(game(OVEN)).warnings([0]) == []
    assert "is steady" in build(game(OVEN | {"burst_slots": 9})).warnings([0])[0]
    assert "at every site" in build(game(OVEN | {"position": [0, 0]})).warnings([0])[0]


@pytest.mark.parametrize(
    ("table", "events", "message"),
    [
        (game(OVEN, OVEN), [], "channel.interferers: 'oven' appears more than once"),
        (game(OVEN | {"channels": [1]}), [], "interferers[0].channels: there is no channel 1"),
        (game(OVEN | {"duty": 0.9, "burst_slots": 2}), [], "set burst_slots to 10 or more"),
        (game(OVEN), [switch(5, "off", "ovn")], "no interferer 'ovn'; did you mean 'oven'?"),
        (game(OVEN), [switch(5, "on")], "slot 5: interferer 'oven' is already on"),
        (GAME, [{"slot": 5, "action": "move", "site": "0"}], '"geometry" have positions'),
        (GAME | {"miss": 5}, [], "channel.miss: input should be less than or equal to 1"),
    ],
)
def test_mistakes(table, events, message):
    assert message in refusal(table, events)
