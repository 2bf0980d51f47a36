"""Turns the slot loop's blames into the causes and culprits that records hold."""

from typing import Any

import numpy as np

from airlink.packed import LENGTHS
from airlink.records import Block, Cause
from channel_broker.channels.air import Ints
from channel_broker.slots.state import FIRST_INTERFERER, FIRST_SITE


def causes_and_culprits(blames: Ints) -> tuple[Ints, Ints]:
    of_site, of_interferer = blames >= FIRST_SITE, blames >= FIRST_INTERFERER
    causes = np.where(of_site, Cause.COLLISION, np.where(of_interferer, Cause.INTERFERER, blames))
    return causes, np.where(of_site, blames - FIRST_SITE, (blames - FIRST_INTERFERER).clip(0))


def copy_blames(loop: Any, block: Block) -> None:
    """Give a block what the loop has counted since it was opened."""
    if count := loop.log.blames:
        rows, blames = np.divmod(loop.blamed[:count], loop.blames.shape[1])
        table = np.column_stack((rows, *causes_and_culprits(blames), loop.blames[rows, blames]))
        block.causes = LENGTHS.of(table)
    if block.packets and loop.tallies["lost_tries"].any():
        rows, places = np.nonzero(
            np.arange(loop.lost_tries.shape[1]) < loop.tallies["lost_tries"][:, None]
        )
        tries = loop.lost_tries[rows, places]
        columns = rows, tries["slot"], tries["attempt"], tries["channel"]
        table = np.column_stack((*columns, *causes_and_culprits(tries["blame"])))
        block.packets.latest_lost = table.ravel().tolist()


def clear_blames(loop: Any) -> None:
    if loop.log.blames:
        loop.blames.reshape(-1, 2)[loop.blamed[: loop.log.blames]] = loop.log.blames = 0
