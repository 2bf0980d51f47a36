"""Fits every node on a channel where the others' power stays within its tolerance.

Three tools, cheapest first: a count that refutes cliques of nodes which can share nothing, a local
search that finds most fits, and a complete search that settles the rest if its steps last.

Choices are made on whole numbers or on rounded powers, so that the last bit of a logarithm, which
differs between processors, cannot change the path.
"""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

import numpy as np
from scipy.optimize import linear_sum_assignment

from channel_broker.channels.air import Flags, Floats, Ints

_CELLS_IN_A_STEP = 8192  # an array this large costs about as much as the calls around it
_MOST_CLIQUES = 32
_FIRST_LOOK_STEPS = 100
_LEAST_TOLERANCE = 1e-30


class StepBudget:
    """The steps of work that a search has left."""

    def __init__(self, steps: float) -> None:
        self.left = steps

    def spend(self, cells: int, steps: int = 1) -> bool:
        """Charge for steps on arrays of this many cells, and return whether any are left."""
        self.left -= steps * (1 + cells / _CELLS_IN_A_STEP)
        return self.left > 0

    @contextmanager
    def part(self, steps: float) -> Iterator["StepBudget"]:
        """Lend at most `steps` to a part of the search, and charge for those that it uses."""
        part = StepBudget(given := min(steps, self.left))
        yield part
        self.left -= given - part.left


