"""Fills in what the records of an earlier release lack, from the scenario that its run stored.

Release 0.1 kept only totals of the rewards, and did not mark which nodes left unasked. Its γ* and
its regret stay as they were. Up to 0.5, a scheduled node's seat had only its offset.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from airlink.records import SPAN_SLOTS, Block, Conditions, Record, exploiting
from channel_broker.channels.air import as_levels
from channel_broker.game import scheduler
from channel_broker.game.redraw import Redraw
from channel_broker.game.scene import Scene
from channel_broker.game.script import Script, build_medium
from channel_broker.game.windows import WindowBounds
from fairband.scenario.model import Scenario


def with_hops(records: Iterable[Record], channel_numbers: list[int]) -> Iterator[Record]:
    """The records, with the hopping list of every scheduled seat."""
    for record in records:
        for seat in record.seats if isinstance(record, Conditions) else ():
            if seat.offset is not None and not seat.hops:
                seat.hops = scheduler.hopping(channel_numbers, seat.offset)
        yield record


def completed(scenario: Scenario, records: Iterable[Record]) -> Iterator[Record]:
    """The records of a run of 0.1, with what today's release would have added to them."""
    medium = build_medium(scenario)
    script = Script(scenario, medium)
    windows = WindowBounds(scenario.checks.watch(demands=False))
    scene = None
    for record in records:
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
                    windows.open_period(record.slot)
        elif isinstance(record, Block) and scene:
            if scene.shared and record.sinr_db is None:
                last = np.array(record.channels[-len(scene.sites) :])[:, None]
                record.sinr_db = as_levels(scene.shared.sinr_db(last)[:, 0].round(2))
            if windows.watch.exploited_windows or scene.bursts:
                record = _drawn_again(record, scene, windows)
        yield record


def _drawn_again(block: Block, scene: Scene, windows: WindowBounds) -> Block:
    """The block with its windows' sums, or as it was if the draws do not give its totals."""
    start, end, exploits = block.start, block.end, exploiting(block.reports, block.missed)
    most = (end - start) // min(windows.watch.window_slots, SPAN_SLOTS) + 1
    series = windows.cuts(start, most, exploiting=exploits, bursty=bool(scene.bursts))
    cuts = np.unique(np.concatenate([np.empty(0, np.int64), *series]))
    if exploits:
        windows.exploit(start, end)
    totals, at_cuts = np.zeros(len(block.rewards), np.int64), []
    for slots, _, outcome in Redraw(scene).block(block, start, end):
        running = totals + outcome.rewards.cumsum(axis=0)
        at_cuts += running[np.isin(slots + 1, cuts)].ravel().tolist()
        totals = running[-1]
    again = replace(block, cuts=cuts[cuts <= end].tolist(), cut_rewards=at_cuts)
    return again if totals.tolist() == block.rewards else block
