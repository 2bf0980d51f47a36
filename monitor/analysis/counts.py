"""The one rule by which a need is judged. A need is a claim about a share of a link's packets.

A count *shows* the claim if its lower confidence limit meets the share, and *refutes* it if its
upper limit misses the share. The limits are exact (Clopper and Pearson). Losses that come in a
clump are one piece of evidence, so both numbers of a count are first divided by the size of a
clump (Korn and Graubard).
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from monitor.analysis.stretches import Floats

RISK = 0.01  # of a wrong answer, either way
ON_TIME = 0.99  # the share of packets that a limit on latency is about
BATCHES = 32  # into which a stretch is cut, to see how its losses clump

_TINY = 1e-9


class Count(NamedTuple):
    """Some packets of a link, and how many were good. Each field may be an array, for many."""

    packets: Any
    good: Any  # that arrived, or were on time; where a slot earns a rate, the sum of those
    spread: Any = 0.0  # the variance of `good`, as measured
    clump: Any = 1.0  # what the air's bursts and fades could do, even if none was seen

    @classmethod
    def of(cls, packets: Floats, good: Floats, clump: Any) -> Self:
        """Sum tables with a row for each batch, and a column for each link.

        The spread is that between neighbouring batches. So a lasting change, such as a link's
        death, is not taken for chance.
        """
        total, batches = packets.sum(axis=0), len(packets)
        surplus = good - packets * (good.sum(axis=0) / np.maximum(total, 1))
        steps = np.square(np.diff(surplus, axis=0)).sum(axis=0)
        spread = steps / 2 * batches / max(batches - 1, 1)
        return cls(total, good.sum(axis=0), spread, clump + np.zeros_like(spread))

    def plus(self, other: "Count") -> "Count":
        sums = (ours + theirs for ours, theirs in zip(self[:3], other[:3], strict=True))
        return Count._make([*sums, np.maximum(self.clump, other.clump)])

    @property
    def share(self) -> Any:
        return self.good / np.maximum(self.packets, _TINY)

    def lower(self) -> Any:
        from scipy.special import betaincinv  # slow to import, and most runs have no need

        good, bad = self._independent()
        return np.where(good > 0, betaincinv(np.maximum(good, _TINY), bad + 1, RISK), 0)

    def upper(self) -> Any:
        return 1 - self._replace(good=self.packets - self.good).lower()

    def shows(self, need: Any) -> Any:
        """No count shows a need of 100%."""
        return (self.lower() >= need) & (np.asarray(need) < 1)

    def chance(self, need: Any) -> Any:
        """How often a link that just meets the need would do this badly.

        It is below a risk exactly where the upper limit at that risk misses the need.
        """
        from scipy.special import betainc

        good, bad = self._independent()
        return np.where(
            bad > 0, betainc(np.maximum(bad, _TINY), good + 1, 1 - np.minimum(need, 1)), 1
        )

    def _independent(self) -> tuple[Any, Any]:
        """The good and the bad packets, with each clump as one."""
        bad = np.maximum(np.round(self.packets - self.good, 6), 0)
        by_chance = np.maximum(self.share * bad, _TINY)
        clump = np.maximum(self.clump, np.where(self.good * bad > 0, self.spread / by_chance, 1))
        return self.good / clump, bad / clump


def clump_of(memory_slots: float, packets_a_slot: Any) -> Any:
    """By how much bursts or fades that last so long can widen the variance of a count."""
    return 1 + 2 * (memory_slots - 1) * packets_a_slot


def fewest_packets(need: float) -> float:
    """So many show a need if none of them is lost."""
    return math.ceil(math.log(RISK) / math.log(need)) if need < 1 else math.inf
