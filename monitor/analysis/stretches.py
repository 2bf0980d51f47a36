"""A block of results as arrays: a row per stretch of slots, a column per node."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from airlink.records import Block

# True means are counted in billionths, so that regret is exact however slots were grouped.
UNIT = 1_000_000_000

Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Floats = NDArray[np.float64]
Numbers = TypeVar("Numbers", Ints, Floats)


def in_units(means: Any) -> Ints:
    return np.rint(np.asarray(means, dtype=np.float64) * UNIT).astype(np.int64)


@dataclass(frozen=True, slots=True)
class Stretches:
    """The stretches of one block. In a stretch, no node's channel or collision changes."""

    starts: Ints
    lengths: Ints
    channels: Ints
    collided: Flags
    utility: Ints  # the true mean of the channel played; 0 in a collision, unsent or unheard
    worst: Ints
    gamma_star: int

    @classmethod
    def of(cls, block: Block, means: Ints, gamma_star: int) -> "Stretches":
        """`means` has a last column of zeros, which SILENT indexes."""
        lengths = np.array(block.lengths, dtype=np.int64)
        shape = len(lengths), len(means)
        # Columns lie together in memory: numpy is slow along a short row.
        channels = np.asarray(block.channels).reshape(shape).astype(np.int64, order="F")
        collided = np.asarray(block.collided).reshape(shape).astype(np.bool_, order="F")
        if block.means is None:
            # SILENT lands on the last column of the row before, which is 0 as well.
            utility = means.take((channels + np.arange(len(means)) * means.shape[1]).T).T
            utility *= ~collided
        else:
            utility = in_units(block.means).reshape(shape)
        if block.unheard:
            utility[np.divmod(block.unheard, len(means))] = 0
        worst = utility.min(axis=1) if len(means) else np.zeros_like(lengths)
        starts = block.start + np.cumsum(lengths) - lengths
        return cls(starts, lengths, channels, collided, utility, worst, gamma_star)

    def __len__(self) -> int:
        return len(self.lengths)

    @property
    def slots(self) -> int:
        return int(self.lengths.sum())

    @property
    def end(self) -> int:
        return int(self.starts[-1] + self.lengths[-1])

    @property
    def shortfall(self) -> Ints:
        """Regret in each slot. A slot that beats γ* pays for no other."""
        return np.maximum(self.gamma_star - self.worst, 0)

    def where(self, keep: Flags) -> "Stretches":
        if keep.all():
            return self
        return Stretches(
            self.starts[keep],
            self.lengths[keep],
            self.channels[keep],
            self.collided[keep],
            self.utility[keep],
            self.worst[keep],
            self.gamma_star,
        )

    def between(self, first: int, end: int) -> "Stretches":
        """Only the slots from `first` up to, and not including, `end`."""
        starts = np.maximum(self.starts, first)
        lengths = np.minimum(self.starts + self.lengths, end) - starts
        return replace(self, starts=starts, lengths=lengths).where(lengths > 0)

    def row_of(self, counts: Ints) -> tuple[Ints, Ints]:
        """For the n-th slot (from 1): its stretch, and how many slots of that come after it."""
        reached = self.lengths.cumsum()
        rows = np.searchsorted(reached, counts)
        return rows, reached[rows] - counts

    def sums_before(self, values: Numbers, slots: Ints) -> Numbers:
        """Sums of per-slot values (a row per stretch) before these rising slots of a block."""
        rows = self.starts.searchsorted(slots, side="right") - 1
        edges = np.concatenate(([0], rows))
        single = self.end - self.starts[0] == len(self)  # as for nodes that hop in every slot
        between = np.add.reduceat(values if single else values * self.lengths[:, None], edges)[:-1]
        between[edges[:-1] == rows] = 0  # reduceat gives an empty sum its first term
        begun = values[rows] * (slots - self.starts[rows])[:, None]
        sums: Numbers = between.cumsum(axis=0) + begun
        return sums


def phase_of(block: Block) -> str:
    """The phase that the nodes report; `mixed` if they differ."""
    phases = {report.phase for report in block.reports if report}
    return phases.pop() if len(phases) == 1 else "mixed" if phases else "unreported"
