"""The games on which the policies are compared, and the score of one run (docs/results.md)."""

import random
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.traces import MIDDLING, draw_links
from fairband.readers.k7 import read_k7
from fairband.readers.links import Link, TraceLinks
from fairband.scenario.loading import Loaded, load
from monitor.analysis.optimum import demand_margin, fairest
from monitor.summary import Summary

SLOTS = 500_000
NO_HELP = {"feedback": "ack", "beacon": False, "start_spread_slots": 5000, "drift_ppm": 40}
CHURN_SLOTS = 50_000
MARGIN = 1.15


def share_of_gamma_star(summary: Summary, loaded: Loaded) -> float:
    return 1 - summary["regret"] / sum(p["gamma_star"] * p["slots"] for p in summary["periods"])


def share_of_best_fixed(summary: Summary, loaded: Loaded) -> float:
    """What the worst link delivered, over what one assignment for all frames could give it."""
    medium, script = loaded.stage()
    means = np.mean([medium.air(slot, script.starters).means for slot in range(0, SLOTS, 5000)], 0)
    return (summary["delivered"]["worst"] or 0) / fairest(means).worst


def demands_met(summary: Summary, loaded: Loaded) -> float:
    return all((one["lowest"] or 0) >= one["demand"] for one in summary["demands"])


class Game(NamedTuple):
    make: Callable[[int], Loaded]  # from a seed
    target: float | None  # for give-way; None asks for no less than tsch gets
    score: Callable[[Summary, Loaded], float] = share_of_gamma_star


def unaided(scenario: Any, seed: int, **keys: Any) -> Loaded:
    dotted = {key.replace("__", "."): value for key, value in keys.items()}
    return load(scenario, seed=seed, slots=SLOTS, overrides={"radio": NO_HELP, **dotted})


def uniform(nodes: int, channels: int, seed: int) -> Loaded:
    means = np.random.default_rng(seed).uniform(0.05, 0.95, (nodes, channels))
    return unaided({"channel": {"means": means}}, seed)


def reuse(seed: int, side_m: int = 200) -> Loaded:
    band = {"channel__rule": "sinr", "channel__channels": list(range(11, 19))}
    return unaided("live", seed, nodes=24, pace=None, channel__area_m=[side_m] * 2, **band)


def churn(seed: int) -> Loaded:
    """In turn a node leaves, one reboots, and the first comes back."""
    rng, events = random.Random(seed), []
    for start in range(0, SLOTS - 3 * CHURN_SLOTS, 3 * CHURN_SLOTS):
        away, rebooted = rng.sample(range(10), 2)
        steps = (1, "leave", away), (2, "crash", rebooted), (2, "join", rebooted), (3, "join", away)
        events += [
            {"slot": start + step * CHURN_SLOTS, "action": action, "site": site}
            for step, action, site in steps
        ]
    return unaided("paper-u2", seed, events=events)


@cache
def middling_links(trace: Path) -> list[Link]:
    whole = read_k7(trace)
    links = sorted(set(zip(whole.src.tolist(), whole.dst.tolist(), strict=True)))
    averages = TraceLinks(whole, whole.channels).delivery(links)[0].clip(0).mean(axis=1)
    return [link for link, a in zip(links, averages, strict=True) if MIDDLING[0] < a < MIDDLING[1]]


def replayed(trace: Path, seed: int) -> Loaded:
    offered = middling_links(trace)
    links = draw_links(offered, list(range(len(offered))), random.Random(seed))
    channel = {"model": "trace", "file": str(trace), "replay": True, "reward": "delivery"}
    return unaided({"channel": channel | {"links": [offered[row] for row in links]}}, seed)


def demanding(seed: int, nodes: int = 8, channels: int = 10) -> Loaded:
    rng = np.random.default_rng(seed)
    means, needs = rng.uniform(0.05, 0.95, (nodes, channels)), rng.uniform(0.2, 1, nodes)
    needs *= demand_margin(means, needs) / MARGIN
    demands = {str(site): need for site, need in enumerate(needs)}
    checks = {"meet_demands": True, "window_slots": 10_000}
    return unaided({"channel": {"means": means}, "demands": demands, "checks": checks}, seed)


def games(trace: Path | None) -> dict[str, Game]:
    known = {
        "U1": Game(lambda seed: unaided("paper-u1", seed), 0.95),
        "U2": Game(lambda seed: unaided("paper-u2", seed), 0.90),
        "12×16": Game(lambda seed: uniform(12, 16, seed), 0.93),
        "24×32": Game(lambda seed: uniform(24, 32, seed), 0.93),
        "16×16": Game(lambda seed: uniform(16, 16, seed), 0.85),
        "Reuse": Game(reuse, 0.90),
        "Factory": Game(lambda seed: unaided("factory", seed), 0.90),
        "Jammer": Game(lambda seed: unaided("jammer", seed), 0.90),
        "Slow fading": Game(lambda seed: unaided("office", seed, channel__coherence_slots=50), 0.9),
        "Churn": Game(churn, 0.80),
        "Demands": Game(demanding, 0.90, demands_met),
    }
    if trace:
        known["Grenoble"] = Game(lambda seed: replayed(trace, seed), 0.95, share_of_best_fixed)
    return known
