"""The engine, the pieces and the monitor's sums, held against a plain slot-by-slot loop."""

import hashlib
import itertools
import struct
from functools import partial
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from airlink.plan import SILENT, Plan
from channel_broker.draws import Stream, generator
from fairband.runs.launch.direct import DirectRun
from fairband.runs.launch.messages import MessageRun
from radio_node.policy import Policy
from tests.support.bench import scenario

NOISE = 0.05
DRIVERS = {"direct": DirectRun, "wired": MessageRun, "per-slot": partial(MessageRun, per_slot=True)}


def plain_loop(means, scripts, slots, seed):
    """Each node's feedback, and each slot's (channel, collided) for every node."""
    uniforms = [generator(seed, Stream.REWARD, n).random(slots) for n in range(len(means))]
    plans = [itertools.cycle(script) for script in scripts]
    current = [next(plan) for plan in plans]
    cursors, seen = [0] * len(means), [[] for _ in means]
    feedback, history = [[] for _ in means], []
    for slot in range(slots):
        lists = [[p.channels] if isinstance(p.channels, int) else p.channels for p in current]
        channels = [one[c % len(one)] for one, c in zip(lists, cursors, strict=True)]
        collided = [c != SILENT and channels.count(c) > 1 for c in channels]
        history.append(list(zip(channels, collided, strict=True)))
        for n, (plan, channel, lost) in enumerate(zip(current, channels, collided, strict=True)):
            reward = 0.0
            if channel != SILENT and not lost:
                reward = means[n][channel] + NOISE * (2 * uniforms[n][slot] - 1)
            seen[n].append((channel, reward, lost))
            cursors[n] += plan.step == "slot" or lost
            if len(seen[n]) == plan.slots or (lost and plan.stop_on_collision):
                if slot + 1 < slots:  # the run's last slot is not reported to nodes
                    feedback[n].append((plan, seen[n]))
                current[n], cursors[n], seen[n] = next(plans[n]), 0, []
    return feedback, history


def through_the_engine(means, scripts, slots, seed, driver):
    feedback = [[] for _ in means]
    sites = iter(range(len(means)))

    class Scripted(Policy):
        def run(self):
            site = next(sites)  # both drivers start nodes in order of site
            for plan in itertools.cycle(scripts[site]):
                feedback[site].append((yield plan))

    with mock.patch("radio_node.policies.random_access.RandomAccess", Scripted):
        loaded = scenario(means, slots=slots, seed=seed, policy={"name": "random"})
        return feedback, DRIVERS[driver](loaded).play()


def documented_digest(history):
    digest, states = hashlib.sha256(), {}
    for slot, row in enumerate(history):
        for site, (channel, collided) in enumerate(row):
            state = 2 * (channel + 2) + collided
            if states.get(site) != state:
                states[site] = state
                digest.update(struct.pack("<3q", slot, site, state))
    digest.update(struct.pack("<q", len(history)))
    return digest.hexdigest()


def hold_against(node_expected, node_heard):
    for (plan, seen), feedback in zip(node_expected, node_heard, strict=True):
        channels, rewards, collided = map(list, zip(*seen, strict=True))
        assert (feedback.slots, feedback.collisions) == (len(seen), sum(collided))
        assert (feedback.channel, feedback.collided) == (channels[-1], collided[-1])
        assert feedback.reward == pytest.approx(sum(rewards), abs=6e-7 * len(seen))
        if plan.feedback == "slots":
            assert feedback.each.channels.tolist() == channels
            assert feedback.each.collided.tolist() == collided
            assert np.allclose(feedback.each.rewards, rewards, rtol=0, atol=6e-7)


def compare(scripts, channel_count, slots, seed, driver):
    means = np.random.default_rng(seed).uniform(0.1, 0.9, (len(scripts), channel_count)).tolist()
    expected, history = plain_loop(means, scripts, slots, seed)
    heard, analysis = through_the_engine(means, scripts, slots, seed, driver)
    for node_expected, node_heard in zip(expected, heard, strict=True):
        hold_against(node_expected, node_heard)
    summary = analysis.summary()
    utility = np.array(
        [
            [0 if lost or c == SILENT else means[n][c] for n, (c, lost) in enumerate(row)]
            for row in history
        ]
    )
    regret = np.cumsum(summary["gamma_star"] - utility.min(axis=1))
    points = analysis.timeline.points()
    assert summary["digest"] == documented_digest(history)
    assert summary["regret"] == pytest.approx(regret[-1], abs=1e-4)
    assert np.allclose(points.regret, regret[points.slots - 1], atol=1e-4)
    assert np.allclose(points.utility, utility.cumsum(axis=0)[points.slots - 1], atol=1e-4)
    assert points.channels.tolist() == [[c for c, _ in history[s - 1]] for s in points.slots]
    for n, node in enumerate(summary["nodes"]):
        assert node["collision_rate"] == sum(row[n][1] for row in history) / slots
        assert node["mean"] == pytest.approx(utility[-1, n], abs=1e-9)


@st.composite
def games(draw):
    channel_count = draw(st.integers(1, 5))
    plan = st.builds(
        Plan,
        channels=st.lists(st.integers(SILENT, channel_count - 1), min_size=1, max_size=8),
        slots=st.integers(1, 4) | st.integers(5, 150),
        step=st.sampled_from(["slot", "collision"]),
        stop_on_collision=st.sampled_from([False, False, True]),
        feedback=st.sampled_from(["totals", "slots"]),
    )
    return draw(
        st.lists(st.lists(plan, min_size=1, max_size=4), min_size=1, max_size=5)
    ), channel_count


@settings(max_examples=200)
@given(games(), st.integers(1, 300), st.integers(0, 1000), st.sampled_from(list(DRIVERS)))
@pytest.mark.slow
def test_random_plans_play_as_in_a_plain_loop(game, slots, seed, driver):
    compare(*game, slots, seed, driver)


@given(st.lists(st.lists(st.integers(SILENT, 2), min_size=1, max_size=9), min_size=1, max_size=4))
def test_single_slots_play_as_in_a_plain_loop(choices):
    compare([[Plan(channel) for channel in script] for script in choices], 3, 30, 1, "direct")


@pytest.mark.parametrize(("seed", "driver"), [(0, "direct"), (1, "wired"), (2, "wired")])
def test_plans_longer_than_a_message_play_as_in_a_plain_loop(seed, driver):
    rng = np.random.default_rng(seed)

    def plan():
        return Plan(
            rng.integers(SILENT, 4, size=rng.choice([1, 3, 4096, 4097, 9000])).tolist(),
            int(rng.choice([4096, 4097, 11_000])),
            step=str(rng.choice(["slot", "collision"])),
            feedback=str(rng.choice(["totals", "slots"])),
        )

    compare([[plan() for _ in range(3)] for _ in range(5)], 4, 25_001, seed, driver)
