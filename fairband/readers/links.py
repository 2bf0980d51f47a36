"""Turns the rows of a trace into the levels and the delivery of chosen links.

A burst that a radio did not hear leaves it no row. So what was sent is worked out from the rows
of all receivers, and a receiver without a row for a burst got none of it.

A trace that was written for a simulator may list only changes. Each row then holds until the
link's next one, and a link without a row has stayed as it was.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from airlink.errors import InputError
from airlink.wording import listed
from channel_broker.channels.air import Flags, Floats, Ints
from channel_broker.channels.models.trace import MAX_REPLAY_LEVELS
from fairband.readers.k7 import Trace

Link = tuple[int, int]

_BURST_GAP_SECONDS = 60  # receivers stamp one burst up to several seconds apart
_MOST_REPEATS_IN_CHANGES = 0.1  # the share of the later rows that may change nothing


class _ChannelRows:
    """The rows of one channel, in order of sender and then time."""

    def __init__(self, trace: Trace, rows: Ints) -> None:
        rows = rows[np.argsort(trace.src[rows], kind="stable")]
        self.src, self.dst, self.seconds = trace.src[rows], trace.dst[rows], trace.seconds[rows]
        self.rssi_dbm, self.pdr = trace.rssi_dbm[rows], trace.pdr[rows]
        self.has_level = ~np.isnan(self.rssi_dbm)

    def of(self, sender: int) -> slice:
        """The rows of one sender."""
        return slice(*np.searchsorted(self.src, [sender, sender + 1]).tolist())

    @cached_property
    def bursts(self) -> Ints:
        """For each row, the first row of its burst."""
        opens = (np.diff(self.src, prepend=-1) != 0) | (
            np.diff(self.seconds, prepend=0) > _BURST_GAP_SECONDS
        )
        # Where bursts follow each other more closely, a receiver's next row shows a new one.
        order = np.lexsort((self.dst, np.cumsum(opens)))
        again = (np.diff(self.dst[order]) == 0) & (np.diff(np.cumsum(opens)[order]) == 0)
        again &= np.diff(self.seconds[order]) > 0
        began = 0
        for row, earlier in sorted(
            zip(order[1:][again].tolist(), order[:-1][again].tolist(), strict=True)
        ):
            if earlier >= began:
                opens[row], began = True, row
        firsts: Ints = np.maximum.accumulate(np.where(opens, np.arange(len(opens)), 0))
        return firsts

    def levels(self, link: Link, frame_seconds: float, frames: int, *, outages: bool) -> Floats:
        """The link's mean RSSI by frame: NaN where it was not heard, -inf where none was sent."""
        rows = self.of(link[0])
        frame = (self.seconds[rows] // frame_seconds).astype(np.int64)
        lost = (self.pdr[rows] == 0) & outages
        own = (self.dst[rows] == link[1]) & self.has_level[rows] & ~lost
        counts = np.bincount(frame[own], minlength=frames)
        means = np.bincount(frame[own], self.rssi_dbm[rows][own], frames) / _or_nan(counts)
        sent = np.bincount(frame[self.has_level[rows] | lost], minlength=frames) > 0
        return np.where(sent, means, -np.inf)

    def delivery(self, link: Link, frame_seconds: float, frames: int) -> Floats:
        """The share of the link's packets that arrived, by frame; -inf where none was sent."""
        rows = self.of(link[0])
        bursts, burst = np.unique(self.bursts[rows], return_inverse=True)
        own = self.dst[rows] == link[1]
        stated = own & ~np.isnan(self.pdr[rows])
        counts = np.bincount(burst[stated], minlength=len(bursts))
        shares = np.bincount(burst[stated], self.pdr[rows][stated], len(bursts)) / counts.clip(1)
        if counts.any():  # omitting bursts heard without a pdr would overweight the lost ones
            unstated = (counts == 0) & (np.bincount(burst[own], minlength=len(bursts)) > 0)
            shares[unstated] = shares[counts > 0].mean()
        frame = (self.seconds[bursts] // frame_seconds).astype(np.int64)
        sent = np.bincount(frame, minlength=frames)
        return np.where(sent > 0, np.bincount(frame, shares, frames) / sent.clip(1), -np.inf)


class _ChannelChanges(_ChannelRows):
    """The rows of one channel in a trace of changes, whose means are weighted by time."""

    def __init__(self, trace: Trace, rows: Ints, end_seconds: float) -> None:
        super().__init__(trace, rows)
        self._end = end_seconds

    def levels(self, link: Link, frame_seconds: float, frames: int, *, outages: bool) -> Floats:
        rows = self.of(link[0])
        lost = self.pdr[rows] == 0
        own = (self.dst[rows] == link[1]) & (self.has_level[rows] | lost)
        heard = self.has_level[rows] & ~(lost & outages)
        totals, shares = (
            self._over_time(rows, own, values, frame_seconds, frames)
            for values in (np.where(heard, self.rssi_dbm[rows], 0), heard.astype(np.float64))
        )
        means = totals / np.where(shares > 0, shares, np.nan)
        return np.where(shares == -np.inf, -np.inf, means)

    def delivery(self, link: Link, frame_seconds: float, frames: int) -> Floats:
        rows = self.of(link[0])
        own = (self.dst[rows] == link[1]) & ~np.isnan(self.pdr[rows])
        return self._over_time(rows, own, self.pdr[rows], frame_seconds, frames)

    def _over_time(
        self, rows: slice, own: Flags, values: Floats, frame_seconds: float, frames: int
    ) -> Floats:
        """The mean by frame of a link's values, with 0 before its first. -inf without a sender."""
        if not len(own):
            return np.full(frames, -np.inf)
        times = np.append(self.seconds[rows][own], self._end)
        integral = np.append(0, np.cumsum(values[own] * np.diff(times)))
        edges = np.minimum(np.arange(frames + 1) * min(frame_seconds, self._end), self._end)
        means: Floats = np.diff(np.interp(edges, times, integral)) / np.diff(edges)
        return means


def end_of_changes(trace: Trace) -> float:
    """When the last change stops holding: at the header's stop_date, or one mean gap later."""
    times = np.unique(trace.seconds)
    if trace.stop_seconds is not None and trace.stop_seconds > times[-1]:
        return trace.stop_seconds
    return float(times[-1] + (np.diff(times).mean() if len(times) > 1 else 1))


def looks_like_changes(trace: Trace) -> bool:
    """Whether most links begin at one instant, and then appear a few at a time with new values."""
    order = np.lexsort((trace.group, trace.dst, trace.src))
    again = (np.diff([trace.src[order], trace.dst[order], trace.group[order]]) == 0).all(axis=0)
    values = np.nan_to_num([trace.rssi_dbm[order], trace.pdr[order]], nan=-1)
    repeats = again & (np.diff(values) == 0).all(axis=0)
    links, later = len(order) - again.sum(), trace.seconds[trace.seconds > 0]
    return bool(
        again.any()
        and 2 * (len(order) - len(later)) > links
        and 0 < len(later) < links * len(np.unique(later))
        and repeats.sum() <= _MOST_REPEATS_IN_CHANGES * again.sum()
    )


class TraceLinks:
    """The links of a trace, on some of its channels. Tables are [frame, link, channel]."""

    def __init__(self, trace: Trace, channels: Sequence[int], *, changes: bool = False) -> None:
        kept = (trace.src != trace.dst) & (changes | ~_placeholders(trace))
        self._end = end_of_changes(trace) if changes else 0
        self._width = len(channels)
        lanes: dict[tuple[int, ...], _ChannelRows] = {}
        self._lanes = []
        for channel in channels:  # those that no row tells apart share a lane
            groups = tuple(n for n, named in enumerate(trace.groups) if channel in named)
            if groups not in lanes:
                rows = np.flatnonzero(kept & np.isin(trace.group, groups))
                lanes[groups] = (
                    _ChannelChanges(trace, rows, self._end)
                    if changes
                    else _ChannelRows(trace, rows)
                )
            self._lanes.append(lanes[groups])
        self._distinct = list(lanes.values())

    def best_measured(self) -> list[Link]:
        """Pick links that share no radio: first those heard on most channels, then most often."""
        bursts: Counter[Link] = Counter()
        channels: Counter[Link] = Counter()
        heard = {lane: Counter(_pairs(lane, lane.has_level)) for lane in self._distinct}
        for lane in self._lanes:
            bursts.update(heard[lane])
            channels.update(heard[lane].keys())
        return _without_shared_radios(
            sorted(bursts, key=lambda link: (-channels[link], -bursts[link], link))
        )

    def most_selective(self) -> list[Link]:
        """Pick links that share no radio, preferring those whose delivery depends on the channel.

        The score is highest for one that is perfect on half of them, since links with a single
        good channel would only fight over it.
        """
        links = sorted({link for lane in self._distinct for link in _pairs(lane, lane.pdr > 0)})
        if not links:
            return []
        delivery = np.maximum(self.delivery(links)[0], 0)
        best, average = delivery.max(axis=1), delivery.mean(axis=1)
        scores = np.minimum(average, best - average).round(6)
        return _without_shared_radios(
            links[row] for row in np.lexsort((-best.round(6), -scores)).tolist()
        )

    def check(self, link: Link, place: str) -> None:
        """Refuse a link that has no row at all, which is most likely a typing mistake."""
        src, dst = link
        hearers = sorted(
            {d for lane in self._distinct for d in np.unique(lane.dst[lane.of(src)]).tolist()}
        )
        if dst not in hearers:
            hint = listed(hearers, 30) or "nobody"
            raise InputError(
                f"{place}: radio {dst} never heard radio {src} on these channels; "
                f"{src} was heard by {hint}"
            )

    def levels(self, links: Sequence[Link], frame_seconds: float | None = None) -> Floats:
        """The mean RSSI in dBm: NaN where never heard, and -inf where the sender never sent."""
        span, frames = self._frames(links, frame_seconds)
        outages = frame_seconds is not None
        return self._table(
            {
                lane: [lane.levels(link, span, frames, outages=outages) for link in links]
                for lane in self._distinct
            }
        )

    def delivery(self, links: Sequence[Link], frame_seconds: float | None = None) -> Floats:
        """The share of packets delivered, or -inf where the sender never sent."""
        span, frames = self._frames(links, frame_seconds)
        return self._table(
            {lane: [lane.delivery(link, span, frames) for link in links] for lane in self._distinct}
        )

    def _frames(self, links: Sequence[Link], frame_seconds: float | None) -> tuple[float, int]:
        """Return the length of a frame in seconds, and the number of frames."""
        if frame_seconds is None:
            return np.inf, 1
        count = (
            int(max(lane.seconds.max(initial=0) for lane in self._distinct) // frame_seconds) + 1
        )
        count = max(count, math.ceil(self._end / frame_seconds - 1e-9))
        if count * len(links) * self._width > MAX_REPLAY_LEVELS:
            raise InputError(
                f"channel.frame_seconds: {count:,} frames × {len(links)} links × "
                f"{self._width} channels is over the limit of {MAX_REPLAY_LEVELS:,}; "
                "use longer frames or fewer links"
            )
        return frame_seconds, count

    def _table(self, by_lane: dict[_ChannelRows, list[Floats]]) -> Floats:
        """Stack the channels into one table, and fill the frames in which a sender was idle.

        Such a frame repeats the one before it, or else the first in which the sender sent.
        """
        table = np.transpose([by_lane[lane] for lane in self._lanes])
        sent = table != -np.inf
        latest = np.where(sent, np.arange(len(table))[:, None, None], sent.argmax(axis=0))
        return np.take_along_axis(table, np.maximum.accumulate(latest), axis=0)


def _placeholders(trace: Trace) -> Flags:
    """Flag the rows that stand for no burst.

    K7's first dialect lists a link that was never heard in one such row, for all channels.
    """
    several = np.array([len(named) > 1 for named in trace.groups])[trace.group]
    empty = several & (trace.pdr == 0) & np.isnan(trace.rssi_dbm)
    placeholders: Flags = empty & np.isin(trace.src, np.unique(trace.src[~several]))
    return placeholders


def _pairs(lane: _ChannelRows, rows: Flags) -> Iterable[Link]:
    return zip(lane.src[rows].tolist(), lane.dst[rows].tolist(), strict=True)


def _without_shared_radios(links: Iterable[Link]) -> list[Link]:
    """Keep each link that shares no radio with one kept before it."""
    busy: set[int] = set()
    picked = []
    for link in links:
        if busy.isdisjoint(link):
            busy.update(link)
            picked.append(link)
    return picked


def _or_nan(counts: Ints) -> Floats:
    return np.where(counts, counts, np.nan)
