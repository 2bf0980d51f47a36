"""How the monitor reads the records of an earlier release.

They come from journals, and also over MQTT from a channel broker that has resumed one.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from airlink.records import Block, Header


class Conventions(NamedTuple):
    """What a run's figures mean. A run keeps the conventions of the release that began it."""

    gamma_star_ignores_interference: bool = False
    regret_can_fall: bool = False  # a slot that beats γ* pays for another
    lacks_sums: str = ""  # what to say if its blocks may have only the totals of their rewards


def conventions_of(header: Header) -> Conventions:
    if not header.begun_by_0_1:
        return Conventions()
    unsure = " (of a run begun by fairband 0.1, only `fairband report` can be sure)"
    return Conventions(header.rule == "sinr", regret_can_fall=True, lacks_sums=unsure)


def upgraded(block: Block) -> Block:
    """The block, with the slots in which its waiting packets came.

    Releases up to 0.6 gave only counts, so those are spaced evenly, back from the block's end.
    """
    log = block.packets
    if not log or log.came or not any(log.waiting):
        return block
    seats, offsets, _, latencies, _ = np.array(log.ended, np.int64).reshape(-1, 5).T
    offered, slots = np.array(log.offered), block.end - block.start
    counts = offered - np.bincount(seats[latencies <= offsets + 1], minlength=len(offered))
    seats = np.repeat(np.arange(len(counts)), counts)
    ages = (np.arange(len(seats)) - seats.searchsorted(seats)) * slots // offered[seats]
    came = np.column_stack((seats, slots - 1 - ages)).ravel().tolist()
    return replace(block, packets=replace(log, came=came))
