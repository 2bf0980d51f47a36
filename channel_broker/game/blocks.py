"""Writes slots into a block of the records, in the form that `airlink.records.Block` describes."""

import numpy as np

from airlink.packed import BITS, INDEXES, LENGTHS, REALS
from airlink.records import Block, PacketLog
from channel_broker.channels.air import MEAN_DECIMALS, Flags, Ints, Outcome
from channel_broker.radio.log import RadioLog

_ONE_STRETCH = np.zeros(1, np.int64)


class NewStretches:
    """Some slots, cut wherever a node's channel, collision or receiver changes."""

    def __init__(self, channels: Ints, outcome: Outcome, unheard: Flags | None) -> None:
        tables = [channels, outcome.collided, *(() if unheard is None else (unheard,))]
        if any(table.shape != channels.shape for table in tables):
            tables = list(np.broadcast_arrays(*tables))
        self._slots, self._firsts = outcome.rewards.shape[1], _ONE_STRETCH
        kept: Ints | slice = slice(None)
        if tables[0].shape[1] > 1:
            changes = np.logical_or.reduce([(t[:, 1:] != t[:, :-1]).any(axis=0) for t in tables])
            self._firsts = np.concatenate((_ONE_STRETCH, changes.nonzero()[0] + 1))
            kept = kept if len(self._firsts) == self._slots else self._firsts
        self._channels, self._collided = INDEXES.of(tables[0].T[kept]), BITS.of(tables[1].T[kept])
        self._unheard = [] if unheard is None else np.flatnonzero(tables[2].T[kept]).tolist()
        means, shape = outcome.means, tables[0].shape
        self._means = None if means is None else np.broadcast_to(means, shape).T[kept]
        self.cells = len(self._channels)

    def append_to(self, block: Block) -> None:
        if self._continues(block):
            block.lengths[-1] += self._slots
            return
        ends = np.concatenate((self._firsts[1:], [self._slots]))
        LENGTHS.extend(block.lengths, ends - self._firsts)
        block.unheard += [len(block.channels) + cell for cell in self._unheard]
        block.channels += self._channels
        block.collided += self._collided
        if self._means is not None:
            block.means = block.means or REALS.empty()
            REALS.extend(block.means, self._means.round(MEAN_DECIMALS))

    def _continues(self, block: Block) -> bool:
        """Whether these slots only make the block's last stretch longer."""
        last = len(block.channels) - self.cells
        return (
            len(self._firsts) == 1
            and block.channels[last:] == self._channels
            and block.collided[last:] == self._collided
            and not (self._unheard or (block.unheard and block.unheard[-1] >= last))
        )


def take_radio_log(log: RadioLog, block: Block) -> None:
    """Move what the radios have logged into the block that has just taken its slots."""
    nodes = len(block.rewards)
    if log.listened:
        block.listened = block.listened or [0] * nodes
        for row, slots in log.listened:
            block.listened[row] += slots
        log.listened = []
    if log.waiting:
        packets = block.packets = block.packets or PacketLog([0] * nodes, [], LENGTHS.empty())
        for row in log.offered:
            packets.offered[row] += 1
        ended = np.array(log.ended, np.int64).reshape(-1, 5)
        ended[:, 1] -= block.start
        LENGTHS.extend(packets.ended, ended)
        packets.waiting, log.waiting, log.offered, log.ended = log.waiting, [], [], []
