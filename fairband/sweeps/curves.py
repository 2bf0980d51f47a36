"""Regret over time, summed over the runs of one combination in fixed memory."""

import io
from dataclasses import dataclass, fields

import numpy as np

from monitor.analysis.stretches import Floats, Ints
from monitor.analysis.timeline import Points


@dataclass
class Curves:
    """A row per timeline point. Runs of one length share their points."""

    runs: int
    game: str  # identifies the true means and the members; empty once two runs differ
    slots: Ints
    mean: Floats
    squares: Floats  # of the deviations from `mean`
    # A column per site, for the slots since the point before. Used only while `game` holds.
    shortfall: Floats  # γ* less the site's true mean, summed over slots and runs
    presence: Floats  # the share of those slots in which the site had a node

    @classmethod
    def of(cls, points: Points, game: str) -> "Curves":
        spans = np.diff(points.slots, prepend=0)[:, None]
        shortfall = np.diff(points.gamma_star[:, None] - points.utility, axis=0, prepend=0)
        presence = np.diff(points.present, axis=0, prepend=0) / spans
        zeros = np.zeros_like(points.regret)
        return cls(1, game, points.slots, points.regret.copy(), zeros, shortfall, presence)

    def add(self, run: "Curves") -> None:
        """Welford's update. Its last bits depend on the order, so runs come in seed order."""
        self.runs += 1
        step = run.mean - self.mean
        self.mean = self.mean + step / self.runs
        self.squares = self.squares + step * (run.mean - self.mean)
        if self.game == run.game:
            self.shortfall = self.shortfall + run.shortfall
        else:
            self.game, self.shortfall, self.presence = "", np.zeros(0), np.zeros(0)

    def sd(self) -> Floats | None:
        """The sample standard deviation."""
        return np.sqrt(self.squares / (self.runs - 1)) if self.runs > 1 else None

    def definition_1(self) -> Floats | None:
        """The paper's regret, in which the worst node is picked after averaging over runs.

        It is picked once for each interval between points. An interval in which a node comes or
        goes has no one set of nodes to pick from, and takes the mean regret, an upper bound.
        """
        if self.runs < 2 or not self.game:
            return None
        whole = self.presence == 1
        steady = (whole | (self.presence == 0)).all(axis=1) & whole.any(axis=1)
        worst = np.where(whole, self.shortfall, -np.inf).max(axis=1) / self.runs
        return np.cumsum(np.where(steady, worst, np.diff(self.mean, prepend=0)))

    def pack(self) -> bytes:
        packed = io.BytesIO()
        np.savez(packed, **{field.name: getattr(self, field.name) for field in fields(self)})
        return packed.getvalue()

    @classmethod
    def unpack(cls, packed: bytes) -> "Curves":
        with np.load(io.BytesIO(packed)) as arrays:
            values = {name: array if array.ndim else array.item() for name, array in arrays.items()}
        return cls(**values)
