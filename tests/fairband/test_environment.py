import hashlib
import pickle
import re
import subprocess
import sys
from copy import deepcopy
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
import supersuit
from pettingzoo.test import parallel_api_test, parallel_seed_test

import fairband
from channel_broker.radio.radio import Playback
from fairband.scenario.loading import bundled_names

# The 30 agents of `star` would take long, so a test of its own plays a few of them.
BUNDLED = [name for name in bundled_names() if name != "star"]
MEANS = [[0.9, 0.5, 0.2], [0.8, 0.3, 0.4], [0.6, 0.7, 0.1]]
CHURN = {
    "slots": 120,
    "nodes": 2,
    "crash_notice_slots": 5,
    "channel": {"means": MEANS, "false_alarm": 0.1},
    "demands": {"0": 0.25},
    "checks": {"settle_slots": 2, "max_outage_slots": 30},
    "events": [
        {"slot": 20, "action": "crash", "site": 0},
        {"slot": 40, "action": "leave", "site": 1},
        {"slot": 60, "action": "join", "site": 0},
        {"slot": 70, "action": "join", "site": 2},
        {"slot": 90, "action": "leave", "site": 0},
        {"slot": 90, "action": "join", "site": 0},
    ],
}


def model(observation):
    """Every entry of an observation sways it."""
    return int(observation @ np.arange(7, 7 + len(observation)) ** 3) % (len(observation) - 4)


class Wrapped(fairband.Agent):
    def act(self, observation):
        return model(observation)


def episode(env, seed=None, model=model):
    observations, _ = env.reset(seed)
    steps = []
    while env.agents:
        steps.append(env.step({agent: model(observations[agent]) for agent in env.agents}))
        observations = steps[-1][0]
        assert all(env.observation_space(a).contains(o) for a, o in observations.items())
    return steps


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("scenario", [*BUNDLED, CHURN], ids=lambda s: str(s)[:12])
@pytest.mark.slow
def test_pettingzoo_accepts_it(scenario):
    parallel_api_test(fairband.parallel_env(scenario), num_cycles=300)
    parallel_seed_test(lambda: fairband.parallel_env(scenario), num_cycles=20)


@pytest.mark.parametrize("name", BUNDLED)
@pytest.mark.slow
def test_a_seed_gives_one_long_episode_whatever_came_before(name):
    used, fresh = (fairband.parallel_env(name, slots=600) for _ in range(2))

    def played(env, seed):
        rng = np.random.default_rng(0)
        steps = episode(env, seed, lambda seen: model(seen) if seen[0] else rng.integers(4))
        return hashlib.sha256(pickle.dumps(steps)).hexdigest()

    assert played(used, 4) != played(used, None) == played(fresh, 5)


def episodes_of_copies(copies, processes, seed):
    """The first agent's rewards in four episodes of each copy, under SuperSuit."""
    env = fairband.parallel_env({"slots": 60, "channel": {"means": [[0.5, 0.5], [0.5, 0.5]]}})
    env.reset(3)  # as PettingZoo's tutorials do before they make copies
    vector = supersuit.pettingzoo_env_to_vec_env_v1(env)
    vector = supersuit.concat_vec_envs_v1(vector, copies, num_cpus=processes)
    try:
        vector.reset(seed=seed)
        rewards = np.array([vector.step(np.array([0, 1] * copies))[1] for _ in range(240)])
    finally:
        vector.close()
    return [one.tobytes() for one in rewards[:, ::2].T.reshape(4 * copies, 60)]


@pytest.mark.parametrize("seed", [None, 10])
@pytest.mark.parametrize(("copies", "processes"), [(4, 0), (2, 2)])
def test_copies_do_not_replay_each_other(copies, processes, seed):
    assert len(set(episodes_of_copies(copies, processes, seed))) == 4 * copies


def test_seeded_copies_repeat_and_begin_with_the_episode_of_their_seed():
    assert episodes_of_copies(2, 0, 10) == episodes_of_copies(2, 0, 10)
    env = fairband.parallel_env(CHURN)
    assert pickle.dumps(episode(deepcopy(env), 7)) == pickle.dumps(episode(env, 7))


@pytest.mark.parametrize("transport", ["inprocess", "mqtt"])
def test_a_wrapped_agent_plays_the_run_that_its_episode_was(transport):
    env = fairband.parallel_env(CHURN)
    episode(env, 3)
    ours = env.result().summary
    theirs = fairband.run(CHURN, policy=Wrapped, seed=3, transport=transport).summary
    for key in ("digest", "regret", "delivered", "checks", "verdict", "status", "periods"):
        assert ours[key] == theirs[key]


