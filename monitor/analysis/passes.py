"""The passes over a block's cells, which numba compiles. `cells.py` calls them."""

from typing import NamedTuple

from airlink.limits import MAX_SLOT
from airlink.native.program import Program
from airlink.native.structs import Byte, Cube, Grid, Int32, Short, Struct, Table, struct
from airlink.plan import SILENT
from monitor.analysis.stretches import UNIT

_DEAD = UNIT // 1000  # a link with less has no packets to lose a share of


@struct
class Sizes(Struct):
    """Those of a run, and whether a block fits them."""

    nodes: int
    channels: int
    fits: bool


class Checking(NamedTuple):
    """A block that may be damaged. It has a stretch, and its last three lists are equally long."""

    sizes: Sizes
    lengths: Table[int]
    places: Table[int]
    channels: Table[Short]
    collided: Table[Byte]


def check(state: Checking) -> None:
    """Find whether the first stretch lists every node, the places rise, and all is in range."""
    nodes, last, places = state.sizes.nodes, state.sizes.channels - 1, state.places
    fits = len(places) >= nodes
    for place in range(len(places)):
        fits &= (state.channels[place] >= SILENT) & (state.channels[place] <= last)
        fits &= state.collided[place] <= 1
    for place in range(1, len(places)):
        fits &= places[place] > places[place - 1]
    for stretch in range(len(state.lengths)):
        fits &= 1 <= state.lengths[stretch] <= MAX_SLOT
    if fits and len(places):
        fits = places[len(places) - 1] < nodes * len(state.lengths) and places[0] == 0
        fits = fits and places[nodes - 1] == nodes - 1
    state.sizes.fits = fits


@struct
class Options(Struct):
    """What to work out, and how many changes came of it."""

    start: int
    graded: bool  # whether other nodes cost a share of the packets, and not all or none
    wants_worst: bool
    changes: int


@struct
class Cell(Struct):
    """What one node does from `start` up to `end`."""

    start: int
    end: int
    seat: Int32
    utility: Int32  # the true mean of the channel played
    lost: Int32  # how much of a slot other nodes took
    state: Int32  # as the digest has it


@struct
class NodeSums(Struct):
    """One node's sums over the block, and its latest cell."""

    utility: int
    lost: int
    sent: int
    last_sent_on: int
    last: int


class Unpacking(NamedTuple):
    """A block, and what follows from it. It must have passed `check`."""

    options: Options
    sites: Table[int]
    means: Grid[int]  # by node and channel, with no other node on air
    lengths: Table[int]
    places: Table[int]
    channels: Table[Short]
    collided: Table[Byte]
    unheard: Table[bool]  # this and the next: empty if the block has none
    shared_means: Table[float]

    edges: Table[int]  # the first slot of each stretch, and then the block's end
    cells: Table[Cell]
    nodes: Table[NodeSums]
    worst: Table[int]  # by stretch
    changes: Grid[int]  # as the digest takes them, from the second stretch on


def unpack(state: Unpacking) -> None:
    """Give each cell its node, its slots and its true mean, and sum those up."""
    place, changes, nodes, slot = 0, 0, len(state.nodes), state.options.start
    for stretch in range(len(state.lengths)):
        while place < len(state.places) and state.places[place] < (stretch + 1) * nodes:
            cell, seat = state.cells[place], state.places[place] - stretch * nodes
            node, now = state.nodes[seat], 2 * state.channels[place] + 4 + state.collided[place]
            if stretch:
                state.changes[changes, 0], state.changes[changes, 1] = slot, state.sites[seat]
                state.changes[changes, 2] = now
                changes += now != state.cells[node.last].state
                _end_cell(state, node, slot)
            node.last, cell.start, cell.seat, cell.state = place, slot, seat, now
            cell.utility, cell.lost = _mean_and_loss(state, place, seat)
            place += 1
        worst = UNIT * state.options.wants_worst
        for seat in range(nodes * state.options.wants_worst):
            worst = min(worst, state.cells[state.nodes[seat].last].utility)
        state.worst[stretch], state.edges[stretch] = worst, slot
        slot += state.lengths[stretch]
    for seat in range(nodes):
        _end_cell(state, state.nodes[seat], slot)
    state.edges[len(state.lengths)], state.options.changes = slot, changes


