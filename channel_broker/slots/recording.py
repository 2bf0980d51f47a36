"""Enters slots in the tables of the open block, which `game/recorder.py` turns into a record.

A radio gets a *cell* only when its channel, its collision, its interference or its signal changes.
"""

from airlink.plan import SILENT
from channel_broker.slots.motion import receiver_of
from channel_broker.slots.script import MOST_SENDS
from channel_broker.slots.state import State

MOST_CELLS, MOST_OUTAGES = 2**17, 4096  # in one block


def record(state: State, row: int, slot: int, slots: int) -> None:
    """Enter what a radio did in these slots. A listener counts as silent."""
    radio, tally, log = state.radios[row], state.tallies[row], state.log
    sends = radio.channel != SILENT
    mark = 4 * radio.channel + 2 * (sends and not radio.heard) + radio.collided
    # The cell is written in any case, since a branch here would be hard to predict.
    state.cell_places[log.cells] = log.stretches * len(state.due) + row
    state.cell_marks[log.cells] = mark
    changed, tally.mark = mark != tally.mark, mark
    if state.rules.sinr:
        changed |= radio.inside != tally.inside
        state.cell_powers[log.cells] = tally.inside = radio.inside
    if state.rules.moves and sends:
        changed |= state.movers[row].moves
        state.cell_signals[log.cells] = state.links[row, radio.channel].signal
        state.cell_receivers[log.cells] = receiver_of(state, row)
    log.cells += changed
    tally.reward += radio.reward
    tally.sensed += radio.flagged * sends
    tally.jammed += radio.jammed
    if not sends:
        tally.listened += radio.listens_to != SILENT
    if log.watches_outages and (slots == 1 or radio.reward):
        _end_outages(state, row, slot, slots)


def _end_outages(state: State, row: int, first: int, slots: int) -> None:
    """Only an outage that outlasted all before it in the block could be the run's longest."""
    tally, log = state.tallies[row], state.log
    since = tally.silent_from
    for slot in range(first, first + slots):
        rewarded = state.rewards[slot - first] > 0
        if (slot - since) * rewarded > tally.longest_outage:
            tally.longest_outage = slot - since
            for place, value in enumerate((row, since, slot - since)):
                state.outages[log.outages, place] = value
            log.outages += 1
        since = slot + 1 if rewarded else since
    tally.silent_from = since


def record_packet(
    state: State, row: int, slot: int, fate: int, latency: int, tries: int, alarm: int
) -> None:
    """Enter a packet that has ended."""
    for place, value in enumerate((row, slot - state.log.start, fate, latency, tries)):
        state.ended_packets[state.log.packets, place] = value
    state.ended_of_alarms[state.log.packets] = alarm
    state.log.packets += 1


def count_at_gateway(state: State, row: int, column: int) -> None:
    """The monitor knows the gateway of every other site, but not of one that roams."""
    if state.rules.moves and state.movers[row].roams:
        state.roamed[state.receivers[row].gateway, column] += 1


def pass_time(state: State, slots: int) -> None:
    """Move the clock on. Slots that brought a cell begin a stretch, and may fill the block."""
    log = state.log
    state.starts[log.stretches] = state.clock.slot
    log.stretches, log.earlier_cells = log.stretches + (log.cells > log.earlier_cells), log.cells
    state.clock.slot += slots
    if state.clock.slot == state.cuts[log.cuts]:
        for row in range(len(state.due)):
            state.cut_rewards[log.cuts, row] = state.tallies[row].reward
        log.cuts += 1
    log.full = (
        log.stretches >= log.most_stretches
        or log.cells >= MOST_CELLS
        or log.packets >= log.most_packets
        or log.outages >= MOST_OUTAGES
        or log.sends >= MOST_SENDS
        or log.cuts == len(state.cut_rewards)
    )
