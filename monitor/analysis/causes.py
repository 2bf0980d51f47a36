"""Why each link's tries failed, and why its packets were lost."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from airlink.records import Cause, Conditions, Header
from monitor.analysis.played_block import PlayedBlock
from monitor.analysis.stretches import Ints
from monitor.summary import CauseSummary

_MOST_BLOCKS = 256  # that wait to be summed


class FailedTry(NamedTuple):
    """A try of a lost packet. One that found the queue full has only this, with the number 0."""

    slot: int
    number: int
    channel: int | None
    cause: str
    culprit: str | None


class Counts(NamedTuple):
    """A site's failed tries and lost packets, by cause and culprit."""

    tries: Counter[tuple[int, int]]
    lost: Counter[tuple[int, int]]

    def add(self, cause: int, culprit: int, tries: int, lost: int) -> None:
        self.tries[cause, culprit] += tries
        self.lost[cause, culprit] += lost


class Causes:
    """The counts of a run so far, by site."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self._names: dict[tuple[int, int], str] = {}  # by cause and number: a culprit's
        self._sites: list[str] = []
        self._blocks: list[Ints] = []
        self._counts: dict[str, Counts] = defaultdict(lambda: Counts(Counter(), Counter()))
        self._starts = [0]  # of the conditions; without a history, only of the present ones
        self._history: list[tuple[int, list[str], Ints]] | None = None  # by their first slot
        self._latest_lost: dict[str, tuple[int, Ints]] = {}  # its seat then, and all tries
        self.before_period: dict[str, Counts] = {}  # by site of the present period

    def enter(self, conditions: Conditions) -> None:
        self._sum_up()
        self._starts[0 if self._history is None else len(self._starts) :] = [conditions.slot]
        self._sites = [seat.site for seat in conditions.seats]
        self._names |= {(Cause.COLLISION, seat.index): seat.site for seat in conditions.seats}
        self._names |= {(Cause.INTERFERER, one.number): one.name for one in conditions.interferers}

    def open_period(self) -> None:
        self.before_period = {site: self.counts(site) for site in self._sites}

    def add(self, played: PlayedBlock) -> None:
        block = played.block
        if len(block.causes):
            self._blocks.append(np.reshape(block.causes, (-1, 5)))
        if block.packets and block.packets.latest_lost:
            tries = np.reshape(block.packets.latest_lost, (-1, 6))
            for seat in set(tries[:, 0].tolist()):
                self._latest_lost[self._sites[seat]] = seat, tries
        if len(self._blocks) >= _MOST_BLOCKS:
            self._sum_up()

    def counts(self, site: str) -> Counts:
        self._sum_up()
        return Counts(*map(Counter.copy, self._counts[site]))

    def of(self, site: str, since: Counts | None = None) -> list[CauseSummary] | None:
        """The most frequent first. None for a run whose release did not record them."""
        if not self._header.causes:
            return None
        counts = self.counts(site)
        if since:
            counts.tries.subtract(since.tries)
            counts.lost.subtract(since.lost)
        return self._listed(counts)

    def keep_history(self) -> None:
        """From now on, keep the counts under each set of conditions apart too, for `between`."""
        self._history = []

    def between(self, site: str, start: int, end: int) -> list[CauseSummary]:
        """The causes under all conditions that held in some of these slots."""
        self._sum_up()
        counts = Counts(Counter(), Counter())
        since = max((first for first in self._starts if first <= start), default=0)
        for first, sites, rows in self._history or []:
            if since <= first < end and site in sites:
                for _, *row in rows[rows[:, 0] == sites.index(site)].tolist():
                    counts.add(*row)
        return self._listed(counts)

    def _listed(self, counts: Counts) -> list[CauseSummary]:
        tries, lost = counts
        return [
            {
                "cause": Cause(key[0]).label,
                "culprit": self._names.get(key),
                "tries": tries[key],
                "lost": lost[key],
            }
            for key in sorted(tries, key=lambda key: (-tries[key], key))
            if tries[key] or lost[key]
        ]

    def latest_lost(self, site: str) -> list[FailedTry]:
        """The last tries of the latest packet that a site has lost, if any."""
        if site not in self._latest_lost:
            return []
        (seat, tries), numbers = self._latest_lost[site], self._header.channel_numbers
        return [
            FailedTry(
                slot,
                number,
                numbers[channel] if number else None,
                Cause(cause).label,
                self._names.get((cause, culprit)),
            )
            for _, slot, number, channel, cause, culprit in sorted(
                tries[tries[:, 0] == seat].tolist()
            )
        ]

    def _sum_up(self) -> None:
        if not self._blocks:
            return
        rows, self._blocks = np.concatenate(self._blocks), []
        _, firsts, groups = np.unique(
            rows[:, :3] @ [2**32, 2**16, 1], return_index=True, return_inverse=True
        )
        sums = np.zeros((len(firsts), 2), np.int64)
        np.add.at(sums, groups, rows[:, 3:])
        rows = np.hstack([rows[firsts, :3], sums])
        if self._history is not None:
            self._history.append((self._starts[-1], self._sites, rows))
        for seat, *row in rows.tolist():
            self._counts[self._sites[seat]].add(*row)
