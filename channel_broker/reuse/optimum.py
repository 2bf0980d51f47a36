"""γ* with sharing and leakage: the fixed assignment whose worst node gets most.

A node's mean only falls as other nodes get louder, so a target becomes a tolerance: the most power
that each node can bear on each channel. `packing` tries to fit everyone within those, and this
file moves the target. The problem contains graph colouring, so the work is bounded. It is counted
in steps and never in seconds, which gives the same answer on every machine.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from airlink.records import Optimum
from channel_broker.channels.air import MEAN_DECIMALS, Floats, Ints
from channel_broker.channels.physics.sinr import SinrAir
from channel_broker.reuse.packing import ChannelPacker, StepBudget

_TOTAL_STEPS = 30_000  # under two seconds
_STEPS_FOR_A_TARGET = 600
_TARGET_BISECTIONS = 10
_BOUND_BISECTIONS = 8
_MEAN_RESOLUTION = 10.0**-MEAN_DECIMALS
_MOST_ENUMERATED_PAIRS = 2**19  # assignments × senders × receivers
_MOST_CLIMBED_CELLS = 2**21


class SearchResult(NamedTuple):
    """The best assignment that a search found, and an upper bound on any other."""

    channels: Ints
    worst: float  # the lowest mean, over its node's weight
    bound: float  # equal to `worst` once that is proved the best
    steps: float  # that it took


def fairest(air: SinrAir) -> Optimum:
    """Return the max-min assignment that was found, with the best sum that keeps its minimum."""
    found = search(air, np.ones(len(air.means)))
    channels = richest(air, found.channels, found.worst)
    means = _means(air, channels[:, None])[:, 0]
    return Optimum(channels.tolist(), means.tolist(), max(found.bound, float(means.min())))


def search(air: SinrAir, weights: Floats, enough: float = np.inf) -> SearchResult:
    """Search for the assignment with the highest min(mean / weight), or until that is `enough`.

    It bisects on the target, then improves on the best assignment while steps are left, and last
    spends a reserve of steps on lowering the bound.
    """
    state = _MaxMinSearch(air, weights)
    ceiling = state.bound  # targets from here up are impossible, or too hard
    for _ in range(_TARGET_BISECTIONS):
        target = (state.worst + ceiling) / 2
        if min(ceiling, enough) > state.worst and not state.reach(target, _STEPS_FOR_A_TARGET):
            ceiling = target
    reserve = _BOUND_BISECTIONS * _STEPS_FOR_A_TARGET
    while min(state.bound, enough) > state.worst and state.improve(state.budget.left - reserve):
        pass
    hard = state.worst
    for _ in range(_BOUND_BISECTIONS):
        target = (max(hard, state.worst) + state.bound) / 2
        if min(state.bound, enough) > state.worst and not state.refute(target, _STEPS_FOR_A_TARGET):
            hard = target
    bound = max(state.worst, round(state.bound, MEAN_DECIMALS))
    return SearchResult(state.channels, state.worst, bound, _TOTAL_STEPS - state.budget.left)


class _MaxMinSearch:
    """The state of a search: the best assignment so far, and the lowest upper bound so far."""

    def __init__(self, air: SinrAir, weights: Floats) -> None:
        self._air = air
        self._weights = weights
        self._packer = ChannelPacker(air.from_nodes, air.leakage)
        self.budget = StepBudget(_TOTAL_STEPS)
        self.worst = -1.0
        self.bound = float((air.means.round(MEAN_DECIMALS).max(axis=1) / weights).min())
        self._offer(_spread(air.means / weights[:, None]))

    def reach(self, target: float, steps: int) -> bool:
        """Try to give every node `target`, and return whether a better assignment came of it."""
        outcome = self._try(target * self._weights, steps, repair=True)
        if outcome is False:
            self.bound = min(self.bound, target)
        return bool(outcome)

    def improve(self, steps: float) -> bool:
        """Try to beat the best assignment by any margin, and return whether that worked."""
        outcome = self._try(
            self.worst * self._weights + 0.75 * _MEAN_RESOLUTION, steps, repair=True
        )
        if outcome is False:
            self.bound = self.worst
        return bool(outcome)

    def refute(self, target: float, steps: int) -> bool:
        """Try to prove `target` impossible, and return whether that worked."""
        if self._try(target * self._weights, steps, repair=False) is not False:
            return False
        self.bound = target
        return True

    def _try(self, needs: Floats, steps: float, *, repair: bool) -> bool | None:
        """True for a better assignment, False if none meets these needs, None if undecided."""
        with self.budget.part(steps) as part:
            start = self.channels if repair else None
            fit = self._packer.fit(_tolerances(self._air, needs), start, part)
        return fit if fit is None or fit is False else self._offer(fit) or None

    def _offer(self, channels: Ints) -> bool:
        """Keep this assignment if it is the best so far, and return whether it is."""
        worst = float((_means(self._air, channels[:, None])[:, 0] / self._weights).min())
        if worst <= self.worst:
            return False
        self.channels, self.worst = channels, worst
        return True


def _means(air: SinrAir, assignments: Ints) -> Floats:
    return air.means_of(assignments).round(MEAN_DECIMALS)


def _tolerances(air: SinrAir, needs: Floats) -> Floats:
    """The most power from other nodes under which each mean is enough, or -1.

    Positive floats are ordered as their bits are, so halving those finds it exactly.
    """
    bearable = np.zeros(air.means.shape, np.int64)
    too_much = (2 * air.from_nodes.sum(axis=0) + 1).view(np.int64)
    while (too_much - bearable).max() > 1:
        middle = bearable + (too_much - bearable) // 2
        enough = air.means_under(middle.view(np.float64)) >= needs[:, None]
        bearable, too_much = np.where(enough, middle, bearable), np.where(enough, too_much, middle)
    return np.where(air.means >= needs[:, None], bearable.view(np.float64), -1)


def _spread(values: Floats) -> Ints:
    """Return a first assignment, which spreads the nodes evenly and serves the weakest first."""
    nodes, count = values.shape
    cost = np.rint(1e3 / (values.round(6) + 1e-2) ** 4)
    channels: Ints = linear_sum_assignment(np.tile(cost, -(-nodes // count)))[1] % count
    return channels


def richest(air: SinrAir, start: Ints, floor: float) -> Ints:
    """Return the assignment with the best sum of means that leaves every node `floor`.

    It is exact if `is_small`, and otherwise a local optimum reached from `start`.
    """
    nodes, count = air.means.shape
    if is_small(air):
        every = np.arange(count**nodes) // count ** np.arange(nodes)[::-1, None] % count
        best: Ints = every[:, _score(_means(air, every), floor).argmax()]
        return best
    channels, unmoved = start.copy(), 0
    for turn in range(_MOST_CLIMBED_CELLS // (air.means.size * nodes)):
        node = turn % nodes
        moves = np.repeat(channels[:, None], count, axis=1)
        moves[node] = np.arange(count)
        scores = _score(_means(air, moves), floor)
        unmoved += 1
        if scores.max() > scores[channels[node]]:
            channels[node], unmoved = scores.argmax(), 0
        if unmoved == nodes:
            break
    return channels


def is_small(air: SinrAir) -> bool:
    """Whether every assignment can be enumerated."""
    nodes, count = air.means.shape
    return bool(count**nodes * nodes**2 <= _MOST_ENUMERATED_PAIRS)


def _score(means: Floats, floor: float) -> Floats:
    """The sum of each column of means, or -1 where a node falls below `floor`."""
    return np.where(means.min(axis=0) >= floor, means.sum(axis=0).round(MEAN_DECIMALS - 1), -1)
