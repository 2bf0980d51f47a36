"""Plays patterns on a clock that all nodes share, and keeps the alarm windows.

Nodes that disagree on anything else still agree on the slots since the beacon. At fixed slots of
that clock, whatever is on air pauses for a window. A node that wants to start over sweeps all
channels in it, and the rest listen.

A pattern means something only if every slot of it is sent, so all plans but `rest` probe.
"""

import math
from collections.abc import Generator, Sequence
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from airlink.plan import SILENT, Feedback, Plan

_Result = TypeVar("_Result")
OnAir: TypeAlias = Generator[Plan, Feedback, _Result]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

_ALARM_SWEEPS = 16
# The least gap between windows, in window lengths, so that they take at most a seventeenth of the
# time.
_LEAST_GAP_WINDOWS = 16
_FALSE_ALARM_CHANCE = 1e-6  # the chance that independent losses pass for an alarm


class AlarmError(Exception):
    """Some node has asked all to start over, from this slot."""


class SlotTotals(NamedTuple):
    """Totals for each place of a pattern. Slots that a late plan missed are in none of them."""

    paid: Floats  # slots with a reward, which were clear whatever the flag said
    flagged: Floats  # slots with a collision flag and no reward
    blank: Floats  # slots with neither: a missed collision, a fade or a dead link
    reward: Floats
    squares: Floats

    @property
    def slots(self) -> Floats:
        return self.paid + self.flagged + self.blank


class Transceiver:
    """Turns patterns of channels into plans, and interrupts them for the alarm windows."""

    def __init__(self, channels: int, watch_slots: int) -> None:
        self.channels = channels
        self.station = SILENT  # where this node rests, and listens for alarms
        self.clock = 0  # slots since the beacon, without the windows
        self._watch_slots = watch_slots
        # The silent slot lets even a single channel tell an alarm from a jammer.
        self._sweep = np.append(np.arange(channels), SILENT)
        self._laps = np.tile(np.arange(len(self._sweep)), _ALARM_SWEEPS)
        self._next_window = self._gap()

    @property
    def until_window(self) -> int:
        return self._next_window - self.clock

    def play(
        self, pattern: ArrayLike, repeats: int, guard: Sequence[int] = ()
    ) -> OnAir[SlotTotals]:
        """Play the channels of `guard` once, and then those of `pattern` `repeats` times over.

        One plan holds both, so a plan that is a little late misses only the guard.
        """
        size = np.size(pattern)
        entries = np.append(pattern, guard).astype(np.int64)
        totals = np.zeros((len(SlotTotals._fields), len(entries)))
        done = -len(guard)
        while done < size * repeats:
            slots = np.arange(done, done + (yield from self._take(size * repeats - done)))
            places = slots - slots // max(size, 1) * size  # numpy's % is several times slower
            places[: max(-done, 0)] = len(entries) + slots[: max(-done, 0)]
            totals += yield from _tally(entries, places)
            done += len(slots)
        return SlotTotals(*totals[:, :size])

    def rest(self, most: int) -> OnAir[Feedback]:
        """Stay on the station for `most` slots, or until the next window if that is sooner."""
        slots = yield from self._take(most)
        return (yield Plan(self.station, slots))

    def raise_alarm(self) -> OnAir[None]:
        """Sweep all channels to make every node start over. Call it when the window is due."""
        self._next_window += self._gap()
        yield Plan(self._sweep, len(self._sweep) * _ALARM_SWEEPS, probe=True)

    def _take(self, most: int) -> OnAir[int]:
        """Keep the window if it is due, then book as many slots as fit before the next."""
        if not self.until_window:
            self._next_window += self._gap()
            if (yield from self._hears_alarm()):
                raise AlarmError
        slots = min(most, self.until_window)
        self.clock += slots
        return slots

    def _gap(self) -> int:
        """The slots until the next window, which grow with the clock up to `watch_slots`."""
        least = _LEAST_GAP_WINDOWS * _ALARM_SWEEPS * len(self._sweep)
        return max(least, min(self.clock // 4, self._watch_slots))

    def _hears_alarm(self) -> OnAir[bool]:
        """Listen through a window, and return whether a node swept it.

        A sweep spoils one place in each lap, where interference would spoil them all alike.
        """
        lap = np.full(len(self._sweep), self.station)
        heard = SlotTotals(*(yield from _tally(lap, self._laps)))
        visited = self._sweep == self.station
        if heard.paid[visited].sum() > 1:  # the sweeping node may have been late for one visit
            return False
        slots, unpaid = heard.slots, heard.flagged + heard.blank
        return any(
            _surprise(
                lost[visited].sum(),
                slots[visited].sum(),
                (lost[~visited].sum() + 0.5) / (slots[~visited].sum() + 1),
            )
            > -math.log(_FALSE_ALARM_CHANCE)
            for lost in (unpaid, heard.flagged)
        )


def _surprise(hits: float, tries: float, chance: float) -> float:
    """Chernoff's bound on so many hits or more, as a negative logarithm."""
    if hits <= tries * chance:
        return 0
    outcomes = ((hits, chance), (tries - hits, 1 - chance))
    return sum(count * math.log(count / (tries * p)) for count, p in outcomes if count)


def _tally(entries: Ints, places: Ints) -> OnAir[Floats]:
    """One plan that plays the entries at `places`. Returns the rows of `SlotTotals`."""
    each = (yield Plan(entries[places], len(places), feedback="slots", probe=True)).each
    paid = each.rewards > 0
    unpaid = ~paid & (each.channels != SILENT)
    rows = (paid, unpaid & each.collided, unpaid & ~each.collided, each.rewards, each.rewards**2)
    return np.array([np.bincount(places, row, len(entries)) for row in rows])
