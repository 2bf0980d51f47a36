"""Who is in the way of each demand, over the settled slots in which a true mean falls short."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from airlink.limits import MAX_NODES
from airlink.plan import SILENT
from airlink.records import Header
from monitor.analysis.played_block import PlayedBlock
from monitor.analysis.stretches import Floats, in_units
from monitor.summary import Obstacle

_WORTH_NAMING = 0.1  # of the slots that fell short, or of a mean
_MOST_NAMED = 4


class ObstacleFinder:
    """Tables have a row for each site index."""

    def __init__(self, header: Header) -> None:
        self._header = header
        channels = len(header.channel_numbers)
        self.unreachable: set[str] = set()
        self._short = np.zeros(MAX_NODES, np.int64)
        self._interferes, self._holds = np.zeros((2, MAX_NODES, MAX_NODES), np.int64)
        self._free, self._used = np.zeros((2, MAX_NODES, channels + 1), np.int64)
        self._jammed = np.zeros(MAX_NODES, np.int64)

    def add(self, played: PlayedBlock, settled_from: int) -> None:
        solved, cells = played.solved, played.cells
        lengths = np.diff(np.maximum(cells.edges, settled_from))
        tuned, utility = cells.table(cells.channels), cells.table(cells.utility)
        loudest = played.block.loudest and np.reshape(played.block.loudest, tuned.shape)
        self._jammed[solved.sites] += played.block.jammed
        for row, seat in enumerate(played.seats):
            if seat.site not in self._header.demands:
                continue
            demand = int(in_units(min(self._header.demands[seat.site], 2)))
            enough = solved.means[row] >= demand
            if not enough.any():
                self.unreachable.add(seat.site)
            np.add.at(self._used[seat.index], tuned[:, row], lengths)
            short = np.flatnonzero((utility[:, row] < demand) & (lengths > 0))
            slots, channels = lengths[short], tuned[short]
            own = channels[:, row]
            others = np.arange(len(solved.sites)) != row
            if isinstance(loudest, np.ndarray):
                heard = loudest[short, row, None] == np.arange(len(others))
            else:
                heard = (channels == own[:, None]) & others
            alone = solved.means[row, own]  # on a poor channel, a faint neighbour is not the cause
            harmed = enough[own] | (utility[short, row] < (1 - _WORTH_NAMING) * alone)
            self._short[seat.index] += slots.sum()
            self._interferes[seat.index, solved.sites] += (slots * harmed) @ heard

            if solved.conditions.rivals:
                others = np.isin(np.arange(len(others)), solved.conditions.rivals[row])
            self._holds[seat.index, solved.sites] += (slots * ~enough[own]) @ (
                enough[channels] & others
            )
            free = np.tile(enough, (len(short), 1))
            np.put_along_axis(free, np.where(others, channels, SILENT), False, axis=1)
            np.put_along_axis(free, own[:, None], False, axis=1)
            self._free[seat.index] += slots @ free

    def free_channel(self, site: int) -> int | None:
        best = int(self._free[site].argmax())
        mostly = 2 * self._free[site, best] > self._short[site]
        return self._header.channel_numbers[best] if mostly else None

    def obstacles(self, site: int, names: Mapping[int, str]) -> list[Obstacle]:
        return [
            *self._nodes("interferes", self._interferes[site] / max(self._short[site], 1), names),
            *self._nodes("holds", self._holds[site] / max(self._short[site], 1), names),
            *(Obstacle(kind="interferer", name=n, share=None) for n in self._interferers(site)),
        ]

    @staticmethod
    def _nodes(
        kind: Literal["interferes", "holds"], shares: Floats, names: Mapping[int, str]
    ) -> list[Obstacle]:
        return [
            {"kind": kind, "name": names[other], "share": round(float(shares[other]), 6)}
            for other in np.argsort(-shares, kind="stable")[:_MOST_NAMED].tolist()
            if shares[other] >= _WORTH_NAMING
        ]

    def _interferers(self, site: int) -> list[str]:
        """Those on a channel where it spent a notable time, if any can have harmed it."""
        header, used = self._header, self._used[site]
        listed: Any = header.scenario.get("channel", {}).get("interferers")
        if not (isinstance(listed, list) and (self._jammed[site] or header.rule == "sinr")):
            return []
        events: Any = header.scenario.get("events", [])
        switched = {e.get("interferer") for e in events} if isinstance(events, list) else None
        notable = used[:-1] >= max(_WORTH_NAMING * used.sum(), 1)
        numbers = set(np.array(header.channel_numbers)[notable].tolist())
        return [
            one["name"]
            for one in listed
            if numbers & set(one["channels"])
            and (one["on"] or switched is None or one["name"] in switched)
        ][:_MOST_NAMED]
