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


class Causes:
    """The counts of a run so far, by site."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self._names: dict[tuple[int, int], str] = {}  # by cause and number: a culprit's
        self._sites: list[str] = []
        self._blocks: list[Ints] = []
        # By site, and then by cause and culprit.
        self._tries: dict[str, Counter[tuple[int, int]]] = defaultdict(Counter)
        self._lost: dict[str, Counter[tuple[int, int]]] = defaultdict(Counter)
        self._starts = [0]  # of the conditions; without a history, only of the present ones
        self._history: list[tuple[int, list[str], Ints]] | None = None  # by their first slot
        self._latest_lost: dict[str, tuple[int, Ints]] = {}  # its seat then, and all tries

    def enter(self, conditions: Conditions) -> None:
        self._sum_up()
        self._starts[0 if self._history is None else len(self._starts) :] = [conditions.slot]
        self._sites = [seat.site for seat in conditions.seats]
        self._names |= {(Cause.COLLISION, seat.index): seat.site for seat in conditions.seats}
        self._names |= {(Cause.INTERFERER, one.number): one.name for one in conditions.interferers}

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

    def keep_history(self) -> None:
        """From now on, keep the counts under each set of conditions apart too, for `between`."""
        self._history = []

    def between(self, site: str, start: int, end: int) -> list[CauseSummary]:
        """The causes under all conditions that held in some of these slots."""
        self._sum_up()
        history, tries, lost = (
            self._history or [],
            Counter[tuple[int, int]](),
            Counter[tuple[int, int]](),
        )
        since = max((first for first in self._starts if first <= start), default=0)
        for first, sites, rows in history:
            if since <= first < end and site in sites:
                for _, cause, culprit, failed, gone in rows[
                    rows[:, 0] == sites.index(site)
                ].tolist():
                    tries[cause, culprit] += failed
                    lost[cause, culprit] += gone
        return self._listed(tries, lost)

    def of(self, site: str) -> list[CauseSummary] | None:
        """The most frequent first. None for a run whose release did not record them."""
        if not self._header.causes:
            return None
        self._sum_up()
        return self._listed(self._tries[site], self._lost[site])

    def _listed(
        self, tries: Counter[tuple[int, int]], lost: Counter[tuple[int, int]]
    ) -> list[CauseSummary]:
        return [
            {
                "cause": Cause(key[0]).label,
                "culprit": self._names.get(key),
                "tries": tries[key],
                "lost": lost[key],
            }
            for key in sorted(tries, key=lambda key: (-tries[key], key))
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
        for seat, cause, culprit, tries, lost in rows.tolist():
            self._tries[self._sites[seat]][cause, culprit] += tries
            self._lost[self._sites[seat]][cause, culprit] += lost
