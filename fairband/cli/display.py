"""Results for a terminal. Users' text goes through `Text`, so that it is never read as markup."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from monitor.phrases import (
    GAMMA_STAR_MEANING,
    amount,
    gamma_star_label,
    help_given,
    shortfalls,
    sinr_differs,
)
from monitor.summary import CheckResult, PeriodSummary, Summary

_COLOURS = {"pass": "green", "fail": "red", "inconclusive": "yellow"}
_MOST_PERIODS = 12
_LEGEND = "Left of `ch.`: drawn rewards and shares over all slots. From there on: the last slot.\n"


def plain(value: object, form: str = "", style: str = "") -> Text:
    text = "–" if value is None else format(value, form)
    return Text("".join(c if c.isprintable() or c == "\n" else "?" for c in text), style)


def table(headings: Sequence[str], rows: Iterable[Sequence[Text]], *, words: int = 1) -> Table:
    """The first `words` columns are text, and the others numbers."""
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    for number, heading in enumerate(headings):
        grid.add_column(
            plain(heading), justify="left" if number < words else "right", overflow="fold"
        )
    for row in rows:
        grid.add_row(*row)
    return grid


def say(console: Console, text: Text) -> None:
    """Wrapped between words on a terminal, and one line for a program that reads it."""
    console.print(text, soft_wrap=not console.is_terminal)


def show_warnings(console: Console, warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(console, Text.assemble(("warning: ", "yellow"), plain(warning)))


def show_summary(summary: Summary, folder: Path | str | None, hopping_note: str) -> None:
    console = Console(highlight=False)
    title = f"{summary['name']}, seed {summary['seed']}: {summary['status']}"
    console.print(plain(f"\n{title} after {summary['slots']:,} slots\n", style="bold"))
    if summary["nodes"]:
        console.print(_nodes(summary["nodes"], realtime=bool(summary["slot_ms"])))
        say(console, plain(_LEGEND, style="dim"))
    if len(summary["periods"]) > 1:
        console.print(_periods(summary["periods"][-_MOST_PERIODS:]), "")
    console.print(_headlines(summary, hopping_note), "")
    for check in summary["checks"]:
        say(console, _check(check))
    for sentence in shortfalls(summary):
        say(console, plain(sentence))
    if verdict := summary["verdict"]:
        console.print(plain(f"verdict: {verdict}", style=f"bold {_COLOURS[verdict]}"))
    show_warnings(console, summary["warnings"])
    if folder:
        console.print(plain(f"results: {folder}"), soft_wrap=True)


def _nodes(nodes: Sequence[Mapping[str, Any]], *, realtime: bool) -> Table:
    columns = [("site", "site", "")]
    if len({node["policy"] for node in nodes}) > 1:
        columns.append(("policy", "policy", ""))
    words = len(columns)
    columns.append(("delivered", "drawn_reward", ".4f"))
    if any(node["drawn_throughput_bps"] is not None for node in nodes):
        columns.append(("bit/s", "drawn_throughput_bps", ",.0f"))
    columns.append(("collided", "collision_rate", ".2%"))
    if any(node["jammed_rate"] for node in nodes):
        columns.append(("jammed", "jammed_rate", ".2%"))
    if realtime:
        columns += [("missed", "missed_slots", ","), ("p99 ms", "latency_p99_ms", ".1f")]
    columns += [("ch.", "channel", ""), ("mean", "mean", ".4f")]
    if any(node["snr_db"] is not None for node in nodes):
        columns.append(("SNR\ndB", "snr_db", ".1f"))
    if sinr_differs([node["snr_db"] for node in nodes], [n["sinr_db"] for n in nodes]):
        columns.append(("SINR\ndB", "sinr_db", ".1f"))
    rows = ([plain(node[key], form) for _, key, form in columns] for node in nodes)
    return table([heading for heading, _, _ in columns], rows, words=words)


def _periods(periods: list[PeriodSummary]) -> Table:
    rows = (
        [
            plain(", ".join(dict.fromkeys(str(change["kind"]) for change in period["changes"]))),
            plain(period["start"], ","),
            plain(len(period["sites"])),
            plain(period["gamma_star"], ".4f"),
            plain(period["regret"], ",.0f"),
            plain(period["slots_to_converge"], ","),
        ]
        for period in periods
    )
    return table(["change", "slot", "nodes", "γ*", "regret", "slots to converge"], rows)


def _headlines(summary: Summary, hopping_note: str) -> Table:
    phases = ", ".join(f"{name} {p['regret']:,.0f}" for name, p in summary["phases"].items())
    regret = f"{summary['regret']:,.1f}" + (f" ({phases})" if len(summary["phases"]) > 1 else "")
    regret += "; misleading here, see the warning" if summary["regret_doubt"] else ""
    delivered, worst = summary["delivered"], "–"
    if delivered["worst"] is not None:
        worst = amount(delivered["worst"], summary["full_rate_bps"])
        worst += f" delivered over time, at site {delivered['worst_site']}"
    gamma_star = plain(summary["gamma_star"], ".4f").plain
    gamma_star += f", {GAMMA_STAR_MEANING[summary['gamma_star_basis']]}. {hopping_note}"
    grid = Table.grid(padding=(0, 2))
    for name, value in (
        ("worst node", plain(worst, style="bold")),
        ("Jain's index", plain(delivered["jain_index"], ".4f")),
        (gamma_star_label(summary["gamma_star_basis"]), plain(gamma_star.strip())),
        ("regret", plain(regret)),
        ("help", plain(help_given(summary["help"]))),
        ("slots a second", plain(summary["slots_per_second"], ",.0f")),
        ("digest", plain(summary["digest"][:16])),
    ):
        grid.add_row(plain(name, style="bold"), value)
    return grid


def _check(check: CheckResult) -> Text:
    limit, measured = (plain(n, ",.7g").plain for n in (check["limit"], check["measured"]))
    text = f" {check['name']}: limit {limit}, measured {measured}"
    if check["status"] == "pass" and check["judged_share"] < 1:
        text += f" in the {int(100 * check['judged_share'])}% of the run that it judged"
    if check["first_slot"] is not None:
        text += f"; broke at slot {check['first_slot']:,}"
    text += f": {check['detail']}" if check["detail"] else ""
    return Text.assemble((f"{check['status']:<4}", _COLOURS[check["status"]]), plain(text))
