"""What the links and the channels have done lately, averaged over a time that a person can read.

"Lately" is the latest ten seconds of play by the wall clock, whatever the pace. It reaches further
back where that holds too few slots or packets, but never to before the last change.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from airlink.plan import SILENT
from airlink.records import Block, Conditions, Header, Record
from monitor.analysis.causes import Counts
from monitor.analysis.counts import BATCHES, Count, fewest_packets
from monitor.analysis.present import PresentDelivery
from monitor.analysis.stretches import Floats
from monitor.core import MonitorCore
from monitor.dashboard.grades import Grade, Scale, SteadyGrade, scale_of
from monitor.summary import CauseSummary

LATELY_SECONDS = 10.0
_FEWEST_SLOTS = 1000
# A link is averaged over enough packets to show its need, which makes 44 to 4,603 of them.
_COARSEST_NEED, _FINEST_NEED = 0.9, 0.999


class _Mark(NamedTuple):
    seconds: float
    chances: float  # slots, or packets that have ended
    sums: Any
    causes: Counts | None = None


class _Window:
    """Running sums at some moments, which span `LATELY_SECONDS` and `least` chances if they can."""

    def __init__(self, start: _Mark, least: float) -> None:
        self.marks, self._least = deque([start]), least

    def add(self, now: _Mark) -> None:
        marks = self.marks
        if len(marks) > 1 and self._filled(marks[-2], marks[-1]) < 1 / BATCHES:
            marks.pop()  # which bounds the memory
        marks.append(now)
        while self._filled(marks[1], now) >= 1:
            marks.popleft()

    def _filled(self, first: _Mark, last: _Mark) -> float:
        seconds, chances = last.seconds - first.seconds, last.chances - first.chances
        return min(seconds / LATELY_SECONDS, chances / self._least)


class Delivery(NamedTuple):
    """What a link has delivered lately, and how that is graded."""

    share: float
    grade: Grade


class Losses(NamedTuple):
    """Why a link has failed lately, over the same time as its `Delivery`."""

    causes: list[CauseSummary]
    undelivered: float  # the reward that it missed, or the packets that it lost


class _Link:
    def __init__(self, scale: Scale, *, traffic: bool) -> None:
        shown = min(max(scale.good, _COARSEST_NEED), _FINEST_NEED)
        self._least = fewest_packets(shown) if traffic else _FEWEST_SLOTS
        self._grade = SteadyGrade(scale)
        self._present: PresentDelivery | None = None
        self._window: _Window
        self.delivery: Delivery | None = None

    @property
    def ends(self) -> tuple[_Mark, _Mark]:
        """The first and the last moment of what counts as lately."""
        return self._window.marks[0], self._window.marks[-1]

    def look(
        self,
        present: PresentDelivery,
        seconds: float,
        causes: tuple[Counts | None, Counts | None] = (None, None),
    ) -> None:
        """`causes` are those at the start of the period, and now."""
        if present is not self._present:  # a new period
            self._present, start = present, present.start
            first = _Mark(seconds, start.chances, start.delivered, causes[0])
            self._window = _Window(first, self._least)
        self._window.add(_Mark(seconds, present.now.chances, present.now.delivered, causes[1]))
        chances, delivered = np.diff([(m.chances, m.sums) for m in self._window.marks], axis=0).T
        chances[-1] += present.overdue
        count = Count.of(chances, delivered, 1.0)
        self.delivery = None
        if count.packets:
            self.delivery = Delivery(float(count.share), self._grade.after(count, seconds))


@dataclass(frozen=True)
class ChannelUse:
    """How the channels were used lately. Each list has an entry for each channel."""

    slots: int
    whole_period: bool  # whether those are all since the last change
    busy: list[float]  # the share of the slots with a sender
    collided: list[float]
    main_senders: list[str | None]  # the site that sent most of the transmissions, if one did


class _Channels:
    """The use of the channels in one period."""

    def __init__(self, sites: list[str], channels: int, seconds: float) -> None:
        self._sites, self._slots = sites, 0
        # Rows: the slots with a sender, those with a collision, and each site's transmissions.
        self._sums: Floats = np.zeros((2 + len(sites), channels))
        self._window = _Window(_Mark(seconds, 0, self._sums), _FEWEST_SLOTS)

    def add(self, block: Block) -> None:
        block, sums = block.filled(), self._sums.copy()
        lengths = np.asarray(block.lengths, np.float64)
        channels = np.asarray(block.channels, np.intp)
        cells = np.flatnonzero(channels != SILENT)
        (stretch, seat), channel = np.divmod(cells, max(len(self._sites), 1)), channels[cells]
        collided = np.asarray(block.collided, bool)[cells]
        for row, counted in enumerate((np.ones_like(collided), collided)):
            seen = np.zeros((len(lengths), sums.shape[1]), bool)
            seen[stretch[counted], channel[counted]] = True
            sums[row] += lengths @ seen
        np.add.at(sums[2:].ravel(), seat * sums.shape[1] + channel, lengths[stretch])
        self._sums, self._slots = sums, self._slots + int(lengths.sum())
        self._window.add(_Mark(block.seconds, self._slots, sums))

    def use(self) -> ChannelUse:
        first = self._window.marks[0]
        slots, sums = int(self._slots - first.chances), self._sums - first.sums
        busy, collided = (sums[:2] / slots).round(6).tolist()
        senders = [
            self._sites[sent.argmax()] if 2 * sent.max(initial=0) > sent.sum() else None
            for sent in sums[2:].T
        ]
        return ChannelUse(slots, not first.chances, busy, collided, senders)


class Lately:
    """Follows a monitor from now on. Only the thread that owns the monitor may use it."""

    def __init__(self, core: MonitorCore) -> None:
        self.core, core.on_taken = core, self._take
        self._begin()
        # The record of the latest change, which a site's step along its path is not.
        self.changed_in = core.conditions.seq if core.conditions else 0
        if core.conditions:
            self._note(core.conditions)
        if core.block and core.analysis and core.analysis.solved:
            self._add(core.block)
            self._changed = bool(core.analysis.unplayed_changes)

    def _begin(self) -> None:
        self._links: dict[str, _Link] = {}
        self._places: dict[str, object] = {}  # by site, as of the latest conditions
        self._moved: set[str] = set()  # since their links were last looked at
        self._channels: _Channels | None = None
        self._changed, self._seconds, self._looked_at = True, 0.0, -math.inf

    def _take(self, record: Record) -> None:
        if isinstance(record, Header):
            self._begin()
        elif isinstance(record, Conditions):
            self._note(record)
        elif isinstance(record, Block):
            self._add(record)

    def _note(self, conditions: Conditions) -> None:
        """A link that has been moved is another link, so its earlier grade says nothing of it."""
        seats = zip(conditions.seats, conditions.places, strict=False)
        before, self._places = self._places, {s.site: at for s, at in seats if not s.moving}
        if any(change.opens_period for change in conditions.changes):
            self._changed, self.changed_in = True, conditions.seq
            self._moved |= {site for site, at in self._places.items() if before.get(site, at) != at}

    def _add(self, block: Block) -> None:
        analysis = self.core.analysis
        assert analysis and analysis.solved
        if self._changed or not self._channels:
            sites = [seat.site for seat in analysis.solved.conditions.seats]
            self._channels = _Channels(sites, len(analysis.header.channel_numbers), self._seconds)
        self._channels.add(block)
        self._changed, self._seconds = False, block.seconds

    def look(self) -> None:
        """Note the links' totals. Call this a few times a second."""
        analysis = self.core.analysis
        if not analysis or analysis.slots == self._looked_at:
            return
        self._looked_at, header, links = analysis.slots, analysis.header, {}
        moved = set() if self._changed else self._moved  # a move counts once a slot has followed
        self._moved = self._moved - moved
        for node in analysis.node_totals:
            site = node.seat.site
            kept = None if site in moved else self._links.get(site)
            links[site] = kept or _Link(scale_of(header, site), traffic=header.traffic)
            causes = analysis.causes.before_period[site], analysis.causes.counts(site)
            links[site].look(node.present, self._seconds, causes)
        self._links = links

    def delivery(self, site: str) -> Delivery | None:
        """That of a site with a node at the latest `look`, or None if nothing tells it yet."""
        return self._links[site].delivery

    def losses(self, site: str) -> Losses:
        """Those of a site with a node. No slot may have been played since the latest `look`."""
        assert self.core.analysis
        first, last = self._links[site].ends
        causes = self.core.analysis.causes.of(site, first.causes) or []
        return Losses(causes, (last.chances - first.chances) - (last.sums - first.sums))

    def channel_use(self) -> ChannelUse | None:
        return self._channels.use() if self._channels else None
