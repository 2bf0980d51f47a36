"""The latest blocks, summed with numpy until they are added to each node's totals.

A crowd makes many short blocks, since any node's new report ends one. A step in Python for every
node and block would then cost more than the slots did.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from airlink.plan import SILENT
from airlink.records import PacketLog
from monitor.analysis.node_totals import NodeTotals
from monitor.analysis.packets import LinkSums, LinkTotals, ended_by_seat
from monitor.analysis.played_block import PlayedBlock
from monitor.analysis.stretches import Ints

_NO_PACKETS = PacketLog([], [], [])


class RecentBlocks:
    """The sums over some blocks of the same nodes."""

    def __init__(self, first: PlayedBlock) -> None:
        self._start, self._latest = first.start, first
        # A row for each field of `LinkSums` after the first two.
        self._sums = np.zeros((len(LinkSums._fields) - 2, len(first.seats)), np.int64)
        self._last_sent_on = np.full(len(first.seats), SILENT)
        self._packets: list[Ints] = []

    @property
    def slots(self) -> int:
        return self._latest.end - self._start

    def add(self, played: PlayedBlock) -> None:
        block, nodes, self._latest = played.block, played.cells.nodes, played
        log = block.packets or _NO_PACKETS
        own = (
            block.rewards,
            block.sensed,
            block.jammed,
            block.missed,
            block.listened,
            log.offered,
            log.repeats,
            log.duplicates,
        )
        self._sums[:3] += nodes["sent"], nodes["utility"], nodes["lost"]
        for sums, column in zip(self._sums[3:], own, strict=True):
            if any(column):
                sums += column
        np.copyto(self._last_sent_on, nodes["last_sent_on"], where=nodes["sent"] > 0)
        self._packets.append(played.packets)

    def hand_over(self, nodes: Sequence[NodeTotals], links: Mapping[str, LinkTotals]) -> None:
        """Add the sums to the totals of each node, and to those of its site."""
        block, cells = self._latest.block, self._latest.cells
        ended, snr_db = (
            ended_by_seat(np.concatenate(self._packets)),
            self._latest.solved.conditions.snr_db,
        )
        channels, means = cells.channels[cells.lasts].tolist(), cells.utility[cells.lasts].tolist()
        for row, (node, sums) in enumerate(zip(nodes, self._sums.T.tolist(), strict=True)):
            recent = LinkSums(self.slots, block.packets.waiting[row] if block.packets else 0, *sums)
            node.add(recent, ended.get(row))
            links[node.seat.site].add(recent, ended.get(row))
            node.report, node.channel, node.mean = (
                block.reports[row],
                channels[row],
                int(means[row]),
            )
            if block.packets and recent.sent:
                node.last_sent_on = int(self._last_sent_on[row])
            node.snr_db = snr_db[row][node.channel] if snr_db and node.channel != SILENT else None
            node.sinr_db = block.sinr_db[row] if block.sinr_db else None
