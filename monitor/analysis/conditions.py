"""The conditions under which slots are being played, and their optimum."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from airlink.records import Conditions, Header, Optimum
from monitor.analysis.earlier_releases import conventions_of
from monitor.analysis.optimum import Allocation, fairest
from monitor.analysis.stretches import UNIT, Floats, Ints, in_units
from monitor.summary import Basis


@dataclass(frozen=True)
class SolvedConditions:
    """A record of conditions, with its means as an array and its γ*."""

    conditions: Conditions
    sites: Ints
    means: Ints  # in units, with a last column of zeros for silence
    optimum: Allocation | None  # None without nodes, and under traffic
    gamma_star: int

    @classmethod
    def of(cls, conditions: Conditions, channel_count: int, *, busy: bool) -> "SolvedConditions":
        means = np.array(conditions.means, dtype=np.float64).reshape(-1, channel_count)
        optimum = best_fixed(means, conditions.optimum) if busy and len(means) else None
        for row, seat in zip(means, conditions.seats, strict=False):
            row *= not seat.moving  # each block has the means of such a seat's cells
        return cls(
            conditions,
            np.array([seat.index for seat in conditions.seats], dtype=np.int64),
            np.pad(in_units(means), ((0, 0), (0, 1))),
            optimum,
            int(in_units(optimum.worst)) if optimum else 0,
        )

    @cached_property
    def bursts(self) -> tuple[Floats, Floats]:
        """The calm means and the memories of `Conditions.bursts`."""
        bursts, (nodes, columns) = self.conditions.bursts, self.means.shape
        assert bursts
        calm = np.array(bursts.calm_means, np.float64).reshape(nodes, columns - 1)
        return calm, np.array(bursts.memory, np.float64).reshape(columns - 1)

    @property
    def bound(self) -> float:
        return self.conditions.optimum.bound if self.conditions.optimum else self.gamma_star / UNIT

    def warnings(self) -> list[str]:
        nodes, columns = self.means.shape
        return gamma_star_warnings(
            self.gamma_star / UNIT, self.conditions.optimum, nodes, columns - 1
        )


def best_fixed(means: Floats, shared: Optimum | None) -> Allocation:
    """Only the channel broker knows the powers between nodes, so it finds a shared optimum."""
    if shared is None:
        return fairest(means)
    return Allocation(list(shared.channels), min(shared.means), round(sum(shared.means), 9))


def basis_of(shared: Optimum | None) -> Basis:
    return "best-found" if shared and shared.bound > min(shared.means) else "exact"


def basis_in(header: Header, solved: SolvedConditions | None) -> Basis:
    if conventions_of(header).gamma_star_ignores_interference:
        return "interference-free"
    return basis_of(solved.conditions.optimum if solved else None)


def gamma_star_warnings(
    gamma_star: float, shared: Optimum | None, nodes: int, channels: int
) -> list[str]:
    warnings = []
    unproved = basis_of(shared) == "best-found"
    if shared and unproved and round(shared.bound, 4) > round(gamma_star, 4):
        warnings.append(
            f"γ* = {gamma_star:.4f} is the best that a bounded search found for {nodes} nodes. A "
            f"fixed assignment may give up to {shared.bound:.4f}; regret and shares of γ* would "
            "then be worse than shown."
        )
    if nodes and not gamma_star:
        cause = "Some node has no usable channel of its own"
        if shared:
            cause = f"No assignment {'that was found ' * unproved}lets every node through at once"
        elif nodes > channels:
            cause = f"There are more nodes ({nodes}) than channels ({channels})"
        warnings.append(
            f"{cause}, so γ* is 0: the regret is then 0 for any protocol, and says nothing."
        )
    return warnings
