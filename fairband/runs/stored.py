"""Reads the journal of any release as this one would have written it, where that can be done.

fairband 0.1 kept only totals of what was drawn, and did not mark which nodes left unasked. Draws
are a function of seed, site and slot, so the rest follows from the stored scenario. γ* and the
regret stay as they were.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pydantic import ValidationError

from airlink.errors import InputError
from airlink.limits import MAX_BLOCK_CELLS
from airlink.records import Block, Conditions, Record, exploiting
from channel_broker.game.reward_sums import RewardSums, WindowBounds
from channel_broker.game.scene import Scene
from channel_broker.game.script import Script, build_medium
from channel_broker.service.journal import Journal
from channel_broker.service.store import SCENARIO_FACT
from fairband.scenario.model import Scenario


def stored_scenario(journal: Journal) -> Scenario:
    try:
        scenario = Scenario.model_validate_json(journal.fact(SCENARIO_FACT) or b"")
    except ValidationError:
        raise InputError(f"{journal.path} holds no scenario that this fairband reads") from None
    return scenario if journal.header().judges_reuse else scenario.as_first_released()


def current_records(journal: Journal) -> Iterator[Record]:
    return journal.records() if journal.header().judges_reuse else _completed(journal)


def _completed(journal: Journal) -> Iterator[Record]:
    scenario = stored_scenario(journal)
    medium = build_medium(scenario)
    script = Script(scenario, medium)
    grid = WindowBounds(scenario.checks.watch(demands=False))
    reward_sums, scene = RewardSums(grid), None
    for record in journal.records():
        if isinstance(record, Conditions):
            sites = [seat.index for seat in record.seats]
            scene = Scene(medium, record.slot, sites, {}) if sites else None
            record.bursts = scene.bursts if scene else None
            scripted = {(event.action, event.site) for event, _ in script.at(record.slot)}
            for change in record.changes:
                change.unscripted = (
                    change.kind == "leave" and ("leave", change.site) not in scripted
                )
                if change.opens_period:
                    grid.open_period(record.slot)
        elif isinstance(record, Block) and scene:
            scene.annotate(record)
            if grid.watch.exploited_windows or scene.bursts:
                record = _drawn_again(record, scene, reward_sums)
        yield record


def _drawn_again(block: Block, scene: Scene, reward_sums: RewardSums) -> Block:
    """The block as it was, if the draws do not give its totals."""
    nodes = len(block.rewards)
    again = replace(block, rewards=[0] * nodes, cuts=[], cut_rewards=[])
    exploits = exploiting(block.reports, block.missed)
    reward_sums.begin(again, exploiting=exploits, bursty=bool(scene.bursts))
    channels = np.reshape(block.channels, (-1, nodes))
    ends = block.start + np.cumsum(block.lengths)
    for start in range(block.start, ends[-1], MAX_BLOCK_CELLS):
        slots = np.arange(start, min(start + MAX_BLOCK_CELLS, ends[-1]))
        rows = np.searchsorted(ends, slots, side="right")
        held = np.ascontiguousarray(channels[rows[:1] if rows[0] == rows[-1] else rows].T)
        reward_sums.add_slots(again, start, scene.air.resolve(start, len(slots), held).rewards)
    return again if again.rewards == block.rewards else block
