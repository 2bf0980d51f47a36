"""The link that fared worst in a run, with a sketch of it over time. No verdict rests on this."""

from typing import Any, NotRequired, TypedDict

import numpy as np

from channel_broker.channels.air import Floats
from monitor.analysis.deliveries import Deliveries
from monitor.analysis.run import Analysis
from monitor.summary import NodeSummary

_POINTS = 100


class Node(TypedDict):
    """What one link delivered in one run."""

    site: str
    share: float | None  # `delivered` over `gamma_star`; under traffic there is no γ*
    delivered: float
    gamma_star: float | None
    collision_rate: NotRequired[float]
    jammed_rate: NotRequired[float]
    sketch: NotRequired[dict[str, list[Any]]]


def worst_node(analysis: Analysis, nodes: list[NodeSummary]) -> Node | None:
    """The one that delivered the least of γ* over its whole stay. None if γ* was 0 for one."""
    found = [_node(n["site"], n["drawn_reward"], _gamma_star(analysis, n)) for n in nodes]
    if found and all(one["gamma_star"] for one in found):
        return min(found, key=lambda one: one["share"] or 0)
    return None


def describe_link(
    site: str, analysis: Analysis, nodes: list[NodeSummary], counts: Deliveries, targets: Floats
) -> Node:
    index = next(index for index, name in analysis.site_names.items() if name == site)
    link, points = counts.sites.index(index), analysis.timeline.points()
    column, offered = points.sites.index(index), counts.offered[:, link]
    slots = np.unique(np.linspace(0, analysis.slots, _POINTS + 1).round().astype(int))

    def ratios(at: Any, *sums: Any) -> list[float | None]:
        rises, spans = (np.diff(np.interp(slots, at, np.append(0, one))).tolist() for one in sums)
        return [round(a / b, 4) if b > 0.5 else None for a, b in zip(rises, spans, strict=True)]

    stays, at = [node for node in nodes if node["site"] == site], np.append(0, points.slots)
    rates = [(n["collision_rate"], n["jammed_rate"], _gamma_star(analysis, n)) for n in stays]
    collided, jammed, best = np.average(rates, 0, [node["slots"] for node in stays]).tolist()
    return {
        **_node(site, float(counts.delivered[:, link].sum() / max(offered.sum(), 1)), best),
        "collision_rate": collided,
        "jammed_rate": jammed,
        "sketch": {
            "slots": slots[1:].tolist(),
            "delivered": ratios(counts.edges, counts.delivered[:, link].cumsum(), offered.cumsum()),
            "target": ratios(counts.edges, (targets[:, link] * offered).cumsum(), offered.cumsum()),
            "mean": ratios(at, points.utility[:, column], points.present[:, column]),
            "collided": ratios(at, points.collisions[:, column], points.present[:, column]),
            "gamma_star": ratios(
                at, points.gamma_star, points.slots * (not analysis.header.traffic)
            ),
        },
    }


def _node(site: str, delivered: float, gamma_star: float) -> Node:
    share = delivered / gamma_star if gamma_star else None
    return {"site": site, "share": share, "delivered": delivered, "gamma_star": gamma_star or None}


def _gamma_star(analysis: Analysis, node: NodeSummary) -> float:
    """Averaged over one node's slots, or 0 under traffic."""
    if analysis.header.traffic:
        return 0
    points, stay = analysis.timeline.points(), [node["joined"], node["joined"] + node["slots"]]
    before, after = np.interp(stay, np.append(0, points.slots), np.append(0, points.gamma_star))
    return float(after - before) / node["slots"]
