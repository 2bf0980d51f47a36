"""The network as it is now, which may be ahead of the latest slot.

While a run is paused, an operator can jam, move and switch nodes, and no slot follows. The summary
describes slots, so the page takes who is on air, and where, from the latest conditions.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from airlink.records import Header
from monitor import gateway_figures, link_figures
from monitor.analysis.conditions import SolvedConditions, best_fixed
from monitor.analysis.optimum import Allocation
from monitor.analysis.stretches import UNIT
from monitor.dashboard.grades import scale_of
from monitor.dashboard.snapshot import Snapshot

_MOST_CHANNELS_NAMED = 3


def nodes(snapshot: Snapshot) -> list[dict[str, Any]]:
    """Each node on air, with the summary's figures if it has played a slot."""
    if not (solved := snapshot.solved):
        return []
    conditions, summary = solved.conditions, snapshot.summary
    numbers = snapshot.header.channel_numbers
    played = {node["site"]: node for node in summary["nodes"]}
    shown, fairest = [], _fairest(solved, snapshot.header)
    for row, seat in enumerate(conditions.seats):
        best = fairest.channels[row] if fairest else None
        node: dict[str, Any] = {
            **asdict(seat),
            "place": conditions.places[row] if conditions.places else None,
            "need": scale_of(snapshot.header, seat.site).need,
            "fairest": None if best is None else numbers[best],
        }
        if link := snapshot.links.get(seat.site):
            node |= played[seat.site] | link._asdict()
            if snapshot.packets:
                node = link_figures.with_figures(node, summary["slot_length_ms"])
                node["main_channels"] = _main_channels(snapshot, seat.index)
        shown.append(node)
    return shown


def _fairest(solved: SolvedConditions, header: Header) -> Allocation | None:
    """None where some link must go without, since every assignment is then as fair as any other.

    Under traffic only this page shows it, and that is not worth a search under the SINR rule.
    Links that share a gateway cannot all send at once, so they have none either.
    """
    best, conditions = solved.optimum, solved.conditions
    if conditions.gateways:
        return None
    if not best and conditions.seats and (header.rule == "collision" or conditions.optimum):
        best = best_fixed(np.array(conditions.means), conditions.optimum)
    return best if best and best.worst else None


def _main_channels(snapshot: Snapshot, site: int) -> list[tuple[int, float]]:
    """The channels on which a site has sent most, with their shares of its transmissions."""
    assert snapshot.packets
    sent = snapshot.packets.channel_use[snapshot.packets.sites.index(site)]
    most = np.argsort(-sent, kind="stable")[:_MOST_CHANNELS_NAMED].tolist()
    numbers = snapshot.header.channel_numbers
    return [(numbers[c], float(sent[c] / sent.sum())) for c in most if sent[c]]


def gateway_of(snapshot: Snapshot, handed_over: Mapping[str, str]) -> dict[str, str]:
    """The present gateway of each site on air that has one. The records lack the handovers."""
    seats = snapshot.solved.conditions.seats if snapshot.solved else []
    return {seat.site: handed_over.get(seat.site, seat.gateway) for seat in seats if seat.gateway}


def gateways(snapshot: Snapshot, handed_over: Mapping[str, str]) -> list[dict[str, Any]]:
    """Each gateway as it is now, with the load of the nodes on air and its counts so far."""
    if not snapshot.solved:
        return []
    conditions, summary = snapshot.solved.conditions, snapshot.summary
    ties = gateway_of(snapshot, handed_over)
    loads, senders = gateway_figures.present_loads(summary, ties), Counter(ties.values())
    played = {one["name"]: one for one in summary["gateways"]}
    return [
        {
            **played.get(one.name, {}),
            **asdict(one),
            "listening": gateway_figures.listening(asdict(one)),
            "nodes": senders[one.name],
            "load": loads.get(one.name),
        }
        for one in conditions.gateways
    ]


def air(snapshot: Snapshot) -> dict[str, Any]:
    """Today's γ*, the interferers that are switched on, and the slot of those conditions."""
    solved = snapshot.solved
    return {
        "gamma_star": solved.gamma_star / UNIT if solved and solved.optimum else None,
        "conditions_slot": solved.conditions.slot if solved else 0,
        "interferers": [asdict(one) for one in solved.conditions.interferers] if solved else [],
    }


def means(snapshot: Snapshot) -> list[list[float]]:
    """For the heat map: each node's expected delivery on each channel, were it alone."""
    rows: list[list[float]] = []
    if snapshot.solved:
        rows = np.round(snapshot.solved.conditions.means, 3).tolist()
    return rows


def steering(snapshot: Snapshot) -> dict[str, Any] | None:
    """What an operator has set, and who is not on air. None if the broker takes no actions."""
    if not (state := snapshot.steering):
        return None
    # A status may be half a second older than the conditions.
    seats = snapshot.solved.conditions.seats if snapshot.solved else []
    sites, placed = {seat.site for seat in seats}, {seat.node for seat in seats}
    placed.update(state.off.values())
    return {
        "paused": state.paused,
        "pace": state.pace,
        "off": [
            {"site": site, "node": node, "index": snapshot.site_indexes.get(site)}
            for site, node in state.off.items()
            if site not in sites
        ],
        "waiting": [
            {"node": node, "reason": reason}
            for node, reason in state.waiting.items()
            if node not in placed
        ],
    }
