"""Trains independent Q-learners with numpy alone, then sweeps them beside the bundled policies.

Each learner sees only its own last slot, and learns when to stay and when to hop at random.
Run it as `python examples/train.py [SCENARIO]`, with the extra `rl` installed.
"""

import sys
from collections import defaultdict

import numpy as np

import fairband

LEVELS = 5  # of reward; one more state stands for a collision or a restart
STAY, HOP = 0, 1
RATE, DISCOUNT, EXPLORATION = 0.02, 0.9, 0.05


def state_of(observation):
    reward, collided, beacon = observation[:3]
    return LEVELS if collided or beacon else min(int(reward * LEVELS), LEVELS - 1)


def choose(row, rng):
    """Also once trained: two nodes that both insist on a channel would never part."""
    return rng.integers(2) if rng.random() < EXPLORATION else row.argmax()


def action_of(choice, observation, rng):
    last_action = observation[4:-1]
    stays = choice == STAY and last_action.any()
    return last_action.argmax() if stays else rng.integers(len(last_action))


def train(scenario, episodes=30, slots=1000):
    env, rng = fairband.parallel_env(scenario, slots=slots), np.random.default_rng(0)
    tables = defaultdict(lambda: np.zeros((LEVELS + 1, 2)))
    for episode in range(episodes):
        seen, _ = env.reset(seed=1000 + episode)  # not the seeds that will judge them
        while env.agents:
            rows = {agent: tables[agent][state_of(seen[agent])] for agent in env.agents}
            choices = {agent: choose(row, rng) for agent, row in rows.items()}
            actions = {agent: action_of(choices[agent], seen[agent], rng) for agent in rows}
            seen, rewards, *_ = env.step(actions)
            for agent, row in rows.items():
                target = rewards[agent] + DISCOUNT * tables[agent][state_of(seen[agent])].max()
                row[choices[agent]] += RATE * (target - row[choices[agent]])
    return list(tables.values())


def as_policy(tables):
    class Trained(fairband.Agent):
        table = None

        def act(self, observation):
            if self.table is None:  # a node is not told its site, so it takes any learner's table
                self.table = tables[self.rng.integers(len(tables))]
            choice = choose(self.table[state_of(observation)], self.rng)
            return action_of(choice, observation, self.rng)

    return Trained


if __name__ == "__main__":
    scenario = sys.argv[1] if len(sys.argv) > 1 else "paper-u1"
    policies = [as_policy(train(scenario)), "random", "my-fair-bandit", "signalling"]
    sweep = fairband.sweep(scenario, seeds=10, slots=20_000, policies=policies)
    for name, entry in sweep["policies"].items():
        low, high = entry["delivered_worst_interval"]
        print(f"{name:15} worst node {entry['delivered_worst_mean']:.3f} ({low:.3f} to {high:.3f})")
