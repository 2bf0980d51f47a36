"""Randomized selfish KL-UCB, of Trinh and Combes (arXiv 2102.10200). It decides every slot.

A collision is a reward of 0. In slot t a node plays the channel with the largest KL-UCB index plus
a fresh standard normal over t. The indexes use ln t as of the last time that t had grown by 1%.

Only slots with a transmission count. A radio that holds packets back is given plans that are long
enough for the wanted transmissions, on average.
"""

import math

import numpy as np

from airlink.plan import Plan
from radio_node.policy import Parameters, Policy, Schedule

_GROWTH = 1.01
_BEYOND_CHANCE = 12  # two standard normals differ by more about once in 10^17 slots


class SelfishKlUcb(Policy):
    """A policy that plays the channel with the best KL-UCB index, as if it were alone."""

    def __init__(self, channels: int, rng: np.random.Generator, params: Parameters) -> None:
        super().__init__(channels, rng, params)
        self._slot = 1
        self._idle_slots = 0  # in which the radio had no packet or no receiver
        self._visits = [0] * channels
        self._reward_sums = [0.0] * channels
        self._normals: list[float] = []

    def run(self) -> Schedule:
        visits, sums = self._visits, self._reward_sums
        plans = [Plan(channel) for channel in range(self.channels)]
        while True:
            level, until = math.log(self._slot), self._slot * _GROWTH
            indexes = [kl_index(*arm, level) for arm in zip(sums, visits, strict=True)]
            while self._slot < until:
                channel, slots = self._choose(indexes)
                plan, repeats = plans[channel], min(slots, math.ceil(until - self._slot))
                if self._idle_slots:
                    slots = round(repeats * (1 + self._idle_slots / self._slot))
                    plan, repeats = Plan(channel, slots, stop_on_collision=repeats == 1), 1
                for _ in range(repeats):
                    heard = yield plan
                    self._idle_slots += heard.slots - heard.sent - heard.missed
                    self._slot += heard.sent
                    visits[channel] += heard.sent
                    sums[channel] += heard.reward
                indexes[channel] = kl_index(sums[channel], visits[channel], level)

    def _choose(self, indexes: list[float]) -> tuple[int, int]:
        """Return a channel, and for how many slots it stays the choice whatever they bring."""
        *_, second, best = sorted([0, *indexes])
        rival = second + _BEYOND_CHANCE / self._slot
        if best <= rival:
            near = best - _BEYOND_CHANCE / self._slot
            return max(
                (index + self._normal() / self._slot, channel)
                for channel, index in enumerate(indexes)
                if index >= near
            )[1], 1
        channel = indexes.index(best)
        # By convexity, k more slots leave at least n / (n + k) of an index that rests on n.
        return channel, 1 + int(self._visits[channel] * (best / rival - 1))

    def _normal(self) -> float:
        if not self._normals:
            self._normals = self.rng.standard_normal(256).tolist()
        return self._normals.pop()


def kl_index(reward_sum: float, visits: int, level: float) -> float:
    """The largest q with visits · kl(mean, q) ≤ level, by Newton's method from above."""
    if reward_sum >= visits:
        return 1.0
    mean, room = reward_sum / visits, level / visits
    if not (mean and room):
        return max(mean, -math.expm1(-room))
    rest = 1 - mean
    cross = room - mean * math.log(mean) - rest * math.log(rest)
    q = min(mean + math.sqrt(room / 2), 1 - math.exp(-cross / rest))
    while q < 1:
        excess = -mean * math.log(q) - rest * math.log(1 - q) - cross
        step = excess * q * (1 - q) / (q - mean)
        q -= step
        if step < 1e-7:
            break
    return q
