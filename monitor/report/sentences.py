"""A run in plain sentences. Each states what was measured, and none guesses at a cause."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from airlink.plan import EXPLOITATION
from airlink.wording import delivery, listed, named, percent, written
from monitor.analysis.checks.judge import KINDS
from monitor.gateway_figures import busiest_first
from monitor.link_figures import FIGURES, fates, marked, worst_figures, worst_site
from monitor.phrases import amount, check_detail, shortfalls
from monitor.report.data import ReportData
from monitor.report.rounds import Rounds
from monitor.summary import CheckResult, NodeSummary, Summary

_WORTH_SAYING = 0.001  # as a share of a node's slots
_WORST_LINKS = {
    "latency_p99_ms": "On the slowest link, at site {site}, 99% of the delivered packets arrived "
    "within {value} ms",
    "battery_days": "The first battery to run out would be that at site {site}, in {value} days",
}


def requirement(check: Mapping[str, Any]) -> str:
    kind = KINDS[check["name"]]
    return kind.asks.format(kind.quantity(check["limit"])) + "."


def finding(check: CheckResult) -> str:
    kind, sentences = KINDS[check["name"]], []
    if check["measured"] is not None:
        sentences.append(kind.found.format(kind.as_measured(check["measured"])))
    elif kind.name == "max_convergence_slots" and check["status"] == "fail":
        sentences.append("It had not converged when the run ended")
    if check["first_slot"] is not None:
        sentences.append(f"It broke at slot {check['first_slot']:,}: {check_detail(check)}")
    elif check["detail"]:
        sentences.append(f"This is not a pass: {check_detail(check)}")
    elif check["judged_share"] < 1:
        sentences.append(f"It judged {int(100 * check['judged_share'])}% of the run")
    return ". ".join(sentences) + "."


def story(data: ReportData, rounds: Rounds) -> list[str]:
    """What happened, the outcome first."""
    if not data.summary["slots"]:
        return ["No slot was played."]
    if data.summary["traffic"]:
        return [
            *_last_period(data),
            *_packets(data.summary),
            *_consensus(rounds),
            *_disagreement(data.summary["nodes"]),
        ]
    return [
        *_last_period(data),
        *_delivery(data.summary),
        *_outcome(data),
        *_interference(data.summary["nodes"], flagged="collision-flag" in data.summary["help"]),
        *_consensus(rounds),
        *_disagreement(data.summary["nodes"]),
        *_regret(data.summary),
    ]


def _last_period(data: ReportData) -> Iterator[str]:
    """The network as it was at the end, which is the one that the final γ* describes."""
    if data.worst_in_period:
        summary, (worst, site) = data.summary, data.worst_in_period
        share = f"{percent(worst)} of its packets" if summary["traffic"] else delivery(worst)
        yield (
            f"Since the last change, at slot {summary['periods'][-1]['start']:,}, the worst link "
            f"on air delivered {share}, at site {site}."
        )


def _worst_link(summary: Summary) -> str:
    opening = "Over the whole run, the" if len(summary["periods"]) > 1 else "The"
    return f"{opening} worst link, at {worst_site(summary)},"


def _packets(summary: Summary) -> Iterator[str]:
    delivered, worst = summary["delivered"], worst_figures(summary)
    if delivered["worst"] is None:
        yield "No packet was delivered or lost."
    elif delivered["worst"] == 1:
        yield "No link lost a packet."
    else:
        yield f"{_worst_link(summary)} delivered {percent(delivered['worst'])} of its packets."
    yield fates(summary)
    for gateway in busiest_first(summary)[:1]:
        name = gateway["name"]
        who = f"The busiest gateway, {name}," if summary["gateways"][1:] else f"Gateway {name}"
        yield f"{who} was offered {gateway['load']:.1%} of the packets that it can take."
    for key, sentence in _WORST_LINKS.items():
        if (value := worst[key]["value"]) is not None:
            text = sentence.format(site=worst[key]["site"], value=written(value, FIGURES[key].form))
            yield marked(text, key == "battery_days" and summary["battery_radio_only"]) + "."


def _delivery(summary: Summary) -> Iterator[str]:
    delivered = summary["delivered"]
    if delivered["worst"] is not None:
        yield (
            f"{_worst_link(summary)} delivered "
            f"{amount(delivered['worst'], summary['full_rate_bps'])} on average over its slots."
        )
    yield from shortfalls(summary)


def _outcome(data: ReportData) -> Iterator[str]:
    sites = [node["site"] for node in data.summary["nodes"]]
    if not sites:
        yield "No node was on air at the end."
        return
    if not data.summary["exploited"]:
        yield "The nodes had not settled on their channels, so the next figure covers one slot."
    worst, gamma_star = min(data.means), data.summary["gamma_star"]
    opening = f"{data.moment.capitalize()}, the worst link's expected delivery was {worst:.4g}"
    if not gamma_star:
        yield f"{opening}. γ* is 0, so the regret says nothing about the protocol."
    elif worst >= gamma_star:
        yield f"{opening}, which reaches the {data.gamma_star_name} of {gamma_star:.4g}."
    else:
        short = [site for site, mean in zip(sites, data.means, strict=True) if mean < gamma_star]
        yield (
            f"{opening}, against the {data.gamma_star_name} of {gamma_star:.4g}. "
            f"{named('Site', short)} {'was' if len(short) == 1 else 'were'} below γ*."
        )
    if data.solved and data.solved.conditions.slot > data.slot:
        yield "Conditions changed after that. γ*, SNR and each channel's quality are from the end."
    starved = defaultdict(list)
    for site, channel, mean in zip(sites, data.channels, data.means, strict=True):
        if not mean:
            starved[channel].append(site)
    if silent := starved.pop(None, None):
        yield f"{named('Site', silent)} {'was' if len(silent) == 1 else 'were'} silent then."
    shared = [(channel, names) for channel, names in starved.items() if len(names) > 1]
    for channel, names in shared[:2]:
        yield f"{named('Site', names)} were on channel {channel} together, and got nothing."
    if len(shared) > 2:
        yield f"The same happened on {len(shared) - 2} more of the channels."


def _interference(nodes: list[NodeSummary], *, flagged: bool) -> Iterator[str]:
    jammed = [node for node in nodes if node["jammed_rate"] >= _WORTH_SAYING]
    if jammed:
        jammed.sort(key=lambda node: -node["jammed_rate"])
        shares = listed([f"{node['jammed_rate']:.1%} at site {node['site']}" for node in jammed])
        yield f"Outside interferers jammed these shares of the slots: {shares}."
    excess = {
        node["site"]: node["sensed_collision_rate"] - node["collision_rate"] for node in nodes
    }
    if not flagged:
        return
    if max(excess.values(), default=0) >= _WORTH_SAYING:
        site = max(excess, key=lambda site: excess[site])
        yield (
            "A radio cannot tell jamming or a false alarm from a collision with another node: "
            f"site {site} sensed a collision in {excess[site]:.1%} of its slots beyond those in "
            "which it had one."
        )
    if min(excess.values(), default=0) <= -_WORTH_SAYING:
        site = min(excess, key=lambda site: excess[site])
        share = -excess[site]
        yield f"Site {site} failed to sense a collision in at least {share:.1%} of its slots."


def _consensus(rounds: Rounds) -> Iterator[str]:
    if not (total := rounds.outcomes.total()):
        return
    failed, split = rounds.outcomes["failed"], rounds.outcomes["disagreed"]
    sentence = f"Consensus succeeded in {total - failed - split:,} of {total:,} rounds."
    if failed:
        sentence += f" In {failed:,}, every node found that the matching had failed."
    if split:
        sentence += f" In {split:,}, the nodes disagreed on whether they had a matching."
    if rounds.false_flags:
        sentence += (
            f" While matching and agreeing, they sensed {rounds.false_flags:,} more collisions "
            "than there were."
        )
    yield sentence


def _disagreement(nodes: list[NodeSummary]) -> Iterator[str]:
    gammas = defaultdict(list)
    for node in nodes:
        if node["gamma"] is not None:
            gammas[node["policy"]].append(node["gamma"])
    for policy, held in gammas.items():
        if min(held) != max(held):
            yield (
                f"At the end the nodes of {policy} did not agree: each had its own target, "
                f"from {min(held):.3g} to {max(held):.3g}."
            )


def _regret(summary: Summary) -> Iterator[str]:
    phases, regret = summary["phases"], summary["regret"]
    exploiting = phases.get(EXPLOITATION, {}).get("regret")
    if not regret or exploiting is None:
        return
    if regret > 0 and len(phases) > 1 and 0 <= exploiting <= regret:  # capture makes it negative
        yield (
            f"{exploiting / regret:.0%} of the regret came in the exploitation phase, while "
            "the nodes kept to the channels that they had settled on."
        )
