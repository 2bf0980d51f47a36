"""The games in which 30 links share one or two gateways (docs/results.md).

`python -m benchmarks.policies --stars` plays them.
"""

import numpy as np

from benchmarks.games import NO_HELP, SLOTS, Game
from benchmarks.real_links import SLOTS_A_SECOND, worst_delivery
from fairband.scenario.loading import Loaded, load

LINKS, CHANNELS = 30, 16


def star(gateways: int, period_seconds: float, target: float) -> Game:
    sites = [str(site) for site in range(LINKS)]

    def make(seed: int) -> Loaded:
        means = np.random.default_rng(seed).uniform(0.05, 0.95, (LINKS, CHANNELS))
        scenario = {
            "channel": {"means": means},
            "gateways": [{"name": f"gw{n}", "sites": sites[n::gateways]} for n in range(gateways)],
            "traffic": {"period_slots": period_seconds * SLOTS_A_SECOND},
            "radio": NO_HELP | {"carrier_sense": True, "ack_loss": "path"},
        }
        return load(scenario, seed=seed, slots=SLOTS)

    return Game(make, target, worst_delivery)


def games() -> dict[str, Game]:
    return {
        "2 gateways, 5 s": star(2, 5, 0.997),
        "2 gateways, 1 s": star(2, 1, 0.997),
        "1 gateway, 1 s": star(1, 1, 0.99),
        "1 gateway, 0.5 s": star(1, 0.5, 0.75),
    }
