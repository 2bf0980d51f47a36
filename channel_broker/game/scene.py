"""The air between the nodes of the moment, and what the records say about it."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from airlink.records import Block, Conditions, Optimum
from channel_broker.channels.air import MEAN_DECIMALS, Floats, Ints, as_levels
from channel_broker.channels.medium import Medium
from channel_broker.channels.physics.sinr import SinrAir, by_bursts, loudest_by_bursts

_OPTIMA_KEPT = 128


class Scene:
    """A fixed set of sites under fixed conditions. It lasts until the next change of either."""

    def __init__(
        self, medium: Medium, slot: int, sites: Sequence[int], demands: Mapping[str, float]
    ) -> None:
        self.medium, self.sites = medium, list(sites)
        self.slot, self.gateways_on = slot, medium.gateways_on(slot)
        self.air = medium.air(slot, sites)
        self.bursts = medium.bursts(slot, sites)
        self.shared = self.air if isinstance(self.air, SinrAir) else None
        self.motion = medium.motion(slot, sites)
        self._demands = np.array([demands.get(medium.site_names[site], 0) for site in sites])

    def describe(self, conditions: Conditions, optima: dict[bytes, Optimum] | None) -> None:
        """Fill in a record of conditions.

        `optima` caches the searches for γ* under the SINR rule. If it is None, none is made.
        """
        conditions.means = self.air.means.round(MEAN_DECIMALS).tolist()
        if self.air.snr_db is not None:
            conditions.snr_db = as_levels(self.air.snr_db.round(2))
        conditions.places = self.medium.places(conditions.slot, self.sites)
        conditions.bursts = self.bursts
        if self.shared and optima is not None:
            conditions.optimum = _optimum(self.shared, optima)
        conditions.graded = bool(self.shared and not self.shared.captures)
        conditions.rivals = self._rivals()

    @cached_property
    def interferers_at_receivers(self) -> Floats:
        """As `SinrAir.outside`, with a further row for each gateway. Only if some site moves."""
        assert self.shared and self.motion and self.motion.interferers_at_gateways is not None
        _, powers = by_bursts(self.shared.interferers, self.motion.interferers_at_gateways)
        return np.concatenate([self.shared.outside, powers], axis=1)

    def loudest_interferers(self) -> Any:
        """By the state of the bursts, receiver and channel: the number of one."""
        assert self.shared
        powers = self.shared.from_interferers
        if self.motion and self.motion.interferers_at_gateways is not None:
            powers = np.concatenate([powers, self.motion.interferers_at_gateways], axis=1)
        return loudest_by_bursts(self.shared.interferers, powers)

    def means_on_the_way(
        self, channels: Ints, signals: Floats, inside: Floats, receivers: Ints
    ) -> Floats:
        """The true means of some transmissions of moving sites, unless they collide outright."""
        if not self.shared:
            return (
                self.air.reward_model.mean(receivers, channels, signals) * self.air.free[channels]
            )
        outside = self.interferers_at_receivers[:, receivers, channels]
        return self.shared.means_of_signals(channels, signals, inside, outside)

    def annotate(self, block: Block) -> None:
        """Add what follows from a finished block's channels."""
        if self.shared and self._demands.any():
            channels = np.reshape(block.filled().channels, (-1, len(self.sites))).T
            block.loudest = self.shared.loudest(channels).T.ravel().tolist()

    def _rivals(self) -> list[list[int]] | None:
        """Who, by sharing a channel that would do for a node, would leave it short there."""
        if not (self.shared and self._demands.any()):
            return None
        demands = self._demands[:, None]
        enough = self.shared.means >= demands
        denies = [
            (enough & (self.shared.means_under(power) < demands)).any(axis=1)
            for power in self.shared.from_nodes
        ]
        return [np.flatnonzero(row).tolist() for row in np.transpose(denies)]


def _optimum(air: SinrAir, known: dict[bytes, Optimum]) -> Optimum:
    from channel_broker.reuse.optimum import fairest  # scipy is slow to import

    tables = (air.means, air.sinr_db(), air.from_nodes)
    key = hashlib.sha256(b"".join(table.tobytes() for table in tables)).digest()
    known[key] = known.pop(key) if key in known else fairest(air)
    if len(known) > _OPTIMA_KEPT:
        del known[next(iter(known))]
    return known[key]
