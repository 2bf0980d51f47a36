"""Sentences that the console, the report and the dashboard share."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

from airlink.limits import MAX_NODES
from airlink.wording import MOST_NAMED, UNKNOWN, Form, delivery, listed, written
from monitor.summary import Basis, DemandResult, Summary

_GAMMA_STAR = "the most that a fixed channel assignment can give the worst link"
GAMMA_STAR_MEANING: dict[Basis, str] = {
    "exact": _GAMMA_STAR,
    "best-found": f"{_GAMMA_STAR}, as far as a search could find",
    "interference-free": f"{_GAMMA_STAR}, if links did not interfere",
}

DELIVERED_MEANING = (
    "what a link really got, from 0 to 1; on packet models, the share of its packets"
)
EXPECTED_MEANING = "what a link's channel gives on average, or 0 in a collision"
SITE_MEANING = "a place that holds one link"
REGRET_MEANING = "how far the worst link's expected delivery fell below γ*, summed over the slots"
JAIN_MEANING = "1 when all links delivered the same"

_HELP = {
    "collision-flag": "exact rewards with a collision flag",
    "beacon": "a beacon",
    "common-start": "a common start",
    "common-clock": "a common clock",
    "always-sending": "a packet to send in every slot",
    "wideband-receiver": "receivers that hear all channels at once",
    "receiver-clock": "a clock that each sender shares with its hopping receiver",
    "installer": "an installer who chooses the channel of csma",
    "handover": "handovers between gateways that take no time",
    "scheduler": "a scheduler's offsets and clock for tsch",
}
_CLEARLY_ABOVE = 1.01  # a policy that merely reaches γ* can deliver a little more by chance
_OBSTACLES = {
    "interferes": "site {name}, which interfered in {share:.0%} of those slots",
    "holds": "site {name}, which held a channel that would do in {share:.0%} of those slots",
    "interferer": "the interferer {name}",
}


def help_given(names: Sequence[str]) -> str:
    return listed([_HELP[name] for name in names], len(names)) if names else "none"


def help_sentence(names: Sequence[str]) -> str:
    return f"Emulator's help that real radios may lack: {help_given(names)}."


def check_detail(check: Mapping[str, Any]) -> str | None:
    """Why a check did not pass, for a reader.

    The stored text of `agreement` is public and writes a node's target as γ, so that is explained.
    """
    detail: str | None = check["detail"]
    if detail and check["name"] == "agreement" and "γ = " in detail:
        return f"{detail} (γ is each node's own target)"
    return detail


def gamma_star_label(basis: Basis) -> str:
    return "γ*" if basis == "exact" else f"γ* ({basis})"


def hopping_note(means: Sequence[Sequence[float]], gamma_star: float) -> str:
    """Say that hopping beats γ* if it does so on this table of means, and otherwise nothing.

    A link that hops over all channels gets the average of its row. That holds only under the
    collision rule, and only if every link can have a channel to itself in every slot.
    """
    if not means or len(means) > len(means[0]):
        return ""
    worst = min(map(fmean, means))
    if round(worst, 4) <= round(gamma_star, 4):
        return ""
    return f"Hopping over all channels can beat γ* here: it gives the worst link {worst:.4f}."


def above_gamma_star(entries: Mapping[str, Any]) -> list[str]:
    """A sentence for each combination of a sweep whose worst link clearly got more than γ*."""
    sentences = []
    for name, entry in entries.items():
        interval, gamma_star = entry["delivered_worst_interval"], entry["gamma_star_mean"]
        if interval and gamma_star is not None and interval[0] > _CLEARLY_ABOVE * gamma_star:
            who = f"Hopping ({name})" if entry["policy"] == "tsch" else name
            sentences.append(
                f"{who} beat γ* here: its worst link delivered "
                f"{delivery(entry['delivered_worst_mean'])} "
                f"over the run, and γ* was {gamma_star:.4f} at the end."
            )
    return sentences[:MOST_NAMED]


def amount(reward: float, rate: float | None, *, up: bool = False) -> str:
    return delivery(reward, up=up) + (f" ({reward * rate:,.0f} bit/s)" if rate else "")


def span(interval: Sequence[float] | None, form: Form) -> str:
    return " to ".join(written(end, form) for end in interval) if interval else UNKNOWN


def sinr_differs(snr_db: Sequence[float | None], sinr_db: Sequence[float | None]) -> bool:
    """By enough to show."""
    pairs = zip(snr_db, sinr_db, strict=True)
    return any(snr - sinr >= 0.05 for snr, sinr in pairs if snr is not None and sinr is not None)


def shortfalls(summary: Summary) -> list[str]:
    """A sentence or two for each site whose demand was not seen to be met.

    Of a crowd, only those that fell shortest have one.
    """
    rate, unmet = summary["full_rate_bps"], [one for one in summary["demands"] if not one["met"]]
    if len(unmet) <= MAX_NODES:
        return [_shortfall(demand, rate) for demand in unmet]
    unmet.sort(key=lambda demand: -(demand["shortfall"] or 0))
    rest = f"{len(unmet) - MOST_NAMED:,} more demands were not seen to be met."
    return [*(_shortfall(demand, rate) for demand in unmet[:MOST_NAMED]), rest]


def _shortfall(result: DemandResult, rate: float | None) -> str:
    demand, short = result["demand"], result["shortfall"] or 0
    if result["met"] is None and not short:
        so_far = "It had no node."
        if result["delivered"] is not None:
            so_far = f"It delivered {amount(result['delivered'], rate)} on average."
        return (
            f"Site {result['site']} needs {amount(demand, rate, up=True)}, and this run "
            f"cannot tell whether it gets that once settled. {so_far}"
        )
    text = (
        f"Site {result['site']} needs {amount(demand, rate, up=True)}, and in its worst "
        f"window fell {amount(short, rate, up=True)} short, or {short / demand:.1%}."
    )
    if result["met"] is None:
        text += " Chance could explain that."
    if not result["reachable"]:
        text += " At some time no channel could give that much, even with no other node on air."
    if obstacles := [_OBSTACLES[one["kind"]].format(**one) for one in result["in_the_way"]]:
        text += f" In its way when it fell short: {'; '.join(obstacles)}."
    if result["free_channel"] is not None:
        text += f" Channel {result['free_channel']} would do, and was mostly open to it."
    elif result["reachable"] and not obstacles:
        text += " No other node was often in its way."
    return text


def verdicts(entries: Mapping[str, Any]) -> str | None:
    """A sweep's verdict by combination, or None if they all have the same."""
    groups = {
        status: [name for name, entry in entries.items() if entry["verdict"] == status]
        for status in ("pass", "inconclusive", "fail", None)
    }
    parts = [f"{status or 'none'} for {listed(names)}" for status, names in groups.items() if names]
    return "; ".join(parts) if len(parts) > 1 else None


