"""The stretches of a block, and the worst node's true mean in each."""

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
    worst: Ints
    gamma_star: int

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
        return Stretches(self.starts[keep], self.lengths[keep], self.worst[keep], self.gamma_star)

    def between(self, first: int, end: int) -> "Stretches":
        """Only the slots from `first` up to, and not including, `end`."""
        starts = np.maximum(self.starts, first)
        lengths = np.minimum(self.starts + self.lengths, end) - starts
        return replace(self, starts=starts, lengths=lengths).where(lengths > 0)

    def sums_before(self, values: Ints, slots: Ints) -> Ints:
        """The sums, before these slots of the block, of what each stretch has in every slot."""
        rows = self.starts.searchsorted(slots, side="right") - 1
        after = self.starts[rows] + self.lengths[rows] - slots
        sums: Ints = (values * self.lengths).cumsum()[rows] - values[rows] * after
        return sums


def phase_of(block: Block) -> str:
    """The phase that the nodes report; `mixed` if they differ."""
    phases = {report.phase for report in block.reports if report}
    return phases.pop() if len(phases) == 1 else "mixed" if phases else "unreported"
