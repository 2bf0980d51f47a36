"""What each site got in one run of a sweep, over all the nodes that held it."""

import statistics
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from monitor.link_figures import links_of

Link = dict[str, Any]


def by_site(summary: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    stays = defaultdict(list)
    for link in links_of(summary):
        stays[link["site"]].append(link)
    met = {one["site"]: one["met"] for one in summary["demands"]}
    figures = _of_packets if summary["traffic"] else _of_slots
    return {
        site: {**figures(links), "battery_days": _battery_days(links), "met": met.get(site)}
        for site, links in stays.items()
    }


def _of_slots(links: list[Link]) -> dict[str, Any]:
    return {"delivered": _weighted(links, "drawn_reward", "slots")}


def _of_packets(links: list[Link]) -> dict[str, Any]:
    delivered, lost = (sum(link[key] for link in links) for key in ("delivered", "lost"))
    return {
        "delivered": delivered / (delivered + lost) if delivered + lost else None,
        "latency_mean_ms": _weighted(links, "latency_mean_ms", "delivered"),
        # Percentiles cannot be merged, so the highest stands for them all.
        "latency_p99_ms": max(filter(None, (one["latency_p99_ms"] for one in links)), default=None),
        "tries_per_packet": _weighted(links, "tries_per_packet", "delivered"),
    }


def _weighted(links: list[Link], key: str, weight: str) -> float | None:
    pairs = [(link[key], link[weight]) for link in links if link[weight]]
    return statistics.fmean(*zip(*pairs, strict=True)) if pairs else None


def _battery_days(links: list[Link]) -> float | None:
    """The life of one battery that had served all these nodes in turn."""
    drain = sum(link["slots"] / link["battery_days"] for link in links if link["battery_days"])
    return sum(link["slots"] for link in links) / drain if drain else None
