"""UCB1 as if the node were alone: a collision is simply a reward of 0. It decides every slot."""

import math

import numpy as np
from pydantic import Field

from airlink.plan import Plan
from radio_node.policy import Parameters, Policy, Schedule

# The bonus may grow by this factor before all ceilings are computed again.
_HEADROOM = 1.0001


class SelfishUcbParameters(Parameters):
    """How much a node explores."""

    exploration: float = Field(
        2.0, ge=0, description="After t slots, V on a channel, its bonus is sqrt(this · ln t / V)."
    )


class SelfishUcb(Policy):
    """A policy that plays the channel with the best UCB1 index, as if it were alone."""

    Parameters = SelfishUcbParameters
    params: SelfishUcbParameters

    def __init__(
        self, channels: int, rng: np.random.Generator, params: SelfishUcbParameters
    ) -> None:
        super().__init__(channels, rng, params)
        # Ties go to the first in this order. With one order for all, nodes would collide for ever.
        self._order: list[int] = rng.permutation(channels).tolist()
        self._slots = 0
        self._visits = [0] * channels
        self._reward_sums = [0.0] * channels
        self._means = [math.inf] * channels
        self._widths = [0.0] * channels

    def run(self) -> Schedule:
        visits, sums, means, widths = self._visits, self._reward_sums, self._means, self._widths
        exploration, plans = self.params.exploration, [Plan(channel) for channel in self._order]
        # While the bonus is under `cap`, no index is above its ceiling, and most need no look.
        arm, cap, rival, ceilings = 0, -1.0, math.inf, list(means)
        while True:
            bonus = math.sqrt(exploration * math.log(self._slots + 1))
            if bonus > cap:
                cap, rival = bonus * _HEADROOM, math.inf
                ceilings = [mean + cap * width for mean, width in zip(means, widths, strict=True)]
            if (index := means[arm] + bonus * widths[arm]) <= rival:
                ceilings[arm] = means[arm] + cap * widths[arm]
                near = [other for other, ceiling in enumerate(ceilings) if ceiling >= index]
                arm = max(near, key=lambda other: means[other] + bonus * widths[other])
                ceilings[arm] = -math.inf
                rival = max(ceilings)
            heard = yield plans[arm]
            if heard.sent:
                self._slots += 1
                visits[arm] += 1
                sums[arm] += heard.reward
                means[arm], widths[arm] = sums[arm] / visits[arm], visits[arm] ** -0.5
