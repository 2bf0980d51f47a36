"""The fairest allocation of a table of means, and the one with the best sum."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

Means = NDArray[np.float64]


@dataclass(frozen=True)
class Allocation:
    """A fixed channel for each node, with the lowest and the sum of their means."""

    channels: list[int | None]  # an index for each node; None where channels ran out
    worst: float
    total: float


def fairest(means: Means) -> Allocation:
    """A bottleneck assignment, whose `worst` is γ*. Among those, the one with the best sum.

    With more nodes than channels somebody always gets nothing, so γ* is 0.
    """
    nodes, channels = means.shape
    if nodes > channels:
        return best_sum(means)
    levels = np.unique(means[means <= means.max(axis=1).min()])
    low, high = 0, len(levels) - 1
    while low < high:
        middle = (low + high + 1) // 2
        too_poor = means < levels[middle]
        if too_poor[linear_sum_assignment(too_poor)].any():
            high = middle - 1
        else:
            low = middle
    return _allocation(means, np.where(means >= levels[low], -means, np.inf))


def demand_margin(means: Means, demands: Means) -> float:
    """The best that min(mean / demand) can be, with a channel each."""
    return fairest(means / demands[:, None]).worst


def best_sum(means: Means) -> Allocation:
    """The allocation that a sum-of-rewards protocol aims for."""
    return _allocation(means, -means)


def _allocation(means: Means, cost: Means) -> Allocation:
    rows, columns = linear_sum_assignment(cost)
    chosen = dict(zip(rows.tolist(), columns.tolist(), strict=True))
    values = means[rows, columns]
    return Allocation(
        [chosen.get(node) for node in range(len(means))],
        float(values.min()) if len(rows) == len(means) else 0.0,
        round(float(values.sum()), 9),
    )


def jain_index(values: list[float]) -> float | None:
    """1 when all are equal, 1/N when one node has everything."""
    squares = sum(value * value for value in values)
    return sum(values) ** 2 / (len(values) * squares) if squares else None
