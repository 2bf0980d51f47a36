"""What one open page is sent: the present in full, and the history that it does not have yet."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from airlink.wording import delivery, percent
from monitor import cause_words, gateway_figures, link_figures, phrases
from monitor.analysis.conditions import basis_in
from monitor.analysis.packet_timeline import PacketPoints
from monitor.analysis.period import verb_of
from monitor.analysis.timeline import ABSENT, Points
from monitor.dashboard import losses, network
from monitor.dashboard.grades import FAIR_SHARE_OF_NEED, plain_scale
from monitor.dashboard.judgement import judgement
from monitor.dashboard.snapshot import PeriodDetails, Snapshot
from monitor.summary import PeriodSummary

_LEFT_OUT = ("periods", "departed", "failures", "phases")
_MOST_WARNINGS = 20


def _terms(radio_only: bool) -> dict[str, str]:
    of_packets = link_figures.terms(radio_only).items()
    return {
        "nodes": f"Delivered is {phrases.DELIVERED_MEANING}. "
        f"Expected is {phrases.EXPECTED_MEANING}. "
        f"Battery life is {link_figures.battery_meaning(radio_only)}. "
        f"A site is {phrases.SITE_MEANING}.",
        "regret": f"Regret is {phrases.REGRET_MEANING}.",
        "packets": " ".join(f"{term.capitalize()} is {meaning}." for term, meaning in of_packets),
        "gateways": f"Load is {gateway_figures.LOAD_MEANING}. It counts the nodes now on air.",
        "causes": cause_words.MEANING,
        "battery": link_figures.marked("the shortest", radio_only),
    }


class PageUpdates:
    """Remembers only how far its page has got, so a slow page skips ahead and builds no queue."""

    def __init__(self) -> None:
        self._run: tuple[str, int] | None = None
        self._slots = np.zeros(0, dtype=np.int64)
        self._periods = 0
        self._conditions: int | None = None  # the record whose table of means the page has

    def next(
        self, snapshot: Snapshot, handed_over: Mapping[str, str] | None = None
    ) -> dict[str, Any]:
        header, summary = snapshot.header, snapshot.summary
        if (run := (header.run, snapshot.restarts)) != self._run:
            self._run, self._slots, self._periods = run, self._slots[:0], 0
            self._conditions = None
        basis, nodes = basis_in(header, snapshot.solved), network.nodes(snapshot)
        return {
            **{key: value for key, value in summary.items() if key not in _LEFT_OUT},
            "warnings": [
                *filter(None, [snapshot.notice]),
                *phrases.shortfalls(summary)[:_MOST_WARNINGS],
                *summary["warnings"][-_MOST_WARNINGS:],
            ],
            "judgement": judgement(snapshot, nodes),
            "scale": {**plain_scale(header)._asdict(), "fair_of_need": FAIR_SHARE_OF_NEED},
            "checks": [{**c, "detail": phrases.check_detail(c)} for c in summary["checks"]],
            "within_limits": snapshot.within_limits,
            "help_sentence": phrases.help_sentence(summary["help"]),
            "terms": _terms(summary["battery_radio_only"]),
            "gamma_star_basis": basis,
            "gamma_star_meaning": phrases.GAMMA_STAR_MEANING[basis],
            "nodes": nodes,
            "links": [
                {"site": one["site"], "alarms": one["alarms"], "why": losses.of_link(snapshot, one)}
                for one in summary["links"]
            ],
            "gateways": network.gateways(snapshot, handed_over or {}),
            "steering": network.steering(snapshot),
            **network.air(snapshot),
            **self._new_means(snapshot),
            "period_start": snapshot.period_start,
            "whole_run": _whole_run(snapshot),
            "hopping_note": snapshot.hopping_note,
            "planned_slots": header.slots,
            "channel_numbers": header.channel_numbers,
            "channel_use": snapshot.channel_use and asdict(snapshot.channel_use),
            "points": self._new_points(snapshot.points, snapshot.packets),
            "periods": self._new_periods(snapshot),
            "fates": link_figures.fates(summary) if header.traffic else "",
        }

    def _new_means(self, snapshot: Snapshot) -> dict[str, Any]:
        """The table is large, so it is sent only when the conditions have changed."""
        record = snapshot.solved.conditions.seq if snapshot.solved else 0
        known, self._conditions = self._conditions, record
        return {} if record == known else {"means": network.means(snapshot)}

    def _new_points(self, points: Points, packets: PacketPoints | None) -> dict[str, Any]:
        """The page keeps its first `keep` points, and puts these after them."""
        shared = min(len(self._slots), len(points.slots))
        differing = np.flatnonzero(self._slots[:shared] != points.slots[:shared])
        keep = int(differing[0]) if len(differing) else shared
        self._slots = points.slots
        held = points.channels[keep:] != ABSENT
        common = {
            "keep": keep,
            "slot": points.slots[keep:].tolist(),
            "collisions": points.collisions[keep:].sum(axis=1).tolist(),
            "phase": points.phases[keep:],
            "sites": _of_sites(np.broadcast_to(points.sites, held.shape), held),
        }
        if packets:
            worst = packets.worst_delivery[keep:].tolist()
            return common | {
                "delivered": packets.delivered[keep:].sum(axis=1).tolist(),
                "lost": packets.lost[keep:].sum(axis=1).tolist(),
                "latency": packets.latency[keep:].sum(axis=1).tolist(),
                "worst_delivery": [None if math.isnan(share) else share for share in worst],
                "sent": packets.sent[keep:].tolist(),
                "site_delivered": _of_sites(packets.delivered[keep:], held),
                "site_lost": _of_sites(packets.lost[keep:], held),
            }
        return common | {
            "regret": points.regret[keep:].tolist(),
            "gamma_star": points.gamma_star[keep:].tolist(),
            "present": points.present[keep:].sum(axis=1).tolist(),
            "channels": _of_sites(points.channels[keep:], held),
            "site_expected": _of_sites(points.utility[keep:].round(2), held),
        }

    def _new_periods(self, snapshot: Snapshot) -> list[dict[str, Any]]:
        """The last one that the page has is sent again, since it was still open."""
        periods, omitted = snapshot.summary["periods"], snapshot.summary["periods_omitted"]
        first = max(self._periods - 1 - omitted, 0)
        self._periods = omitted + len(periods)
        return list(map(_period, periods[first:], snapshot.periods[first:]))


def _of_sites(values: Any, held: Any) -> list[list[Any]]:
    """For each point, the values of the sites that had a node then."""
    return [row[kept].tolist() for row, kept in zip(values, held, strict=True)]


def _period(period: PeriodSummary, details: PeriodDetails) -> dict[str, Any]:
    """`sites` holds the sites by what became of their nodes, and `air` the other changes."""
    rebooted = {one.site for one in details.changes if one.operator and one.kind == "crash"}
    sites = defaultdict(list)
    for change in details.changes:
        if change.node and not (change.kind == "join" and change.site in rebooted):
            sites[verb_of(change)].append(change.site)
    return {
        "start": period["start"],
        "gamma_star": period["gamma_star"],
        "slots_to_converge": period["slots_to_converge"],
        "nodes": len(period["sites"]),
        "sites": sites,
        "air": [one.cause or "the channel changed" for one in details.changes if not one.node],
        "jams": [{"channels": one.channels, "duty": one.duty} for one in details.interferers],
    }


def _whole_run(snapshot: Snapshot) -> str:
    """The worst link of the whole run in a sentence, if that is more than the present period."""
    summary = snapshot.summary
    worst = summary["delivered"]["worst"]
    if worst is None or not snapshot.period_start:
        return ""
    share = f"{percent(worst)} of its packets" if summary["traffic"] else delivery(worst)
    site = link_figures.worst_site(summary)
    return f"Over the whole run, the worst link delivered {share}, at {site}."
