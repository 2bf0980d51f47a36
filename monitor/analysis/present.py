"""What a link has delivered in the present period.

A figure of the whole run may belong to a node that has left, or to a γ* that no longer holds. This
can be compared with today's γ*.
"""

from dataclasses import dataclass
from typing import NamedTuple

RECENT_SLOTS = 1000


class Tally(NamedTuple):
    """A node's running totals: its rewards in its slots, or with traffic, its packets."""

    delivered: float = 0.0
    chances: int = 0  # slots, or packets that have ended


@dataclass
class PresentDelivery:
    """A node's totals at the start of the period, and now."""

    start: Tally
    now: Tally
    overdue: int = 0  # packets that still wait, and count as not delivered

    @property
    def in_period(self) -> float | None:
        chances = self.now.chances - self.start.chances + self.overdue
        return (self.now.delivered - self.start.delivered) / chances if chances else None
