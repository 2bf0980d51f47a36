"""What the air offers each link at one moment, whichever protocol it runs.

An offer has three levels for each link, all as shares of its packets:

- Its *best* is what its best channel delivers with no other link on air.
- Its *reach* is the most that it can have while the other links' needs are served as well. Links
  may take turns on a channel, as they do when they hop. No protocol meets a need above the reach.
- Its *fair share* is what a protocol is held to. That is γ*, or more if the link is sure to find
  a better channel free wherever the others are. So one weak link lowers no other link's bar.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment, linprog

from airlink.records import Optimum
from channel_broker.channels.air import Flags, Floats
from channel_broker.channels.medium import Medium
from channel_broker.channels.physics.sinr import SinrAir
from channel_broker.reuse import optimum as reuse
from monitor.analysis.optimum import demand_margin, fairest

NOTHING = 1e-3  # a link that delivers less than this is dead
ROUNDING = 1e-7  # a delivery that equals a need must not miss it in the last digits

_BESIDE_HIGHER_NEEDS = 0.5  # of γ*; a protocol may rightly favour the links that need more
_MOST_BOTTLENECKS = 16  # groups of links that compete for channels; each costs a linear programme


class Offer:
    """What the air offers the links that are on it in one slot. Arrays have an entry for each."""

    def __init__(
        self, medium: Medium, slot: int, sites: Sequence[int], needs: Floats, means: Floats
    ) -> None:
        """`needs` is 0 for a link that has none. `means` are by link and channel."""
        self.slot, self.sites, self.needs = slot, list(sites), needs
        self.means = means
        self.best: Floats = self.means.max(axis=1)
        self.optimum: Optimum | None = None  # under the SINR rule, if a run has searched for it
        self.search_steps = 0.0  # that its own searches have taken
        self._medium = medium

    @cached_property
    def switched_off(self) -> Flags:
        """The links whose gateway is switched off. Only links with traffic have one."""
        return np.zeros(len(self.sites), np.bool_)

    @cached_property
    def overloaded(self) -> Flags:
        """The links whose gateway is offered more packets than it can take."""
        return np.zeros(len(self.sites), np.bool_)

    @cached_property
    def queued_at_gateway(self) -> Flags:
        """The links whose gateway has too few slots for the tries that their needs take."""
        return np.zeros(len(self.sites), np.bool_)

    @cached_property
    def reach(self) -> Floats:
        """The most that each link can deliver beside the others' needs."""
        needs, reach = self.needs, self.best.copy()
        if shared := self._shared_air():
            wanted = np.minimum(needs, self.best)
            found = self._sharing_channels(shared, wanted)
            return np.where(found < wanted - ROUNDING, found, reach)
        rivals = (needs > 0) & (needs <= self.best + ROUNDING)  # each could be served alone
        if rivals.any() and demand_margin(self.means[rivals], needs[rivals]) < 1 - ROUNDING:
            reach[rivals] = taking_turns(self.means[rivals], needs[rivals])
        return reach

    @cached_property
    def starved(self) -> Flags:
        """The links that make γ* 0: those with no usable channel, or too few between them."""
        dead: Flags = self.best < NOTHING
        if shared := self._shared_air():
            return dead | (self._sharing_channels(shared, np.where(dead, 0.0, NOTHING)) < NOTHING)
        usable = self.means >= NOTHING
        served = _most_served(usable)
        if served == np.count_nonzero(~dead):
            return dead
        return np.array(
            [_most_served(np.delete(usable, row, axis=0)) == served for row in range(len(usable))]
        )

    @cached_property
    def even_turns(self) -> Floats:
        """What each link would deliver if all took fair turns on the channels."""
        turns, alive = self.best.copy(), self.best >= NOTHING
        if alive.any():
            turns[alive] = taking_turns(self.means[alive], self.best[alive])
        return turns

    @cached_property
    def fair_share(self) -> Floats:
        """What each link may expect of a protocol."""
        mean, radio = self._fair_channel(), self._medium.radio
        if radio.receiver == "wideband":
            return mean
        # After a run of losses the receiver goes hopping, and then comes by once in each round.
        away = (1 - mean) ** radio.linger(self._medium.slot_ms)
        share: Floats = mean / (1 + (self.means.shape[1] - 1) * away)
        return share

    def _fair_channel(self) -> Floats:
        """The mean of the channel that each link may expect."""
        links, channels = self.means.shape
        sure, shared = np.zeros(links), self._shared_air()
        if shared:
            everyone = shared.from_nodes.sum(axis=0)
            sure = shared.means_under(everyone).max(axis=1)
        if links <= channels:  # the other links can hold all but one of its `links` best channels
            beside = self.means
            if shared:
                leakage = (shared.leakage * ~np.eye(channels, dtype=np.bool_)).max(axis=0)
                beside = shared.means_under(everyone * leakage)
            sure = np.maximum(sure, np.sort(beside)[:, -links])
        if shared:
            level = self._fairest_beside_each_other(shared)
        else:
            level = self._beside_the_needs() or fairest(self.means).worst
        return np.maximum(sure, level * (_BESIDE_HIGHER_NEEDS if np.ptp(self.needs) else 1))

    def _fairest_beside_each_other(self, shared: SinrAir) -> float:
        return min((self.optimum or reuse.fairest(shared)).means)

    @cached_property
    def short(self) -> Flags:
        """The links that cannot meet their needs, starve without one, or overload their gateway."""
        short = np.where(self.needs > 0, self.reach < self.needs - ROUNDING, self.starved)
        return short | self.overloaded

    def _beside_the_needs(self) -> float:
        """γ* of the links without a need while the others' are met, or 0 if that does not apply."""
        if self.needs.all() or not self.needs.any():
            return 0
        needs = self.needs[:, None]
        return fairest(np.where(needs > 0, self.means >= needs - ROUNDING, self.means)).worst

    def _shared_air(self) -> SinrAir | None:
        return self._medium.shared_air(self.slot, self.sites)

    def _sharing_channels(self, shared: SinrAir, wanted: Floats) -> Floats:
        """Each link's delivery under the SINR rule, in the best assignment found for `wanted`."""
        if self.optimum and (self.optimum.means >= wanted - ROUNDING).all():
            return np.array(self.optimum.means)
        weights, (links, channels) = np.maximum(wanted, ROUNDING), self.means.shape
        spread = fairest(np.tile(self.means / weights[:, None], -(-links // channels))).channels
        found = shared.means_of(np.array(spread)[:, None] % channels)[:, 0]
        if (found < wanted - ROUNDING).any():  # only then is the slow search worth its time
            best = reuse.search(shared, weights, enough=1)
            self.search_steps += best.steps
            found = shared.means_of(best.channels[:, None])[:, 0]
        return found


def _most_served(usable: Flags) -> int:
    """How many links can have a usable channel of their own."""
    return int(usable[linear_sum_assignment(usable, maximize=True)].sum())


def taking_turns(means: Floats, needs: Floats) -> Floats:
    """Each link's reach if links may share channels in time, but not in the same slot."""
    return _solve_turns(means.tobytes(), needs.tobytes())


@lru_cache(maxsize=4096)  # every seed and trial of a matrix or a trace asks the same again
def _solve_turns(means_bytes: bytes, needs_bytes: bytes) -> Floats:
    """Raise every link's delivery, as a part of its need, until a group of links can get no more.

    That group stays at its level, and the others rise on. The unknowns are each link's share of
    time on each channel, and last the level.
    """
    needs = np.frombuffer(needs_bytes)
    means = np.frombuffer(means_bytes).reshape(len(needs), -1)
    links, channels = means.shape
    by_link: Any = sparse.kron(sparse.eye(links), np.ones((1, channels)))
    by_channel = sparse.kron(np.ones((1, links)), sparse.eye(channels))
    limits: Any = sparse.vstack([-by_link.multiply(means.ravel()), by_link, by_channel])
    objective, whole_time = np.append(np.zeros(means.size), -1), np.ones(links + channels)
    reach: Floats = means.max(axis=1)
    rising = np.ones(links, np.bool_)
    for _ in range(_MOST_BOTTLENECKS):
        level_column: Any = np.append(needs * rising, 0 * whole_time)[:, None]
        held = np.where(rising, 0, ROUNDING - reach)
        found: Any = linprog(
            objective, sparse.hstack([limits, level_column]), np.append(held, whole_time)
        )
        if not found.success or (level := found.x[-1]) >= 1 - ROUNDING:
            break
        stuck = rising & (found.ineqlin.marginals[:links] < -ROUNDING)
        reach[stuck] = level * needs[stuck]
        rising &= ~stuck
        if not rising.any():
            break
    return reach
