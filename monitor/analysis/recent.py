"""The latest blocks, summed with numpy until they are added to each node's totals.

A crowd makes many short blocks, since any node's new report ends one. A step in Python for every
node and block would then cost more than the slots did.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from airlink.plan import SILENT
from airlink.records import PacketLog
from monitor.analysis.deliveries import DeliveryMeter
from monitor.analysis.node_totals import NodeTotals
from monitor.analysis.packets import LinkSums, LinkTotals, ended_by_seat
from monitor.analysis.played_block import PlayedBlock
from monitor.analysis.present import RECENT_SLOTS
from monitor.analysis.stretches import Ints
from monitor.analysis.waiting import WaitingPackets, newly_waiting

_NO_PACKETS = PacketLog([], [], [])
_FEW_NODES, _MOST_ROWS = 8, 50_000
_REWARD = 3  # its row among the sums


class RecentBlocks:
    """The sums over some blocks of the same nodes."""

    def __init__(self, first: PlayedBlock, meter: DeliveryMeter | None) -> None:
        self._start, self._latest, self._meter = first.start, first, meter
        # A row for each field of `LinkSums` after the first three.
        self._sums = np.zeros((len(LinkSums._fields) - 3, len(first.seats)), np.int64)
        self._last_sent_on = np.full(len(first.seats), SILENT)
        self._packets: list[Ints] = []  # that ended, each with its last slot of the run
        self._rows = 0  # of all the lists here
        self._came: list[Ints] = []
        self._cuts, self._rewards = [first.start], [self._sums[_REWARD].copy()]  # and those by then

    @property
    def slots(self) -> int:
        return self._latest.end - self._start

    def is_full(self, *, watched: bool) -> bool:
        """A crowd is summed for longer, as a hand-over takes a step for each of its nodes."""
        slots = RECENT_SLOTS * max(len(self._latest.seats) // _FEW_NODES, 1)
        held = self._rows + len(self._latest.block.channels)  # in memory
        return (watched and self.slots >= slots) or held >= _MOST_ROWS

    def add(self, played: PlayedBlock) -> None:
        block, nodes, self._latest = played.block, played.cells.nodes, played
        log = block.packets or _NO_PACKETS
        self._rows += 1 + len(played.packets) + len(block.cuts)
        if block.packets:
            self._packets.append(played.packets + np.array([0, played.start, 0, 0, 0]))
            self._came.append(newly_waiting(played))
        elif self._meter and block.cuts:
            self._cuts += block.cuts
            totals = np.reshape(block.cut_rewards, (len(block.cuts), -1))
            self._rewards.append(self._sums[_REWARD] + totals)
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

    def hand_over(
        self, nodes: Sequence[NodeTotals], links: Mapping[str, LinkTotals], waiting: WaitingPackets
    ) -> None:
        """Add the sums to the totals of each node, to those of its site, and to the meter."""
        block, cells, end = self._latest.block, self._latest.cells, self._latest.end
        sites, snr_db = self._latest.solved.sites, self._latest.solved.conditions.snr_db
        ended, queues = {}, [(0, 0)] * len(nodes)
        if block.packets:
            packets, counts = np.concatenate(self._packets), block.packets.waiting
            waiting.add(sites, np.array(counts), np.concatenate(self._came), packets)
            ended = ended_by_seat(packets)
            queues = list(zip(counts, waiting.overdue(sites, end).tolist(), strict=True))
            if self._meter:
                self._meter.add_packets(sites, self._start, end, packets)
        elif self._meter:
            totals = np.vstack([*self._rewards, self._sums[_REWARD]])
            self._meter.add_rewards(sites, np.array([*self._cuts, end]), totals)
        channels, means = cells.channels[cells.lasts].tolist(), cells.utility[cells.lasts].tolist()
        for row, (node, sums) in enumerate(zip(nodes, self._sums.T.tolist(), strict=True)):
            recent = LinkSums(self.slots, *queues[row], *sums)
            node.add(recent, ended.get(row))
            links[node.seat.site].add(recent, ended.get(row))
            node.report, node.channel, node.mean = (
                block.reports[row],
                channels[row],
                int(means[row]),
            )
            if block.packets and recent.sent:
                node.last_sent_on = int(self._last_sent_on[row])
            known = node.channel != SILENT and not node.seat.moving
            node.snr_db = snr_db[row][node.channel] if snr_db and known else None
            node.sinr_db = block.sinr_db[row] if block.sinr_db else None
