"""Whether what a node drew could have come from its true means by chance.

A true mean averages over an interferer's bursts. That describes a node only while its choices do
not depend on them: one that flees each burst gets more, and one that sits each out gets less.

The gap between drawn rewards and true means is therefore set against its standard deviation for
a node that ignores bursts. A reward in [0, 1] with mean m varies by at most m (1 − m). The part
due to bursts is at most m (calm − m), and counts 2 (memory − 1) times more, since it persists.
The gap is tested over the whole run, and over spans of several lengths so that a good stretch
cannot cancel a bad one.
"""

from typing import NamedTuple

import numpy as np

from airlink.limits import MAX_NODES, REWARD_SCALE
from airlink.records import SPAN_SLOTS
from monitor.analysis.played_block import NotRecordedError, PlayedBlock
from monitor.analysis.stretches import UNIT, Floats, Ints

_SPANS = [SPAN_SLOTS * 4**level for level in range(6)]
_LEAST_GAP = 0.01  # of the true mean; less than this misleads nobody
# Kept for each site: its slots, what it delivered, what was expected, the variance that bursts add,
# and that variance weighted by the length of the bursts.
_SUMS = 5


class _Allowance(NamedTuple):
    deviations: float
    bursts: float  # few long bursts have a longer tail than the normal distribution


_WHOLE_RUN = _Allowance(4.5, 4)
_ONE_SPAN = _Allowance(6.3, 14)  # there are many spans, so each must be rarer by chance


class DeliveryGap(NamedTuple):
    """A difference between what a link delivered and what was expected, beyond chance."""

    strength: float  # the gap, over what chance allows
    site: int
    delivered: float
    expected: float
    start: int | None  # of the span; None for the whole run

    @property
    def favourable(self) -> bool:
        return self.delivered > self.expected


class DeliveryGapTest:
    """Looks for delivery gaps, over the whole run and over spans of it."""

    def __init__(self) -> None:
        self._totals = np.zeros((_SUMS, MAX_NODES))
        self._open = dict.fromkeys(_SPANS, (0, self._totals))  # its number, and totals before
        self._in_spans: dict[tuple[int, bool], DeliveryGap] = {}

    def add(self, played: PlayedBlock) -> None:
        if not played.solved.conditions.bursts:
            self._totals = totals = self._totals.copy()
            drawn = [reward / REWARD_SCALE for reward in played.block.rewards]
            sums = [played.slots] * len(drawn), drawn, played.cells.nodes["utility"] / UNIT
            totals[:3, played.solved.sites] += sums
            self._open = {span: (played.end // span, totals) for span in _SPANS}
            return
        starts, pieces = _pieces(played)
        running = np.repeat(self._totals[None], len(pieces) + 1, axis=0)
        running[1:, :, played.solved.sites] += pieces.cumsum(axis=0)
        self._totals = running[-1].copy()
        for span, (number, before) in self._open.items():
            if starts[-1] // span != number:
                numbers = np.append(number, starts // span)
                firsts = np.flatnonzero(np.diff(numbers))
                closed = np.diff(running[firsts], axis=0, prepend=before[None])
                for found in _gaps_beyond_chance(
                    closed, _ONE_SPAN, (numbers[firsts] * span).tolist()
                ):
                    key = found.site, found.favourable
                    self._in_spans[key] = max(self._in_spans.get(key, found), found)
                self._open[span] = (int(numbers[-1]), running[firsts[-1]].copy())

    def gaps(self) -> list[DeliveryGap]:
        """Those of the whole run first, and the strongest first."""
        whole = _gaps_beyond_chance(self._totals[None], _WHOLE_RUN, [None])
        return sorted(whole, reverse=True) + sorted(self._in_spans.values(), reverse=True)


def _pieces(played: PlayedBlock) -> tuple[Ints, Floats]:
    """The block cut at each span's end: the first slots, and [piece, sum, node]."""
    edges = np.arange(played.start // SPAN_SLOTS, -(-played.end // SPAN_SLOTS) + 1) * SPAN_SLOTS
    edges[0], edges[-1] = played.start, played.end
    try:
        drawn = played.drawn_before(edges)
    except NotRecordedError:
        edges = edges[[0, -1]]
        drawn = played.drawn_before(edges)
    pieces = np.empty((len(edges) - 1, _SUMS, len(played.seats)))
    pieces[:, 0] = (edges[1:] - edges[:-1])[:, None]
    pieces[:, 1] = (drawn[1:] - drawn[:-1]) / REWARD_SCALE
    pieces[:, 2:] = played.cells.under_bursts(edges, *played.solved.bursts)
    return edges[:-1], pieces


def _gaps_beyond_chance(
    sums: Floats, allowance: _Allowance, starts: list[int | None]
) -> list[DeliveryGap]:
    """`sums` is [span, sum, site]."""
    slots, drawn, mean, lasting, weighted = np.maximum(sums.transpose(1, 0, 2), 0)
    variance = mean * np.maximum(1 - mean / np.maximum(slots, 1), 0) + lasting
    memory = 1 + weighted / np.maximum(variance, 1)
    allowed = allowance.deviations * np.sqrt(variance) + allowance.bursts * memory
    strength = np.abs(drawn - mean) / np.maximum(allowed, _LEAST_GAP * mean)
    return [
        DeliveryGap(
            round(float(strength[span, site]), 6),
            site,
            float(drawn[span, site] / slots[span, site]),
            float(mean[span, site] / slots[span, site]),
            starts[span],
        )
        for span, site in np.argwhere(strength > 1).tolist()
    ]


def in_words(found: DeliveryGap, site: str) -> str:
    when = "on average" if found.start is None else f"in a stretch from slot {found.start:,}"
    return (
        f"site {site} delivered {found.delivered:.3f} {when}, "
        f"where {found.expected:.3f} was expected. "
        "That is beyond chance, as happens when a policy reacts to bursts or fades"
    )
