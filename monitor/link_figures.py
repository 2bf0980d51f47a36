"""A link's delivery, latency, tries and battery life, as every screen gives them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from airlink.wording import Form, counted, life, milliseconds, percent
from monitor.phrases import SITE_MEANING


class Figure(NamedTuple):
    """A figure that links are compared by, beside their delivery."""

    heading: str
    form: Form
    more_is_worse: bool


FIGURES = {
    "latency_mean_ms": Figure("mean latency, ms", ",.1f", more_is_worse=True),
    "latency_p99_ms": Figure("99% latency, ms", milliseconds, more_is_worse=True),
    "tries_per_packet": Figure("tries a packet", ".2f", more_is_worse=True),
    "battery_days": Figure("battery, days", life, more_is_worse=False),
}
MOST_LINKS = 50  # of more, a screen lists only the worst
WORST_LINKS = 20
DUPLICATES_MEANING = "further copies of a packet that arrived, after its acknowledgement was lost"
BATTERY_CHECK = "min_battery_days"
RADIO_ONLY_WARNING = (
    f"No sleep current is given, so the battery life that {BATTERY_CHECK} judges is radio only. "
    "A real device may run out much sooner. Set battery.sleep_ua."
)
LOSSES = {
    "lost_to_full_queue": "found the queue full",
    "lost_after_tries": "ran out of tries",
    "lost_on_leaving": "were still waiting when their node left",
}


def marked(text: str, radio_only: bool) -> str:
    """Words about battery life, with the mark that they carry if it leaves out sleep."""
    return f"{text} (radio only)" if radio_only else text


def battery_meaning(radio_only: bool) -> str:
    return marked("how long the sender's battery would last at this rate of use", radio_only)


def battery_warnings(radio_only: bool, checks: Iterable[Mapping[str, Any]]) -> list[str]:
    """A warning if one of these checks rests on a battery life that leaves out sleep."""
    rests_on_it = radio_only and any(check["name"] == BATTERY_CHECK for check in checks)
    return [RADIO_ONLY_WARNING] if rests_on_it else []


def heading(key: str, radio_only: bool) -> str:
    """The heading of one of `FIGURES`."""
    return marked(FIGURES[key].heading, radio_only and key == "battery_days")


def terms(radio_only: bool) -> dict[str, str]:
    """What the figures of a link with traffic mean."""
    return {
        "delivered": "the share of a link's packets that arrived, leaving out any still under way",
        "latency": "the time from a packet's entering the queue to its delivery; "
        "99% of the delivered packets took at most the 99% latency",
        "tries a packet": "the tries of all packets, lost ones too, for each that was delivered",
        "battery life": battery_meaning(radio_only),
        "a site": SITE_MEANING,
    }


def latencies_ms(packets: Mapping[str, Any], slot_ms: float) -> tuple[float | None, float | None]:
    """The mean latency of these packets, and its 99th percentile."""
    mean, p99 = packets.get("latency_mean_slots"), packets.get("latency_p99_slots")
    return mean and mean * slot_ms, p99 and p99 * slot_ms


def with_figures(node: Mapping[str, Any], slot_ms: float) -> dict[str, Any]:
    """A node's summary, with its packets' figures at the top level and their latency in ms.

    `latency_p99_ms` is then that of its packets. That of its replies becomes `reply_p99_ms`.
    """
    packets = node["packets"] or {}
    mean, p99 = latencies_ms(packets, slot_ms)
    return {
        "tries_per_packet": None,
        **node,
        **packets,
        "reply_p99_ms": node["latency_p99_ms"],
        "latency_mean_ms": mean,
        "latency_p99_ms": p99,
    }


def nodes_of(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Every node of a run `with_figures`, and those that have left last."""
    nodes = summary["nodes"] + summary["departed"]
    return [with_figures(node, summary["slot_length_ms"]) for node in nodes]


def worst_links(links: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """The few of a crowd that delivered least, and of equals the slowest. A small network whole.

    `links` are nodes `with_figures`.
    """
    if len(links) <= MOST_LINKS:
        return list(links)

    def rank(link: Mapping[str, Any]) -> tuple[bool, float, float]:
        return link["delivery"] is None, link["delivery"] or 0, -(link["latency_p99_ms"] or 0)

    return sorted(links, key=rank)[:WORST_LINKS]


def worst_sites(sites: Mapping[str, Mapping[str, Any]]) -> dict[str, Mapping[str, Any]]:
    """The `worst_links` among a sweep's sites, by their means."""
    links = [
        {"site": s, "delivery": one["delivered_mean"], "latency_p99_ms": one["latency_p99_ms_mean"]}
        for s, one in sites.items()
    ]
    return {link["site"]: sites[link["site"]] for link in worst_links(links)}


def crowd(links: Sequence[Mapping[str, Any]]) -> str:
    """Say what `worst_links` leaves out, if anything."""
    if len(links) <= MOST_LINKS:
        return ""
    text = f"These are the {WORST_LINKS} worst of {len(links):,} links; summary.json has them all."
    if shares := sorted(link["delivery"] for link in links if link["delivery"] is not None):
        text += (
            f" The median link delivered {percent(shares[len(shares) // 2])}, "
            f"and {sum(share < 1 for share in shares):,} delivered less than 100%."
        )
    return text


def worst_figures(summary: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """For each of `FIGURES`, the worst `value` that any link has, and that link's `site`."""
    links, worst = summary["links"], {}
    for key, figure in FIGURES.items():
        known = [link for link in links if link[key] is not None]
        ranked = sorted(known, key=lambda link: link[key], reverse=figure.more_is_worse)
        link = ranked[0] if ranked else {}
        worst[key] = {"value": link.get(key), "site": link.get("site")}
    return worst


def worst_site(summary: Mapping[str, Any]) -> str:
    """Name the site of the whole run's worst link, and say so if it has no node now."""
    site = summary["delivered"]["worst_site"]
    gone = all(node["site"] != site for node in summary["nodes"])
    return f"site {site}" + ", whose node has left" * gone


def fates(summary: Mapping[str, Any]) -> str:
    """What became of the packets of all links together, in a sentence or two."""
    links = nodes_of(summary)
    keys = ("offered", "delivered", "lost", "waiting", "duplicates", *LOSSES)
    total = {key: sum(link[key] for link in links) for key in keys}
    text = (
        f"Packets of all links: {total['offered']:,} offered, {total['delivered']:,} delivered, "
        f"{total['lost']:,} lost and {total['waiting']:,} still waiting."
    )
    causes = [f"{total[key]:,} {words}" for key, words in LOSSES.items() if total[key]]
    text += f" Of those lost, {' and '.join(causes)}." if causes else ""
    if total["duplicates"]:
        text += f" Lost acknowledgements caused {counted(total['duplicates'], 'duplicate')}."
    return text
