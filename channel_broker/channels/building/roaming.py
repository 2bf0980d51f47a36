"""Which gateway a moving site reports to in each slot."""

from typing import Any, NamedTuple

import numpy as np

from channel_broker.channels.air import Floats, Ints
from channel_broker.channels.building.tracks import Track


class Handovers(NamedTuple):
    """A site is with `gateways[n]` from `slots[n]` on. Each later lap is like the second."""

    slots: Ints
    gateways: Ints
    lap: int

    def at(self, slots: Any) -> Ints:
        if self.lap:
            slots = np.where(slots < self.lap, slots, self.lap + slots % self.lap)
        gateways: Ints = self.gateways[self.slots.searchsorted(slots, side="right") - 1]
        return gateways


def handovers(track: Track, levels_db: Floats, margin_db: float) -> Handovers:
    """It starts with the best gateway, and changes when another is better by more than a margin.

    `levels_db` has a row for each of the track's steps, and a column for each gateway.
    """
    steps = track.steps
    if track.lap:
        steps, levels_db = np.append(steps, steps + track.lap), np.tile(levels_db, (2, 1))
    best = levels_db.argmax(axis=1)
    beaten = [*map(np.flatnonzero, levels_db.T + margin_db < levels_db.max(axis=1))]
    rows = [0]
    while (place := (left := beaten[best[rows[-1]]]).searchsorted(rows[-1])) < len(left):
        rows.append(left[place])
    return Handovers(steps[rows], best[rows], track.lap)
