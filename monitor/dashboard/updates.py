"""What one open page is sent: the present in full, and the history that it does not have yet."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from airlink.plan import SILENT
from monitor import link_figures, phrases
from monitor.analysis.packet_timeline import PacketPoints
from monitor.analysis.timeline import Points
from monitor.dashboard.snapshot import Snapshot
from monitor.summary import PeriodSummary

_LEFT_OUT = ("periods", "departed", "failures", "phases")
_MOST_WARNINGS = 20
_TERMS = {
    "nodes": f"Delivered is {phrases.DELIVERED_MEANING}. Expected is {phrases.EXPECTED_MEANING}. "
    f"A site is {phrases.SITE_MEANING}.",
    "regret": f"Regret is {phrases.REGRET_MEANING}.",
    "packets": " ".join(
        f"{term.capitalize()} is {meaning}." for term, meaning in link_figures.TERMS.items()
    ),
}
_MOST_CHANNELS_NAMED = 3


class PageUpdates:
    """Remembers only how far its page has got, so a slow page skips ahead and builds no queue."""

    def __init__(self) -> None:
        self._run: tuple[str, int] | None = None
        self._slots = np.zeros(0, dtype=np.int64)
        self._periods = 0

    def next(self, snapshot: Snapshot) -> dict[str, Any]:
        header, summary = snapshot.header, snapshot.summary
        if (run := (header.run, snapshot.restarts)) != self._run:
            self._run, self._slots, self._periods = run, self._slots[:0], 0
        return {
            **{key: value for key, value in summary.items() if key not in _LEFT_OUT},
            "warnings": [
                *phrases.shortfalls(summary)[:_MOST_WARNINGS],
                *summary["warnings"][-_MOST_WARNINGS:],
            ],
            "checks": [{**c, "detail": phrases.check_detail(c)} for c in summary["checks"]],
            "help_sentence": phrases.help_sentence(summary["help"]),
            "terms": _TERMS,
            "gamma_star_meaning": phrases.GAMMA_STAR_MEANING[summary["gamma_star_basis"]],
            "hopping_note": snapshot.hopping_note,
            "planned_slots": header.slots,
            "channel_numbers": header.channel_numbers,
            "occupancy": occupancy(snapshot),
            "points": self._new_points(snapshot.points, snapshot.packets),
            "periods": self._new_periods(summary["periods"], summary["periods_omitted"]),
            **(_links(snapshot, snapshot.packets) if snapshot.packets else {}),
        }

    def _new_points(self, points: Points, packets: PacketPoints | None) -> dict[str, Any]:
        """The page keeps its first `keep` points, and puts these after them."""
        shared = min(len(self._slots), len(points.slots))
        differing = np.flatnonzero(self._slots[:shared] != points.slots[:shared])
        keep = int(differing[0]) if len(differing) else shared
        self._slots = points.slots
        common = {
            "keep": keep,
            "slot": points.slots[keep:].tolist(),
            "collisions": points.collisions[keep:].sum(axis=1).tolist(),
            "phase": points.phases[keep:],
        }
        if packets:
            worst = packets.worst_delivery[keep:].tolist()
            return common | {
                "delivered": packets.delivered[keep:].sum(axis=1).tolist(),
                "lost": packets.lost[keep:].sum(axis=1).tolist(),
                "latency": packets.latency[keep:].sum(axis=1).tolist(),
                "worst_delivery": [None if math.isnan(share) else share for share in worst],
                "sent": packets.sent[keep:].tolist(),
            }
        return common | {
            "regret": points.regret[keep:].tolist(),
            "gamma_star": points.gamma_star[keep:].tolist(),
            "present": points.present[keep:].sum(axis=1).tolist(),
            "channels": [row[row > SILENT].tolist() for row in points.channels[keep:]],
        }

    def _new_periods(self, periods: list[PeriodSummary], omitted: int) -> list[dict[str, Any]]:
        """The last one that the page has is sent again, since it was still open."""
        first = max(self._periods - 1 - omitted, 0)
        self._periods = omitted + len(periods)
        return [_period(period) for period in periods[first:]]


def _links(snapshot: Snapshot, packets: PacketPoints) -> dict[str, Any]:
    """With traffic: each node with its packets' figures and its site's main channels."""
    summary, numbers = snapshot.summary, snapshot.header.channel_numbers
    use = dict(zip(snapshot.site_names, packets.channel_use, strict=True))
    nodes = []
    for node in summary["nodes"]:
        sent = use[node["site"]]
        most = np.argsort(-sent, kind="stable")[:_MOST_CHANNELS_NAMED].tolist()
        channels = [[numbers[c], float(sent[c] / sent.sum())] for c in most if sent[c]]
        figures = link_figures.with_figures(node, summary["slot_length_ms"])
        nodes.append(figures | {"main_channels": channels})
    return {
        "nodes": nodes,
        "worst_figures": link_figures.worst_figures(summary),
        "fates": link_figures.fates(summary),
    }


def _period(period: Mapping[str, Any]) -> dict[str, Any]:
    changes = defaultdict(list)
    for change in period["changes"]:
        last_line = (change["detail"] or "").rpartition("\n")[2]
        changes[change["kind"]].append(change["site"] if change["node"] else last_line)
    return {
        **{key: period[key] for key in ("start", "gamma_star", "slots_to_converge")},
        "nodes": len(period["sites"]),
        "changes": changes,
    }


def occupancy(snapshot: Snapshot) -> dict[str, Any] | None:
    """For each channel, the share of the latest block's slots with a sender, and a collision."""
    block = snapshot.block
    if block is None:
        return None
    lengths = np.array(block.lengths)
    shape = len(lengths), len(block.reports)
    channels = np.array(block.channels, dtype=np.intp).reshape(shape)
    collided = np.array(block.collided, dtype=bool).reshape(shape)
    count = len(snapshot.header.channel_numbers)

    def share(counted: Any) -> list[float]:
        stretch, node = np.nonzero(counted & (channels != SILENT))
        stretch, channel = np.divmod(np.unique(stretch * count + channels[stretch, node]), count)
        slots = np.bincount(channel, weights=lengths[stretch], minlength=count)
        return [round(value, 6) for value in (slots / lengths.sum()).tolist()]

    return {"slots": int(lengths.sum()), "busy": share(True), "collided": share(collided)}