def standing(summary: Mapping[str, Any]) -> tuple[str, str] | None:
    """A heading and a sentence on who is ahead in a sweep, or None if it compares nothing."""
    if not (comparisons := summary["comparisons"]):
        return None
    wins = {
        (one["ahead"], one["b"] if one["ahead"] == one["a"] else one["a"])
        for one in comparisons
        if one["ahead"]
    }
    if leader := _leader(summary["policies"], wins):
        return f"{leader} is ahead", "Its worst link delivered clearly more in every comparison."
    if wins:
        return "No overall winner", (
            f"One side's worst link delivered clearly more in {len(wins):,} of "
            f"{len(comparisons):,} comparisons, but none was shown to beat all the others."
        )
    return "No clear winner", "These seeds show no clear difference in what the worst link got."


def _leader(entries: Mapping[str, Any], wins: set[tuple[str, str]]) -> str | None:
    """The policy that beat every other at every varied value; for a lone policy, its best value."""
    lone = len({entry["policy"] for entry in entries.values()}) == 1
    beat_all: dict[str, bool] = {}
    for name, entry in entries.items():
        rivals = (r for r in entries if lone or entries[r]["values"] == entry["values"])
        contender = name if lone else entry["policy"]
        won = all((name, rival) in wins for rival in rivals if rival != name)
        beat_all[contender] = beat_all.get(contender, True) and won
    return next((contender for contender, won in beat_all.items() if won), None)
