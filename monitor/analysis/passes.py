"""The two passes over a block's cells, which numba compiles. `cells.py` calls them."""

from typing import NamedTuple

from airlink.native.program import Program
from airlink.native.structs import Byte, Grid, Short, Struct, Table, struct
from airlink.plan import SILENT
from monitor.analysis.stretches import UNIT

_DEAD = UNIT // 1000  # a link with less has no packets to lose a share of


@struct
class Options(Struct):
    """What to work out, and how many changes came of it."""

    graded: bool  # whether other nodes cost a share of the packets, and not all or none
    wants_worst: bool
    changes: int


@struct
class NodeSums(Struct):
    """One node's sums over the block, and its latest cell."""

    utility: int
    lost: int
    sent: int
    last_sent_on: int
    last: int
    since: int  # this and the next three: of that cell
    earns: int
    loses: int
    state: int  # as the digest has it


class Unpacking(NamedTuple):
    """A block, and what follows from it. Its indexes must be in range."""

    options: Options
    sites: Table[int]
    means: Grid[int]  # by node and channel, with no other node on air
    edges: Table[int]  # the first slot of each stretch, and then the block's end
    places: Table[int]
    channels: Table[Short]
    collided: Table[Byte]
    unheard: Table[bool]
    shared_means: Table[float]  # empty unless neighbours alter the means

    seats: Table[int]
    starts: Table[int]
    lengths: Table[int]
    utility: Table[float]
    lost: Table[float]
    nodes: Table[NodeSums]
    worst: Table[int]  # by stretch
    changes: Grid[int]  # as the digest takes them, from the second stretch on


def unpack(state: Unpacking) -> None:
    """Give each cell its node, its slots and its true mean, and sum those up."""
    cell, changes, nodes, stretches = 0, 0, len(state.nodes), len(state.edges) - 1
    for stretch in range(stretches):
        slot = state.edges[stretch]
        while cell < len(state.places) and state.places[cell] < (stretch + 1) * nodes:
            seat = state.places[cell] - stretch * nodes
            node, now = state.nodes[seat], 2 * state.channels[cell] + 4 + state.collided[cell]
            if stretch:
                _end_cell(state, node, slot)
                state.changes[changes, 0], state.changes[changes, 1] = slot, state.sites[seat]
                state.changes[changes, 2] = now
                changes += now != node.state
            node.last, node.since, node.state = cell, slot, now
            node.earns, node.loses = _mean_and_loss(state, cell, seat)
            state.seats[cell], state.starts[cell] = seat, slot
            state.utility[cell], state.lost[cell] = node.earns, node.loses
            cell += 1
        if state.options.wants_worst:
            worst = UNIT
            for seat in range(nodes):
                worst = min(worst, state.nodes[seat].earns)
            state.worst[stretch] = worst
    for seat in range(nodes):
        _end_cell(state, state.nodes[seat], state.edges[stretches])
    state.options.changes = changes


def _mean_and_loss(state: Unpacking, cell: int, seat: int) -> tuple[int, int]:
    channel, collided, heard = state.channels[cell], state.collided[cell], not state.unheard[cell]
    alone = 0 if channel == SILENT else state.means[seat, channel]
    utility, lost = alone * (not collided), UNIT * (collided > 0)
    if len(state.shared_means):
        utility = round(state.shared_means[cell] * UNIT)
        if state.options.graded and heard and alone > _DEAD:
            lost = round(max(1 - utility / alone, 0.0) * UNIT)
    return utility * heard, lost


def _end_cell(state: Unpacking, node: NodeSums, slot: int) -> None:
    slots = state.lengths[node.last] = slot - node.since
    node.utility += slots * node.earns
    node.lost += slots * node.loses
    if state.channels[node.last] != SILENT:
        node.sent, node.last_sent_on = node.sent + slots, state.channels[node.last]


class Summing(NamedTuple):
    """What cells have in each of their slots, and its sums before some rising slots."""

    seats: Table[int]
    starts: Table[int]
    lengths: Table[int]
    values: Table[float]
    slots: Table[int]
    sums: Grid[float]  # [slot, node]
    cells: Grid[int]  # the same: each node's cell just before the slot
    running: Table[float]  # this and the next: zeros to work in, one for each node
    lasts: Table[int]


def sum_before(state: Summing) -> None:
    """Add up whole cells, and at each slot take off what the latest ones have after it."""
    cell, nodes = 0, len(state.lasts)
    for row in range(len(state.slots)):
        slot = state.slots[row]
        while cell < len(state.seats) and (cell < nodes or state.starts[cell] < slot):
            state.running[state.seats[cell]] += state.values[cell] * state.lengths[cell]
            state.lasts[state.seats[cell]] = cell
            cell += 1
        for seat in range(nodes):
            latest = state.cells[row, seat] = state.lasts[seat]
            after = state.starts[latest] + state.lengths[latest] - slot
            state.sums[row, seat] = state.running[seat] - state.values[latest] * after


PROGRAM = Program(unpack, sum_before)
