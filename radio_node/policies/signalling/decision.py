"""Reads the shared table: which assignment to play, and what is still worth measuring."""

from typing import NamedTuple

import numpy as np

from radio_node.policies.signalling import matching
from radio_node.policies.signalling.parameters import Objective
from radio_node.policies.signalling.table import SharedTable
from radio_node.policies.signalling.transceiver import Flags, Ints


class MeasurementPlan(NamedTuple):
    """What the next epoch measures, and the assignments that it plays to do so."""

    asked: Flags  # the entries of the table to measure and send
    trials: Ints  # assignments to take turns at, one a row, that visit them all


class Decision(NamedTuple):
    """The assignment to play, and what is still in doubt about it.

    Rewards are in the table's units, and for one node.
    """

    channels: Ints
    promised: Ints  # with less than this, a node has reason to think the table wrong
    value: int  # of the objective, as estimated
    doubt: int  # how much better another assignment might be
    measurements: MeasurementPlan | None  # None when there is no doubt
    measurement_loss: int  # estimated, over one slot of each trial


def measure_everything(nodes: int, channels: int) -> MeasurementPlan:
    """Return the plan that measures every node on every channel."""
    round_robin = (np.arange(channels)[:, None] + np.arange(nodes)) % channels
    return MeasurementPlan(np.ones((nodes, channels), dtype=np.bool_), round_robin)


def decide(table: SharedTable, objective: Objective) -> Decision:
    return _for_sum(table) if objective == "sum" else _for_max_min(table)


def _for_max_min(table: SharedTable) -> Decision:
    chosen = matching.fairest(table.mean)
    ranks = np.arange(len(chosen))
    value, lows = int(table.mean[ranks, chosen].min()), table.low[ranks, chosen]
    promised = np.full_like(lows, lows.min())
    ceiling = matching.bottleneck(table.high)
    in_play = matching.usable(table.high >= lows.min(), chosen)
    # A node with only one channel in play stays there, however little it gets.
    doubt = ceiling - int(lows[in_play.sum(axis=1) > 1].min(initial=ceiling))
    if not doubt:
        return Decision(chosen, promised, value, 0, None, 0)
    asked = in_play & (table.low < ceiling)
    if 2 * asked.sum() > asked.size:
        trials = measure_everything(*asked.shape).trials
    else:
        trials = matching.cover(asked, in_play, chosen)
    loss = int((value - table.mean[ranks, trials].min(axis=1)).sum())
    return Decision(chosen, promised, value, doubt, MeasurementPlan(asked, trials), loss)


def _for_sum(table: SharedTable) -> Decision:
    chosen = matching.best_sum(table.mean)
    nodes, ranks = len(chosen), np.arange(len(chosen))
    total, lows = int(table.mean[ranks, chosen].sum()), table.low[ranks, chosen]
    hostile = table.high.copy()  # the case that is worst for the chosen assignment
    hostile[ranks, chosen] = lows
    doubt = int(hostile[ranks, matching.best_sum(hostile)].sum() - lows.sum()) // nodes
    measurements = measure_everything(*hostile.shape)
    loss = int((total - table.mean[ranks, measurements.trials].sum(axis=1)).sum()) // nodes
    return Decision(chosen, lows, total // nodes, doubt, measurements if doubt else None, loss)
