"""What arrives between two places: the path loss, the walls and the shadowing."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from channel_broker.channels.air import Floats
from channel_broker.channels.building import rays
from channel_broker.channels.building.walls import pieces_of
from channel_broker.channels.models.geometry.keys import GeometryKeys
from channel_broker.channels.spectrum import ChannelPlan
from channel_broker.draws import Stream, generator

_THERMAL_NOISE_DBM_PER_HZ = -174
_LIGHT_METRES_PER_SECOND = 299_792_458


class Propagation:
    """Log-distance path loss, walls and log-normal shadowing. Tables end in an axis of channels."""

    def __init__(
        self, keys: GeometryKeys, seed: int, plan: ChannelPlan, used: Sequence[int]
    ) -> None:
        """Everything is drawn for the whole plan, so dropping a channel changes no other."""
        self._keys, self._seed, self._plan_size = keys, seed, len(plan.numbers)
        self.channels = np.array(used, np.int64)  # indexes into the plan
        self.walls = pieces_of(keys.walls)
        self.db_a_decade = 10 * keys.path_loss_exponent
        hertz = np.array(plan.centres_mhz)[self.channels] * 1e6
        self._reference_loss_db = 20 * np.log10(4 * math.pi * hertz / _LIGHT_METRES_PER_SECOND)
        if keys.reference_loss_db is not None:
            self._reference_loss_db[:] = keys.reference_loss_db
        bandwidth_db = 10 * math.log10(plan.bandwidth_mhz * 1e6)
        self.noise_dbm = _THERMAL_NOISE_DBM_PER_HZ + bandwidth_db + keys.noise_figure_db

    @property
    def snr_at_a_metre_db(self) -> Floats:
        """That of 0 dBm."""
        levels: Floats = -self._reference_loss_db - self.noise_dbm
        return levels

    def snr_db(self, power_dbm: Any, senders: Floats, receivers: Floats) -> Floats:
        """The SNR before shadowing. The places end in an axis of x and y, and are broadcast."""
        metres = np.maximum(np.linalg.norm(senders - receivers, axis=-1), 1)
        level = power_dbm - self.db_a_decade * np.log10(metres)
        if len(self.walls):
            level = level - self.wall_loss_db(senders, receivers)
        budget: Floats = level[..., None] - self._reference_loss_db - self.noise_dbm
        return budget

    def wall_loss_db(self, senders: Floats, receivers: Floats) -> Floats:
        paths = np.concatenate(np.broadcast_arrays(senders, receivers), axis=-1, dtype=np.float64)
        losses, met = np.empty(paths.shape[:-1]), np.empty((len(self.walls), rays.MET_COLUMNS))
        given: Any = self.walls, met, np.ascontiguousarray(paths.reshape(-1, 4)), losses.reshape(-1)
        rays.PROGRAM.call(rays.cross_walls, rays.Crossing._make(given))
        return losses

    def drawn_shadowing_db(self, stream: Stream, receiver: int, paths: list[int]) -> Floats:
        """That of some paths between fixed places and one receiver, by path."""
        shape = max(paths, default=0) + 1, self._plan_size
        normal = _normal(self._seed, stream, receiver, shape)
        levels: Floats = normal[paths][:, self.channels] * self._keys.shadowing_db
        return levels

    def shadowing_at_db(self, ends: Any, places: Floats) -> Floats:
        """That between moving sites and far ends, by place. See `rays.end_of`. Both broadcast."""
        ends, x, y = np.broadcast_arrays(ends, *np.moveaxis(places, -1, 0))
        levels = np.empty((*ends.shape, len(self.channels)))
        given: Any = self.field, ends.astype(np.int64).ravel(), np.column_stack((x.flat, y.flat))
        given += self.channels, levels.reshape(-1, len(self.channels))
        rays.PROGRAM.call(rays.shade, rays.Shading._make(given))
        return levels

    @cached_property
    def field(self) -> rays.Shadowing:
        key = generator(self._seed, Stream.SHADOWING_OF_PLACES).integers(2**63)
        return rays.Shadowing(key, self._keys.shadowing_db, self._keys.shadowing_distance_m)


@lru_cache(maxsize=128)  # every join asks for the same again
def _normal(seed: int, stream: Stream, receiver: int, shape: tuple[int, int]) -> Floats:
    return generator(seed, stream, receiver).standard_normal(shape)
