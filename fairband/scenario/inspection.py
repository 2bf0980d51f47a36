"""What can be said of a scenario's starting nodes before any slot is played."""

from typing import Any

import numpy as np

from airlink.limits import MAX_NODES
from airlink.wording import named
from channel_broker.channels.air import Floats, as_levels
from channel_broker.channels.medium import Medium
from channel_broker.channels.physics.sinr import SinrAir
from channel_broker.game.script import Script
from channel_broker.reuse import optimum as reuse
from fairband.scenario.loading import Loaded
from fairband.scenario.paths import Paths
from monitor.analysis.conditions import basis_of, best_fixed, gamma_star_warnings
from monitor.analysis.optimum import Allocation, best_sum, demand_margin
from monitor.analysis.stretches import UNIT, in_units

_OF_ASSIGNMENTS = (
    "sinr_db",
    "gamma_star",
    "gamma_star_basis",
    "gamma_star_bound",
    "assignment",
    "assignment_means",
    "assignment_sinr_db",
    "sum_mean",
    "best_sum",
    "demand_margin",
    "demand_margin_bound",
)


def describe(loaded: Loaded) -> dict[str, Any]:
    medium, script = loaded.stage()
    sites, traffic = script.starters, loaded.scenario.traffic
    air, names = medium.air(0, sites), [medium.site_names[site] for site in sites]
    means = in_units(air.means) / UNIT  # as the monitor will count them
    warnings = [*loaded.notes, *medium.warnings(sites)]
    assignments = dict.fromkeys(_OF_ASSIGNMENTS)
    if len(sites) <= MAX_NODES:  # more need traffic, where no link holds a channel
        assignments, of_busy_links = _assignments(medium, script, means)
        warnings += [] if traffic else of_busy_links
    if later := [site for site in script.demands if site not in names]:
        warnings.append(
            f"demand_margin leaves out {named('site', later)}, with no node at the start."
        )
    best, gateways = means.argmax(axis=1), []
    if traffic:
        paths = Paths.of(medium, 0, sites, traffic)
        chances = paths.acknowledged if medium.radio.ack_loss == "path" else means
        best = np.where(paths.listens, chances, -1).argmax(axis=1)
        gateways = [
            {
                **paths.load_of(medium, n),
                "sites": [names[row] for row in np.flatnonzero(paths.gateway == n)],
            }
            for n in range(len(medium.gateways))
        ]
    return {
        "name": loaded.scenario.name,
        "sites": names,
        "channels": list(medium.channel_numbers),
        "traffic": traffic is not None,
        "means": means.tolist(),
        "snr_db": None if air.snr_db is None else as_levels(air.snr_db),
        "full_rate_bps": medium.full_rate_bps,
        **assignments,
        "best_channels": [medium.channel_numbers[channel] for channel in best],
        "counts_way_back": medium.radio.ack_loss == "path",
        "gateways": gateways,
        "demands": script.demands,
        "reading": list(loaded.reading),
        "warnings": warnings,
    }


def _assignments(medium: Medium, script: Script, means: Floats) -> tuple[dict[str, Any], list[str]]:
    """What fixed assignments give links that always send, and the warnings about that."""
    shared = medium.shared_air(0, script.starters)
    optimum = reuse.fairest(shared) if shared else None
    fair = best_fixed(means, optimum)
    greedy = _richest(shared, fair) if shared else best_sum(means)
    margin, bound = _margin(medium, script)

    def numbers(allocation: Allocation) -> list[int | None]:
        return [None if c is None else medium.channel_numbers[c] for c in allocation.channels]

    return {
        "sinr_db": as_levels(shared.sinr_db()) if shared else None,
        "gamma_star": fair.worst,
        "gamma_star_basis": basis_of(optimum),
        "gamma_star_bound": optimum.bound if optimum else fair.worst,
        "assignment": numbers(fair),
        "assignment_means": optimum.means if optimum else _own_means(means, fair),
        "assignment_sinr_db": _sinr_db(shared, fair) if shared else None,
        "sum_mean": fair.total,
        "best_sum": {
            "assignment": numbers(greedy),
            "sum_mean": greedy.total,
            "worst_mean": greedy.worst,
            "basis": "best-found" if shared and not reuse.is_small(shared) else "exact",
        },
        "demand_margin": margin,
        "demand_margin_bound": bound,
    }, gamma_star_warnings(fair.worst, optimum, *means.shape)


def _own_means(means: Any, allocation: Allocation) -> list[float]:
    pairs = zip(means.tolist(), allocation.channels, strict=True)
    return [0.0 if channel is None else row[channel] for row, channel in pairs]


def _sinr_db(shared: SinrAir, allocation: Allocation) -> list[float | None]:
    return as_levels(shared.sinr_db(np.array(allocation.channels)[:, None])[:, 0])


def _richest(shared: SinrAir, fair: Allocation) -> Allocation:
    channels = reuse.richest(shared, np.array(fair.channels), 0)
    means = in_units(shared.means_of(channels[:, None])) / UNIT
    return Allocation(channels.tolist(), float(means.min()), round(float(means.sum()), 9))


def _margin(medium: Medium, script: Script) -> tuple[float | None, float | None]:
    """The best found, and a bound. Sites without a demand may keep silent, so they are left out."""
    sites = [site for site in script.starters if medium.site_names[site] in script.demands]
    if not sites:
        return None, None
    demands = np.array([script.demands[medium.site_names[site]] for site in sites])
    if shared := medium.shared_air(0, sites):
        _, margin, bound, _ = reuse.search(shared, demands)
    else:
        margin = bound = demand_margin(in_units(medium.air(0, sites).means) / UNIT, demands)
    return round(margin, 9), round(bound, 9)
