"""The game as a PettingZoo environment: a step is one slot, and an agent one stay of a node.

PettingZoo lets no agent return, so a node that joins a site again is a new agent. Slots in which
no agent is on air pass within the step before them.
"""

import secrets
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, Space
from pettingzoo import ParallelEnv

from airlink.errors import InputError
from airlink.limits import MAX_SLOT
from channel_broker.game.script import node_name
from fairband.result import Result, result_of
from fairband.runs.launch.direct import DirectRun, Node
from fairband.runs.launch.node_orders import scripted_nodes
from fairband.runs.recording import Recording
from fairband.scenario.loading import Loaded
from fairband.scenario.model import FULL_SPEED
from radio_node import builds
from radio_node.agent import Observation, channel_of, observe
from radio_node.registry import read_parameters

Observations = dict[str, Observation]
Infos = dict[str, dict[str, Any]]  # always empty: a radio learns nothing more
Step = tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]

_NO_EPISODE = "the episode has not begun, has ended, or was interrupted in a step: call reset()"
_NO_DRIFT = "In an environment all agents step together, so radio.drift_ppm was not played."


class Environment(ParallelEnv):  # type: ignore[misc]
    """A PettingZoo parallel environment, whose agents take the place of `[policy]`.

    A site with a policy of its own runs that policy, and is no agent.
    """

    metadata = {"name": "fairband_v0", "render_modes": []}  # noqa: RUF012
    render_mode = None
    _is_copy = False

    def __init__(self, loaded: Loaded) -> None:
        if (radio := loaded.scenario.radio).drift_ppm:
            steady = {"radio": radio.model_copy(update={"drift_ppm": 0})}
            scenario, notes = loaded.scenario.model_copy(update=steady), [*loaded.notes, _NO_DRIFT]
            loaded = replace(loaded, scenario=scenario, notes=notes)
        medium, script = loaded.stage()
        own = loaded.scenario.policies
        for policy in own.values():
            read_parameters(loaded.policy_class(policy.name), policy.params, "policies")
        self._steered = {n for n, name in enumerate(medium.site_names) if name not in own}
        places = sorted(
            (site, before) for _, site, before in scripted_nodes(script) if site in self._steered
        )
        self.possible_agents = [node_name(*place) for place in places]
        if not self.possible_agents:
            raise InputError("every site has a policy of its own, which leaves none for an agent")
        self.agents: list[str] = []
        self._channel_count = channels = len(medium.channel_numbers)
        shape = observe(None, channels, None).shape
        self.observation_spaces = {a: Box(0, 1, shape, np.float32) for a in self.possible_agents}
        self.action_spaces = {a: Discrete(channels + 1) for a in self.possible_agents}
        self._loaded, self._built = loaded, builds.current
        self._next_seed: int | None = loaded.scenario.seed
        self._episode: tuple[DirectRun, Recording] | None = None

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[np.int64]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        """Begin an episode.

        Without a seed, episodes count up from the scenario's, or from the last one given. A copy
        draws its seeds instead, so that it does not replay the episodes of other copies.
        """
        if seed is None:
            seed = secrets.randbelow(MAX_SLOT + 1) if self._next_seed is None else self._next_seed
        if not (isinstance(seed, Integral) and 0 <= seed <= MAX_SLOT):
            raise InputError(f"a seed is a whole number from 0 to {MAX_SLOT}, not {seed!r:.60}")
        self._next_seed = self._seed_after(int(seed))
        changes = FULL_SPEED | {"seed": int(seed)}
        scenario = self._loaded.scenario.with_slot_length(self._loaded.scenario.slot_ms)
        loaded = replace(self._loaded, scenario=scenario.model_copy(update=changes))
        recording = Recording(loaded.scenario)
        run = DirectRun(loaded, on_record=recording.add, steered=self._steered)
        if self._episode:
            self._episode[0].close()
        self._episode = None
        nodes = self._play_until_agents_decide(run)
        self._episode = run, recording
        return self._observe(run, nodes), {agent: {} for agent in self.agents}

    def step(self, actions: Mapping[str, Any]) -> Step:
        """Play one slot, with an action for every agent."""
        if not (self._episode and self.agents):
            raise InputError(_NO_EPISODE)
        channels = self._channels(actions)
        episode, self._episode = self._episode, None  # Ctrl-C could leave half a slot played
        run = episode[0]
        for node in run.game.players:
            if node.steered:
                run.give(node, channels[node.node])
        played = {node: heard for node, heard in run.advance() if node.steered}
        terminated = {node.node: node not in run.game.players for node in played}
        nodes = self._play_until_agents_decide(run)
        everyone = [*played, *(node for node in nodes if node not in played)]
        over, self._episode = bool(run.game.state.ending), episode
        return (
            self._observe(run, everyone),
            {n.node: played[n].reward if n in played else 0.0 for n in everyone},
            {n.node: terminated.get(n.node, False) for n in everyone},
            {n.node: over and not terminated[n.node] for n in everyone},
            {n.node: {} for n in everyone},
        )

    def result(self) -> Result:
        """The episode so far, as `fairband.run` would return it."""
        if not self._episode:
            raise InputError(_NO_EPISODE)
        (run, recording), self._episode = self._episode, None
        result = result_of(run.analysis(), None, recording)
        self._episode = run, recording
        return result

    def __getstate__(self) -> dict[str, Any]:
        """Leave the episode out of a copy, as PettingZoo's own environments do.

        The next seed is left out too. Copies may be made in forked processes, where nothing but
        the system's entropy tells them apart.
        """
        return vars(self) | {"_episode": None, "agents": [], "_next_seed": None, "_is_copy": True}

    def _seed_after(self, seed: int) -> int:
        """The next episode's seed. Vector wrappers seed copies with s, s + 1 and so on."""
        if self._is_copy:
            return int(np.random.default_rng(seed).integers(MAX_SLOT + 1))
        return (seed + 1) % (MAX_SLOT + 1)

    def _channels(self, actions: Mapping[str, Any]) -> dict[str, int]:
        """Check all actions, and return each agent's channel. Ended agents are ignored."""
        if not isinstance(actions, Mapping):
            raise InputError("step takes a dict of actions, by agent")
        for stranger in actions.keys() - self.action_spaces.keys():
            raise InputError(f"there is no agent {stranger!r}")
        channels = {}
        for agent in self.agents:
            if agent not in actions:
                raise InputError(f"{agent} has no action; for silence, give {self._channel_count}")
            try:
                channels[agent] = channel_of(actions[agent], self._channel_count)
            except ValueError as error:
                raise InputError(f"{agent}: {error}") from None
        return channels

    def _play_until_agents_decide(self, run: DirectRun) -> list[Node]:
        """Play on until an agent is on air or the run ends, and return the agents' nodes."""
        builds.share(self._built, {})  # a later call of the API may have compiled an edited file
        game = run.game
        while True:
            run.prepare()
            nodes = [] if game.state.ending else [node for node in game.players if node.steered]
            if nodes or game.state.ending:
                self.agents = [node.node for node in nodes]
                return nodes
            to_come = game.script.reserved(game.state.slot) & self._steered
            if game.settings.slots == "endless" and not to_come:
                game.end("interrupted", None, {})
            else:
                run.advance()

    def _observe(self, run: DirectRun, nodes: list[Node]) -> Observations:
        channels, demand_at = self._channel_count, run.game.demand_at
        return {node.node: observe(node.heard, channels, demand_at(node.site)) for node in nodes}
