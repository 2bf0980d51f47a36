"""The games with traffic and hopping receivers (docs/results.md).

`python -m benchmarks.policies --real-links` plays them.
"""

from collections.abc import Callable
from functools import partial

from benchmarks.games import Game, unaided, uniform
from fairband.scenario.loading import Loaded
from monitor.summary import Summary

Make = Callable[[int], Loaded]

HOPPING = {"radio.receiver": "hopping"}
SLOTS_A_SECOND = 100


def share_delivered(summary: Summary, loaded: Loaded) -> float:
    """What the worst of the busy links delivered, over γ*."""
    return (summary["delivered"]["worst"] or 0) / summary["gamma_star"]


def worst_delivery(summary: Summary, loaded: Loaded) -> float:
    """The lowest delivery of any link that is not always busy."""
    assert loaded.scenario.traffic
    busy = loaded.scenario.traffic.sites
    return min(n["packets"]["delivery"] for n in summary["nodes"] if n["site"] not in busy)


def live(nodes: int, seed: int) -> Loaded:
    return unaided("live", seed, nodes=nodes, pace=None)


def busy(make: Make) -> Game:
    return Game(lambda seed: make(seed).changed(HOPPING), 0.95, share_delivered)


def with_packets(make: Make, a_second: float, target: float | None, busy_links: int = 0) -> Game:
    sites = {str(site): 1 for site in range(busy_links)}
    keys = HOPPING | {"traffic": {"period_slots": SLOTS_A_SECOND / a_second, "sites": sites}}
    return Game(lambda seed: make(seed).changed(keys), target, worst_delivery)


def games() -> dict[str, Game]:
    random = partial(uniform, 12, 16)
    known = {
        "U1, busy": busy(partial(unaided, "paper-u1")),
        "U2, busy": busy(partial(unaided, "paper-u2")),
        "12×16, busy": busy(random),
        "16×16, busy": busy(partial(uniform, 16, 16)),
    }
    for rate, target in ((0.1, None), (1, 0.997), (10, 0.98), (30, 0.98)):
        known[f"12×16, {rate}/s"] = with_packets(random, rate, target)
        known[f"Live, {rate}/s"] = with_packets(partial(live, 12), rate, target)
    known["40×16, 1/s"] = with_packets(partial(uniform, 40, 16), 1, 0.995)
    known["12×16, half busy"] = with_packets(random, 1, 0.99, busy_links=6)
    return known
