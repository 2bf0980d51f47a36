"""Communication-free learning, of Leith and Clifford (2006). It seeks any channel without a flag.

A node draws its channel from a vector of chances. A success puts all of the chance on that channel.
A failure multiplies every chance by 1 − b, and shares b among the other channels.
"""

import math
from collections import deque

import numpy as np
from pydantic import Field

from airlink.limits import MAX_SLOT
from airlink.plan import Plan
from radio_node.policy import Parameters, Policy, Schedule

# This / b failures are kept, since a draw of 53 bits cannot reach an older one.
_FAILURES_KEPT_TIMES_B = 40
# After so many successes, one plan that waits for a failure is cheaper to play.
_LONG_RUN_SLOTS = 64


class CflParameters(Parameters):
    """The one parameter of communication-free learning."""

    b: float = Field(0.1, ge=0.001, lt=1, description="The share of chance that a failure moves.")


class Cfl(Policy):
    """The policy `cfl`, which keeps a channel until it collides there."""

    Parameters = CflParameters
    params: CflParameters

    def __init__(self, channels: int, rng: np.random.Generator, params: CflParameters) -> None:
        super().__init__(channels, rng, params)
        self._succeeded: int | None = None  # the channel of the latest success
        # The channels that have failed since that success.
        self._failed: deque[int] = deque(maxlen=math.ceil(_FAILURES_KEPT_TIMES_B / params.b))
        self._numbers: list[float] = []

    def run(self) -> Schedule:
        plans, successes = [Plan(channel) for channel in range(self.channels)], 0
        channel, held_back = self._draw(), False
        while True:
            if held_back or successes >= _LONG_RUN_SLOTS:
                heard = yield Plan(channel, MAX_SLOT, stop_on_collision=True)
            else:
                heard = yield plans[channel]
                held_back = not (heard.sent or heard.missed)  # it had no packet or no receiver
            if heard.sent > heard.collisions:
                self._failed.clear()
                self._succeeded, successes = channel, successes + 1
            if heard.collided:
                self._failed.append(channel)
                channel, successes = self._draw(), 0

    def _draw(self) -> int:
        """Draw a channel from the vector of chances, without building the vector.

        The vector is a mixture: b of it comes from the last failure, b (1 − b) from the one before,
        and so on.
        """
        back = int(math.log(1 - self._uniform(), 1 - self.params.b))
        if back < len(self._failed):
            others = self.channels - 1
            return (self._failed[~back] + 1 + int(self._uniform() * others)) % self.channels
        return int(self._uniform() * self.channels) if self._succeeded is None else self._succeeded

    def _uniform(self) -> float:
        if not self._numbers:
            self._numbers = self.rng.random(256).tolist()
        return self._numbers.pop()
