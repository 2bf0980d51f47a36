"""The results of a run or a sweep with traffic, for a terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich.console import Console
from rich.table import Table

from airlink.wording import Form, counted, give_or_take, percent, written
from fairband.cli.terminal import headline_grid, plain, say, table
from monitor import cause_words, gateway_figures
from monitor.link_figures import (
    DUPLICATES_MEANING,
    FIGURES,
    crowd,
    fates,
    marked,
    nodes_of,
    terms,
    worst_figures,
    worst_links,
    worst_site,
)

_MOST_DEPARTED = 12
_MOST_GATEWAYS = 20
_MOST_CAUSES = 3
_FIGURE_COLUMNS = [
    ("mean\nlatency\nms", "latency_mean_ms"),
    ("99%\nlatency\nms", "latency_p99_ms"),
    ("tries a\npacket", "tries_per_packet"),
    ("battery\ndays", "battery_days"),
]
_HEADLINES = (
    ("99% latency", "latency_p99_ms", "{} ms on the slowest link"),
    ("tries a packet", "tries_per_packet", "{} on the link that needed most"),
    ("battery life", "battery_days", "{} days for the first to run out"),
)


def _legend(radio_only: bool) -> str:
    meanings = terms(radio_only).items()
    return "".join(f"{term.removeprefix('a ')}: {meaning}\n" for term, meaning in meanings)


def show_links(console: Console, summary: Mapping[str, Any]) -> None:
    """A row for each node on air, or the worst of a crowd, and for the latest that have left."""
    gateway_of, on_air = gateway_figures.by_site(summary), len(summary["nodes"])
    everyone: list[dict[str, Any]] = [
        link | {"gateway": gateway_of.get(link["site"])} for link in nodes_of(summary)
    ]
    gone: list[dict[str, Any]] = [
        link | {"site": f"{link['site']} (left)"} for link in everyone[on_air:]
    ]
    if not (links := worst_links(everyone[:on_air]) + gone[-_MOST_DEPARTED:]):
        return
    names = ["site", "policy"] if len({link["policy"] for link in links}) > 1 else ["site"]
    if gateway_figures.tells_links_apart(summary):
        names.append("gateway")
    columns: list[tuple[str, str, Form]] = [
        ("packets", "offered", ","),
        ("lost:\nqueue\nfull", "lost_to_full_queue", ","),
        ("lost:\nout of\ntries", "lost_after_tries", ","),
    ]
    if any(link["lost_on_leaving"] for link in links):
        columns = [*columns[1:], ("lost:\nnode\nleft", "lost_on_leaving", ",")]  # to fit 80 columns
    columns += [(heading, key, FIGURES[key].form) for heading, key in _FIGURE_COLUMNS]
    if "gateway" in names:
        columns = [column for column in columns if column[1] != "latency_mean_ms"]  # likewise
    rows = (
        [
            *(plain(link[name]) for name in names),
            plain(percent(link["delivery"])),
            *(plain(link[key], form) for _, key, form in columns),
        ]
        for link in links
    )
    headings = [*names, "delivered", *(heading for heading, _, _ in columns)]
    console.print(table(headings, rows, words=len(names)), "")
    if left_out := crowd(everyone[:on_air]):
        say(console, plain(left_out + "\n"))
    if summary["slot_ms"]:
        replies = (
            [plain(one["site"]), plain(one["missed_slots"], ","), plain(one["reply_p99_ms"], ".1f")]
            for one in links
        )
        console.print(table(["site", "missed slots", "p99 reply ms"], replies), "")
    legend = _legend(summary["battery_radio_only"])
    if gateways := gateway_figures.busiest_first(summary):
        _show_gateways(console, gateways)
        legend += f"load: {gateway_figures.LOAD_MEANING}\n"
    if any(link["duplicates"] for link in everyone):
        legend += f"duplicates: {DUPLICATES_MEANING}\n"
    say(console, plain(legend, style="dim"))
    say(console, plain(fates(summary) + "\n"))


def show_causes(console: Console, summary: Mapping[str, Any]) -> None:
    """A sentence for each of the few links that lost most."""
    losing = (one for one in cause_words.worst_first(summary["links"]) if one["delivered"] != 1)
    said = [
        f"Site {link['site']} lost {counted(lost, 'packet')}, "
        f"{cause_words.mainly(link['causes'], 'lost')}."
        for link in losing
        if (lost := sum(one["lost"] for one in link["causes"]))
    ]
    if said:
        say(console, plain(" ".join(said[:_MOST_CAUSES]) + " The report has all causes.\n"))


def _show_gateways(console: Console, gateways: Sequence[Mapping[str, Any]]) -> None:
    counts = ["offered", "received", *["duplicates"] * any(one["duplicates"] for one in gateways)]
    rows = (
        [
            plain(gateway_figures.title(one)),
            plain(gateway_figures.listening(one)),
            plain(len(one["sites"]), ","),
            plain(one["load"], ".1%"),
            *(plain(one[key], ",") for key in counts),
        ]
        for one in gateways[:_MOST_GATEWAYS]
    )
    console.print(table(["gateway", "listens", "sites", "load", *counts], rows, words=2), "")
    if len(gateways) > _MOST_GATEWAYS:
        say(console, plain(f"These are the busiest of {len(gateways):,} gateways.\n"))


def headlines(summary: Mapping[str, Any]) -> Table:
    delivered, worst = summary["delivered"], worst_figures(summary)
    lead = "no packet has been delivered or lost"
    if delivered["worst"] is not None:
        lead = f"{percent(delivered['worst'])} of its packets delivered, at {worst_site(summary)}"
    lines = []
    for name, key, words in _HEADLINES:
        if (value := worst[key]["value"]) is not None:
            figure = words.format(written(value, FIGURES[key].form))
            radio_only = key == "battery_days" and summary["battery_radio_only"]
            lines.append((name, marked(f"{figure}, at site {worst[key]['site']}", radio_only)))
    return headline_grid(summary, lead, lines)


def show_combinations(console: Console, entries: Mapping[str, Any]) -> None:
    """The worst link's figures under each combination of a sweep."""

    def cell(entry: Mapping[str, Any], key: str) -> str:
        form = FIGURES[key].form if key in FIGURES else percent
        return give_or_take(entry[f"{key}_mean"], entry[f"{key}_interval"], form, gap="\n")

    columns = [("worst link,\ndelivered", "delivered_worst"), *_FIGURE_COLUMNS]
    loaded = any(entry["gateway_load_mean"] is not None for entry in entries.values())
    rows = (
        [
            plain(name),
            *(plain(cell(entry, key)) for _, key in columns),
            *[plain(entry["gateway_load_mean"], ".1%")] * loaded,
        ]
        for name, entry in entries.items()
    )
    headings = ["policy", *(heading for heading, _ in columns), *["highest\nload"] * loaded]
    console.print(table(headings, rows))
    radio_only = all(entry["battery_radio_only"] for entry in entries.values())
    legend = (
        "\nEach figure is that of the link that did worst by it in a run. It is the mean over the "
        f"seeds, with a 95% interval.\n{_legend(radio_only)}"
    )
    legend += f"load: {gateway_figures.LOAD_MEANING}\n" * loaded
    say(console, plain(legend, style="dim"))
