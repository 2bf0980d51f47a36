"""What the engine relies on, checked for every model."""

import numpy as np
import pytest

from airlink.limits import REWARD_SCALE
from airlink.plan import SILENT
from tests.support.channels import CASES, OnAir, build

SITES = [0, 1, 2]

pytestmark = pytest.mark.parametrize("case", CASES)


def on_air(case, sites=SITES):
    return OnAir(build(CASES[case]), sites)


def per_slot(outcome):
    return {name: array.T.tolist() for name, array in outcome._asdict().items()}


def random_channels(slots):
    return np.random.default_rng(5).integers(SILENT, 4, (3, slots))


def test_drawn_rewards_average_to_the_true_means(case):
    sites = on_air(case)
    for first in range(4):
        channels = [(first + site) % 4 for site in SITES]
        outcome = sites.hold(channels, 100_000, start=first * 100_000)
        stated = sites.means(channels) if sites.scene.shared else sites.air.means[SITES, channels]
        batches = outcome.rewards.reshape(3, 100, -1).mean(axis=2) / REWARD_SCALE
        error = batches.std(axis=1, ddof=1) / 10
        assert (np.abs(batches.mean(axis=1) - stated) <= 4.5 * error + 1e-5).all()


def test_a_node_on_its_own_has_the_mean_that_the_air_states(case):
    sites = on_air(case)
    for channel in range(4):
        outcome = sites.hold([SILENT, channel, SILENT], 50_000)
        assert outcome.rewards[1].mean() / REWARD_SCALE == pytest.approx(
            sites.air.means[1, channel], abs=0.03 if "coherence_slots" in CASES[case] else 0.015
        )
        if sites.scene.shared:
            assert sites.means([SILENT, channel, SILENT]).tolist() == [
                0,
                sites.air.means[1, channel],
                0,
            ]


def test_single_slots_equal_a_block(case):
    channels = random_channels(700)
    block = per_slot(on_air(case).play(channels, 40))
    engine = on_air(case).engine(40)
    for offset, column in enumerate(channels.T.tolist()):
        assert engine.play_slot(column) == (block["sensed"][offset], block["rewards"][offset])


def test_blocks_may_be_cut_anywhere_and_asked_for_in_any_order(case):
    channels = random_channels(600)
    whole = per_slot(on_air(case).play(channels))
    sites = on_air(case)
    for start, stop in [(411, 600), (3, 4), (4, 411), (0, 3), (100, 500), (100, 500)]:
        part = per_slot(sites.play(channels[:, start:stop], start))
        assert part == {name: rows[start:stop] for name, rows in whole.items()}


def test_a_site_draws_the_same_whoever_else_is_there(case):
    together = per_slot(on_air(case).hold([SILENT, SILENT, 1], 300))
    alone = per_slot(on_air(case, [2]).hold([1], 300))
    assert alone == {name: [row[2:] for row in rows] for name, rows in together.items()}


def test_rewards_are_whole_millionths_and_lost_slots_earn_nothing(case):
    channels = random_channels(3000)
    outcome = on_air(case).play(channels)
    rewards, silent = outcome.rewards, channels == SILENT
    assert (rewards == np.clip(rewards.round(), 0, REWARD_SCALE)).all()
    assert outcome.collided.any()
    captures = not ("phy" in CASES[case] and "rule" in CASES[case])
    assert not rewards[outcome.collided & captures | silent].any()
    assert not (outcome.sensed | outcome.collided)[silent].any()
    assert not rewards[outcome.jammed].any()
    assert not outcome.jammed[silent].any()


def test_an_empty_network_has_air_too(case):
    assert build(CASES[case]).air(0, []).means.shape == (0, 4)
