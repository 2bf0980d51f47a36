"""What the engine relies on, checked for every model."""

import numpy as np
import pytest

from airlink.limits import REWARD_SCALE
from airlink.plan import SILENT
from tests.support.channels import CASES, build, hold

SITES = [0, 1, 2]
FIELDS = ("collided", "sensed", "rewards", "jammed", "means")

pytestmark = pytest.mark.parametrize("case", CASES)


def air_of(case, sites=SITES, seed=1):
    return build(CASES[case], seed=seed).air(0, sites)


def per_slot(outcome):
    shape = outcome.rewards.shape
    arrays = {name: getattr(outcome, name) for name in FIELDS}
    return {
        name: np.broadcast_to(array, shape).T.tolist()
        for name, array in arrays.items()
        if array is not None
    }


def random_channels(slots):
    return np.random.default_rng(5).integers(SILENT, 4, (3, slots))


def test_drawn_rewards_average_to_the_true_means(case):
    air = air_of(case)
    for first in range(4):
        channels = [(first + site) % 4 for site in SITES]
        outcome = hold(air, channels, 100_000, start=first * 100_000)
        stated = air.means[SITES, channels] if outcome.means is None else outcome.means[:, 0]
        batches = outcome.rewards.reshape(3, 100, -1).mean(axis=2) / REWARD_SCALE
        error = batches.std(axis=1, ddof=1) / 10
        assert (np.abs(batches.mean(axis=1) - stated) <= 4.5 * error + 1e-5).all()


def test_a_node_on_its_own_has_the_mean_that_the_air_states(case):
    air = air_of(case)
    for channel in range(4):
        outcome = hold(air, [SILENT, channel, SILENT], 50_000)
        assert outcome.rewards[1].mean() / REWARD_SCALE == pytest.approx(
            air.means[1, channel], abs=0.03 if "coherence_slots" in CASES[case] else 0.015
        )
        if outcome.means is not None:
            assert outcome.means[:, 0].tolist() == [0, air.means[1, channel], 0]


def test_single_slots_equal_a_block(case):
    channels = random_channels(700)
    block = per_slot(air_of(case).resolve(40, 700, channels))
    air = air_of(case)
    for offset, column in enumerate(channels.T.tolist()):
        assert air.sense_slot(40 + offset, column) == block["sensed"][offset]
        single = air.resolve_slot(40 + offset, column)
        assert single == (block["sensed"][offset], block["rewards"][offset])


def test_blocks_may_be_cut_anywhere_and_asked_for_in_any_order(case):
    channels = random_channels(600)
    whole = per_slot(air_of(case).resolve(0, 600, channels))
    air = air_of(case)
    for start, stop in [(411, 600), (3, 4), (4, 411), (0, 3), (100, 500), (100, 500)]:
        part = per_slot(air.resolve(start, stop - start, channels[:, start:stop]))
        assert part == {name: rows[start:stop] for name, rows in whole.items()}


def test_one_column_stands_for_every_slot(case):
    air = air_of(case)
    for column in random_channels(12).T:
        held = hold(air, column, 200)
        assert per_slot(held) == per_slot(air.resolve(0, 200, np.tile(column, (200, 1)).T))
        assert held.collided.shape == (3, 1)
        assert not air.steady or held.sensed.shape == (3, 1)


def test_a_site_draws_the_same_whoever_else_is_there(case):
    together = per_slot(hold(air_of(case), [SILENT, SILENT, 1], 300))
    alone = per_slot(hold(air_of(case, [2]), [1], 300))
    assert alone == {name: [row[2:] for row in rows] for name, rows in together.items()}


def test_rewards_are_whole_millionths_and_lost_slots_earn_nothing(case):
    channels = random_channels(3000)
    outcome = air_of(case).resolve(0, 3000, channels)
    rewards, silent = outcome.rewards, channels == SILENT
    assert (rewards == np.clip(rewards.round(), 0, REWARD_SCALE)).all()
    assert outcome.collided.any()
    captures = not ("phy" in CASES[case] and "rule" in CASES[case])
    assert not rewards[outcome.collided & captures | silent].any()
    assert not (outcome.sensed | outcome.collided)[silent].any()
    if outcome.jammed is not None:
        assert not rewards[outcome.jammed].any()
        assert not outcome.jammed[silent].any()


def test_an_empty_network_has_air_too(case):
    air = air_of(case, [])
    assert air.means.shape == (0, 4)
    assert hold(air, [], 5).rewards.shape == (0, 5)
    assert air.resolve_slot(0, [])[1] == air.sense_slot(0, []) == []
