"""Reads and resumes the runs of fairband 0.1.

That release kept only totals of the rewards, and did not mark which nodes left unasked. Both follow
from the stored scenario, and are filled in here. γ* and the regret stay as they were.

It also read some files, and a custom channel plan, differently. Its runs are resumed with the data
that they stored.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from airlink.records import ALL_RADIO_HELP, SPAN_SLOTS, Block, Conditions, Record, exploiting
from channel_broker.channels.medium import ChannelSection
from channel_broker.channels.models.geometry.model import GeometrySection
from channel_broker.channels.models.tables import TableSection
from channel_broker.channels.models.trace import TraceSection
from channel_broker.channels.spectrum import smallest_gap_mhz
from channel_broker.game.redraw import Redraw
from channel_broker.game.scene import Scene
from channel_broker.game.script import Script, build_medium
from channel_broker.game.windows import WindowBounds
from fairband.scenario.model import Scenario
from monitor.link_figures import FIGURES


def as_played(scenario: Scenario) -> Scenario:
    """The scenario as 0.1 played it, with a custom plan's smallest gap as the spacing."""
    channel = scenario.channel
    if not (isinstance(channel, GeometrySection) and channel.rule == "sinr"):
        return scenario
    gap = smallest_gap_mhz(channel.frequencies_mhz or []) or None
    return scenario.model_copy(update={"channel": channel.model_copy(update={"spacing_mhz": gap})})


def resumed(scenario: Scenario, stored: Scenario) -> Scenario | None:
    """What to resume a stored run with, or None if it is of another scenario."""
    if _same_file(scenario.channel, stored.channel):
        scenario = scenario.model_copy(update={"channel": stored.channel})
    return as_played(stored) if scenario.document() == stored.document() else None


def _same_file(channel: ChannelSection, stored: ChannelSection) -> bool:
    """Whether `stored` could be what 0.1 read from the file that `channel` was read from."""
    if isinstance(channel, TableSection) and isinstance(stored, TableSection):
        read = set() if stored.channels else {"channels"}
        if channel.read_differently_by_0_1:
            read = {channel.data_key, "site_names", "channels", "noise_floor_dbm"}
    elif isinstance(channel, TraceSection) and isinstance(stored, TraceSection):
        read = {"rssi_dbm", "delivery", "reward", *["links"] * channel.links_were_picked}
        comparable = not (channel.replay or (channel.links_were_picked and channel.delivery))
        if comparable and channel.rssi_dbm != stored.rssi_dbm:
            return False
    else:
        return False
    return channel.model_dump(exclude=read) == stored.model_dump(exclude=read)


def completed(scenario: Scenario, records: Iterable[Record]) -> Iterator[Record]:
    """A run's records, with what today's release would have added to them."""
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
            scene.annotate(record)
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


def completed_row(row: dict[str, Any]) -> dict[str, Any]:
    """A run of a sweep, with the keys that have been added since."""
    unknown = ("delivered_worst", "delivered_worst_bps", "delivered_jain_index", "regret_doubt")
    known = {"version": "0.1.0", "sites": {}, "traffic": False, "help": list(ALL_RADIO_HELP)}
    known["battery_radio_only"] = True
    checks = [{"judged_share": None} | check for check in row["checks"]]
    return dict.fromkeys((*unknown, *FIGURES)) | known | row | {"checks": checks}
