"""What a link has delivered in the present period, and lately.

A figure of the whole run may belong to a node that has left, or to a γ* that no longer holds. These
can be compared with today's γ*.
"""

from typing import NamedTuple

RECENT_SLOTS = 1000
_RECENT_PACKETS = 20


class Tally(NamedTuple):
    """A node's running totals: its rewards in its slots, or with traffic, its packets."""

    delivered: float = 0.0
    chances: int = 0  # slots, or packets that have ended


class PresentDelivery:
    """Remembers a node's totals at the start of the period, and at a recent moment in it."""

    def __init__(self, start: Tally, *, traffic: bool) -> None:
        self._start = self._older = self._newer = self._now = start
        self._overdue = 0
        self._window = _RECENT_PACKETS if traffic else RECENT_SLOTS

    def add(self, now: Tally, overdue: int) -> None:
        """`overdue` packets still wait, and count as not delivered."""
        self._now, self._overdue = now, overdue
        if now.chances - self._newer.chances >= self._window:
            self._older, self._newer = self._newer, now

    @property
    def in_period(self) -> float | None:
        return self._since(self._start)

    @property
    def lately(self) -> float | None:
        """Over the last one or two windows, but never from before the period."""
        return self._since(self._older)

    def _since(self, then: Tally) -> float | None:
        chances = self._now.chances - then.chances + self._overdue
        return (self._now.delivered - then.delivered) / chances if chances else None