def test_agents_share_a_gateway_as_they_do_in_a_run():
    keys = {"nodes": 6, "traffic.period_slots": 10, "radio.ack_loss": 0.3}
    env = fairband.parallel_env("star", slots=400, overrides=keys)
    parallel_api_test(env, num_cycles=50)
    episode(env, 3)
    ours = env.result().summary
    options = {"slots": 400, "overrides": keys, "seed": 3, "transport": "inprocess"}
    theirs = fairband.run("star", policy=Wrapped, **options).summary
    assert (ours["digest"], ours["gateways"]) == (theirs["digest"], theirs["gateways"])
    assert ours["gateways"][0]["received"] > ours["gateways"][0]["duplicates"] > 0


def test_a_node_that_rejoins_is_a_new_agent():
    env = fairband.parallel_env(CHURN)
    steps = episode(env)
    assert env.possible_agents == ["node-0", "node-0.2", "node-0.3", "node-1", "node-2"]
    assert len(steps) == 100  # the slots from 40 to 60 have nobody

    def when(part):
        return {a: n for n, step in enumerate(steps, 1) for a, yes in step[part].items() if yes}

    assert when(2) == {"node-0": 20, "node-1": 40, "node-0.2": 70}
    assert when(3) == {"node-2": 100, "node-0.3": 100}
    beacons = [n for n, step in enumerate(steps[:39], 1) if step[0]["node-1"][2]]
    assert beacons == [25]


def test_an_agent_observes_nothing_of_the_others():
    seen = []
    for means, others in [(MEANS, 1), ([MEANS[0], [0.1] * 3], 3)]:
        env = fairband.parallel_env({"channel": {"means": means}})
        env.reset()
        step = env.step(dict.fromkeys(env.agents, others) | {"node-0": 0})
        seen.append([np.asarray(part["node-0"]).tolist() for part in step])
    assert seen[0] == seen[1]
    assert seen[0][0] == [pytest.approx(seen[0][1]), 0, 0, 0, 1, 0, 0, 0]


def test_a_site_with_its_own_policy_keeps_it():
    scenario = CHURN | {"policies": {"1": {"name": "selfish-ucb"}, "2": {"name": "random"}}}
    env = fairband.parallel_env(scenario)
    assert env.possible_agents == ["node-0", "node-0.2", "node-0.3"]
    episode(env)
    run = fairband.run(scenario, policy=Wrapped, transport="inprocess")
    assert env.result().summary["digest"] == run.summary["digest"]


@pytest.mark.parametrize(
    ("actions", "words"),
    [
        ({"node-0": 0}, "node-1 has no action"),
        ({"node-0": 0, "node-1": 4}, "node-1: action 4 does not exist"),
        ({"node-0": 0, "node-1": 1.0}, "whole number"),
        ({"node-0": 0, "node-1": 1, "node_7": 1}, "no agent 'node_7'"),
        ([0, 1], "a dict"),
    ],
)
def test_a_bad_step_is_refused_and_costs_no_slot(actions, words):
    env = fairband.parallel_env(CHURN)
    with pytest.raises(fairband.InputError, match="call reset"):
        env.step({})
    env.reset()
    with pytest.raises(fairband.InputError, match=words):
        env.step(actions)
    env.step({"node-0": np.array(0), "node-1": fairband.SILENT})
    assert env.result().slots()["channel"].tolist() == [0, -1]
    assert env.result().summary["verdict"] != "pass"
    assert pickle.loads(pickle.dumps(env)).reset()[0].keys() == {"node-0", "node-1"}


def test_an_episode_does_not_go_on_from_half_a_step(monkeypatch):
    env = fairband.parallel_env(CHURN)
    env.reset()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Playback, "count", Mock(side_effect=KeyboardInterrupt))
        env.step(dict.fromkeys(env.agents, 0))
    for carry_on in (env.result, lambda: env.step(dict.fromkeys(env.agents, 0))):
        with pytest.raises(fairband.InputError, match="interrupted"):
            carry_on()


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.delitem(sys.modules, "fairband.environment", raising=False)
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    with pytest.raises(fairband.InputError, match=r"pip install '\.\[rl]'"):
        fairband.parallel_env("paper-u1")


@pytest.mark.slow
def test_the_examples_learners_beat_random():
    script = Path(__file__).parents[2] / "examples" / "train.py"
    printed = subprocess.check_output([sys.executable, script], text=True)
    rows = re.findall(r"(\S+) +worst node \S+ \((\S+) to (\S+)\)", printed)
    intervals = {name: (float(low), float(high)) for name, low, high in rows}
    assert intervals["Trained"][0] > intervals["random"][1]
