"""A policy for an agent that was trained in the environment, and the terms that both share."""

from abc import abstractmethod
from operator import index
from typing import Any

import numpy as np
from numpy.typing import NDArray

from airlink.plan import SILENT, Feedback, Plan
from radio_node.policy import Policy, Schedule

Observation = NDArray[np.float32]

_REWARD, _COLLIDED, _BEACON, _DEMAND, _LAST_ACTION = range(5)


class Agent(Policy):
    """A policy that decides every slot, with the observations and actions of `parallel_env`."""

    @abstractmethod
    def act(self, observation: Observation) -> int:
        """Return a channel's index, or `self.channels` for silence."""

    def run(self) -> Schedule:
        heard = None
        while True:
            action = self.act(observe(heard, self.channels, self.demand))
            try:
                channel = channel_of(action, self.channels)
            except ValueError as error:
                raise ValueError(f"{type(self).__name__}.act: {error}") from None
            heard = yield Plan(channel)


def observe(heard: Feedback | None, channel_count: int, demand: float | None) -> Observation:
    """Build an observation: reward, collision flag, beacon, demand, and the last action one-hot.

    `heard` is None after a beacon, when a radio has no feedback.
    """
    observation = np.zeros(_LAST_ACTION + channel_count + 1, np.float32)
    if demand:
        observation[_DEMAND] = min(demand, 1)
    if heard is None:
        observation[_BEACON] = 1
    else:
        observation[_REWARD], observation[_COLLIDED] = heard.reward, heard.collided
        observation[-1 if heard.channel == SILENT else _LAST_ACTION + heard.channel] = 1
    return observation


def channel_of(action: Any, channel_count: int) -> int:
    """Convert an action to a channel index or SILENT, or raise ValueError."""
    try:
        channel = index(action)
    except TypeError:
        raise ValueError(f"an action is a whole number, not {action!r:.80}") from None
    if not SILENT <= channel <= channel_count:
        raise ValueError(
            f"action {channel} does not exist: use 0 to {channel_count - 1} for a channel, "
            f"or {channel_count} for silence"
        )
    return SILENT if channel == channel_count else channel
