"""What a node learns about its channels by playing them at random."""

from collections.abc import Generator

import numpy as np
from numpy.typing import NDArray

from airlink.plan import SILENT, Feedback, Plan


class Estimates:
    """The mean reward of each channel, from the slots without a collision."""

    def __init__(self, channels: int) -> None:
        self.visits = np.zeros(channels)  # slots without a collision
        self._reward_sums = np.zeros(channels)

    @property
    def means(self) -> NDArray[np.float64]:
        """The estimated means, with 0 for a channel that was never sampled."""
        return self._reward_sums / np.maximum(self.visits, 1)

    def explore(
        self, rng: np.random.Generator, slots: int, *, probe: bool = False
    ) -> Generator[Plan, Feedback, Feedback]:
        """Play random channels for `slots` slots, learn from them, and return the feedback."""
        channels = len(self.visits)
        feedback = yield Plan(
            rng.integers(channels, size=slots), slots, feedback="slots", probe=probe
        )
        heard = feedback.each
        clear = ~heard.collided & (heard.channels != SILENT)
        visited = heard.channels[clear]
        self.visits += np.bincount(visited, minlength=channels)
        self._reward_sums += np.bincount(visited, heard.rewards[clear], channels)
        return feedback