def _mean_and_loss(state: Unpacking, place: int, seat: int) -> tuple[int, int]:
    channel, collided = state.channels[place], state.collided[place]
    heard = not (len(state.unheard) and state.unheard[place])
    alone = 0 if channel == SILENT else state.means[seat, channel]
    utility, lost = alone * (not collided), UNIT * (collided > 0)
    if len(state.shared_means):
        utility = round(state.shared_means[place] * UNIT)
        if state.options.graded and heard and alone > _DEAD:
            lost = round(max(1 - utility / alone, 0.0) * UNIT)
    return utility * heard, lost


def _end_cell(state: Unpacking, node: NodeSums, slot: int) -> None:
    cell, channel = state.cells[node.last], state.channels[node.last]
    cell.end, slots = slot, slot - cell.start
    node.utility += slots * cell.utility
    node.lost += slots * cell.lost
    if channel != SILENT:
        node.sent, node.last_sent_on = node.sent + slots, channel


class Summing(NamedTuple):
    """Cells, and their sums before some rising slots."""

    cells: Table[Cell]
    slots: Table[int]
    sums: Cube[int]  # [slot, one of the three below, node], with a last row of zeros to work in


UTILITY, LOST, LATEST = range(3)  # the last is no sum, but the node's cell just before the slot


def sum_before(state: Summing) -> None:
    """Add up whole cells, and at each slot take off what the latest ones have after it."""
    sums, place, whole, nodes = state.sums, 0, len(state.slots), state.sums.shape[2]
    for row in range(whole):
        slot = state.slots[row]
        while place < len(state.cells) and (place < nodes or state.cells[place].start < slot):
            cell = state.cells[place]
            sums[whole, UTILITY, cell.seat] += cell.utility * (cell.end - cell.start)
            sums[whole, LOST, cell.seat] += cell.lost * (cell.end - cell.start)
            sums[whole, LATEST, cell.seat] = place
            place += 1
        for seat in range(nodes):
            latest = sums[row, LATEST, seat] = sums[whole, LATEST, seat]
            cell = state.cells[latest]
            sums[row, UTILITY, seat] = sums[whole, UTILITY, seat] - cell.utility * (cell.end - slot)
            sums[row, LOST, seat] = sums[whole, LOST, seat] - cell.lost * (cell.end - slot)


class Bursting(NamedTuple):
    """Cells, and what bursts add to the variance of their rewards, in some spans of slots."""

    cells: Table[Cell]
    channels: Table[Short]
    calm_means: Grid[float]  # by node and channel
    memory: Table[float]  # by channel
    edges: Table[int]  # of the spans
    sums: Cube[float]  # [span, the mean or the variance or that times the memory, node]


def sum_bursts(state: Bursting) -> None:
    """`delivery_gaps.py` explains the variance."""
    first = 0
    for place in range(len(state.cells)):
        cell, channel = state.cells[place], state.channels[place]
        while state.edges[first + 1] <= cell.start:
            first += 1
        if channel == SILENT:
            continue
        mean, memory, span = cell.utility / UNIT, state.memory[channel], first
        variance = 2 * (memory - 1) * mean * max(state.calm_means[cell.seat, channel] - mean, 0.0)
        while state.edges[span] < cell.end:
            slots = min(cell.end, state.edges[span + 1]) - max(cell.start, state.edges[span])
            for kind, value in enumerate((mean, variance, variance * memory)):
                state.sums[span, kind, cell.seat] += value * slots
            span += 1


PROGRAM = Program(check, unpack, sum_before, sum_bursts)