class ChannelPacker:
    """Searches for channels on which every node's interference is within its tolerance."""

    def __init__(self, from_nodes: Floats, leakage: Floats) -> None:
        """`from_nodes` is [sender, receiver, channel]; `leakage` [sender's channel, channel]."""
        self._from = from_nodes
        self._leakage = leakage
        self._nodes = np.arange(len(from_nodes))
        self._dead_ends = np.ones(len(from_nodes), np.int64)  # how often each had no channel left
        self._random = random.Random(0).random  # the one stream that Python promises to keep

    def fit(
        self, tolerance: Floats, start: Ints | None, budget: StepBudget
    ) -> Ints | Literal[False] | None:
        """Channels that fit, False if none can, or None if the budget ran out first."""
        budget.spend(8 * tolerance.size, steps=60)  # what finding the tolerances took
        if self._overcrowded(tolerance):
            return False
        if start is not None:
            with budget.part(_FIRST_LOOK_STEPS) as part:
                if (fit := self._search(tolerance, part)) is not None:
                    return fit
            with budget.part(0.7 * budget.left) as part:
                if (repaired := self._repair(tolerance, start, part)) is not None:
                    return repaired
        steps = _FIRST_LOOK_STEPS
        while budget.left > 0:  # each new start begins with the nodes that gave trouble
            with budget.part(steps := 3 * steps) as part:
                if (fit := self._search(tolerance, part)) is not None:
                    return fit
        return None

    def _overcrowded(self, tolerance: Floats) -> bool:
        """Whether some nodes, of which no two can share, have too few channels between them."""
        usable = tolerance >= 0
        if not usable.any(axis=1).all():
            return True
        bears = self._from <= tolerance
        apart = (bears & bears.transpose(1, 0, 2)).sum(axis=2) == 0
        cliques = set()
        for first in np.argsort(usable.sum(axis=1), kind="stable")[:_MOST_CLIQUES].tolist():
            clique, others = [first], apart[first].copy()
            while others.any():
                clique.append(int((others * (1 + apart[others].sum(axis=0))).argmax()))
                others &= apart[clique[-1]]
            cliques.add(tuple(sorted(clique)))
        return any(_too_few_channels(usable[list(clique)]) for clique in cliques)

    def _search(self, tolerance: Floats, budget: StepBudget) -> Ints | Literal[False] | None:
        """Search depth first, and return as `fit` does.

        Placing a node strikes out the channels that it rules out for the rest.
        """
        nodes = len(tolerance)
        order, chosen = np.zeros((2, nodes), np.intp)
        harms = np.empty((nodes, *tolerance.shape))  # to the d-th placed, from a node on a channel

        def place(depth: int, load: Floats, open_to: Flags, waiting: Flags) -> bool | None:
            if depth == nodes:
                return True
            options = open_to.sum(axis=1)
            node = int(np.where(waiting, options / self._dead_ends, np.inf).argmin())
            self._dead_ends[node] += not options[node]
            waiting = waiting.copy()
            waiting[node], order[depth] = False, node
            room = (tolerance[node] - load[node]).astype(np.float32)
            for channel in np.argsort(np.where(open_to[node], -room, 1), kind="stable")[
                : options[node]
            ]:
                if not budget.spend(tolerance.size * (depth + 4)):
                    return None
                chosen[depth] = channel
                louder = load + self._from[node] * self._leakage[channel]
                np.outer(self._from[:, node, channel], self._leakage[:, channel], harms[depth])
                spare = tolerance - louder
                slack = spare[order[: depth + 1], chosen[: depth + 1], None, None]
                left = open_to & (spare >= 0) & (harms[: depth + 1] <= slack).all(axis=0)
                if (outcome := place(depth + 1, louder, left, waiting)) is not False:
                    return outcome
            return False

        outcome = place(0, np.zeros(tolerance.shape), tolerance >= 0, np.ones(nodes, np.bool_))
        if outcome:
            return chosen[np.argsort(order)].astype(np.int64)
        return None if outcome is None else False

    def _repair(self, tolerance: Floats, start: Ints, budget: StepBudget) -> Ints | None:
        """Search locally from `start`, and return channels that fit, or None.

        Each step takes the move that lessens overloads most. A node that stays overloaded weighs
        more.
        """
        nodes, (count, width) = self._nodes, tolerance.shape
        unusable = tolerance < 0
        scale = 1 / np.maximum(tolerance, _LEAST_TOLERANCE)
        channels = np.where(unusable[nodes, start], unusable.argmin(axis=1), start)
        weights = np.ones(count, np.int64)
        barred_until = np.zeros(tolerance.shape, np.int64)
        moving = min(count, max(4, _CELLS_IN_A_STEP // tolerance.size))
        step = 0
        while budget.spend(moving * tolerance.size, steps=2):
            step += 1
            heard = self._from[:, nodes, channels]  # [sender, receiver], before leakage
            leaked = self._leakage[:, channels]  # [sender's channel, receiver]
            powers = heard * leaked[channels]
            load, own_scale = powers.sum(axis=0), scale[nodes, channels]
            overloads = _overload(load * own_scale)
            victims = np.flatnonzero(overloads)
            if not len(victims):
                return channels
            victim = victims[int(self._random() * len(victims))]
            blame = np.where(nodes == victim, np.inf, powers[:, victim]).astype(np.float32)
            movers = np.argsort(-blame, kind="stable")[:moving]

            after = (load - powers[movers])[:, None] + heard[movers, None] * leaked
            costs = _overload(after * own_scale)  # [mover, its channel, receiver]
            own = (self._from[:, movers] * self._leakage[channels, None]).sum(axis=0)
            costs[np.arange(moving), :, movers] = _overload(own * scale[movers])
            barred = unusable[movers] | (barred_until[movers] > step)
            barred[np.arange(moving), channels[movers]] = True
            totals = np.where(barred, np.inf, costs @ weights)
            if totals.min() >= overloads @ weights:
                weights[victims] += 1
            if np.isfinite(totals.min()):
                best = np.flatnonzero(totals == totals.min())
                row, channel = divmod(int(best[int(self._random() * len(best))]), width)
                barred_until[movers[row], channels[movers[row]]] = step + 3 + 8 * self._random()
                channels[movers[row]] = channel
        return None


def _overload(share: Floats) -> Ints:
    """The cost of a load, as a share of its tolerance: 0 within it, then 2, and 1 per doubling."""
    return np.where(share > 1, 1 + np.minimum(np.frexp(share)[1], 8), 0).astype(np.int64)


def _too_few_channels(usable: Flags) -> bool:
    """Whether these nodes cannot each have a usable channel of their own."""
    rows, columns = linear_sum_assignment(~usable)
    return bool(usable[rows, columns].sum() < len(usable))
