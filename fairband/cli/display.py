"""Results for a terminal. Users' text goes through `Text`, so that it is never read as markup."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from airlink.wording import Form, delivery, life
from fairband.cli import packet_display
from fairband.cli.terminal import headline_grid, plain, say, table
from monitor import phrases
from monitor.link_figures import battery_meaning, worst_site
from monitor.reading import reading_of
from monitor.summary import CheckResult, PeriodSummary, Summary

__all__ = ["plain", "say", "show_reading", "show_summary", "show_warnings", "table"]

_COLOURS = {"pass": "green", "fail": "red", "inconclusive": "yellow"}
_MOST_PERIODS = 12
_READING_CHARACTERS = 1000
_UNLIMITED_WIDTH = 10_000
_LEGEND = (
    f"site: {phrases.SITE_MEANING}\n"
    f"delivered: {phrases.DELIVERED_MEANING}\n"
    f"expected: {phrases.EXPECTED_MEANING}\n"
)

_Column = tuple[str, str, Form]  # its heading, its key in a node's summary, and its format


def show_warnings(console: Console, warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(console, Text.assemble(("warning: ", "yellow"), plain(warning)))


def show_reading(console: Console, summary: Mapping[str, Any]) -> list[str]:
    """Show how the data file was read, and the doubts about it. Return the other warnings."""
    reading = reading_of(summary, _READING_CHARACTERS)
    for sentence in reading.sentences:
        say(console, plain(sentence, style="dim"))
    show_warnings(console, reading.doubts)
    return reading.other_warnings


def show_summary(summary: Summary, folder: Path | str | None, hopping_note: str) -> None:
    console = Console(highlight=False)
    title = f"{summary['name']}, seed {summary['seed']}: {summary['status']}"
    console.print(plain(f"\n{title} after {summary['slots']:,} slots\n", style="bold"))
    traffic = summary["traffic"]
    if traffic:
        packet_display.show_links(console, summary)
    elif summary["nodes"]:
        _show_nodes(console, summary["nodes"], realtime=bool(summary["slot_ms"]))
        battery = battery_meaning(summary["battery_radio_only"])
        say(console, plain(f"{_LEGEND}battery days: {battery}\n", style="dim"))
    if traffic:
        packet_display.show_causes(console, summary)
    if len(summary["periods"]) > 1:
        console.print(_periods(summary["periods"][-_MOST_PERIODS:], traffic=traffic), "")
    headlines = packet_display.headlines(summary) if traffic else _headlines(summary, hopping_note)
    console.print(headlines, "")
    say(console, plain(phrases.help_sentence(summary["help"]) + "\n"))
    for check in summary["checks"]:
        say(console, _check(check))
    for sentence in phrases.shortfalls(summary):
        say(console, plain(sentence))
    if verdict := summary["verdict"]:
        console.print(plain(f"verdict: {verdict}", style=f"bold {_COLOURS[verdict]}"))
    other_warnings = show_reading(console, summary)
    show_warnings(console, other_warnings)
    if folder:
        console.print(plain(f"results: {folder}"), soft_wrap=True)


def _show_nodes(console: Console, nodes: Sequence[Mapping[str, Any]], *, realtime: bool) -> None:
    """One table with two headings over its columns, or two tables if that would be too wide."""
    names: list[_Column] = [("site", "site", "")]
    if len({node["policy"] for node in nodes}) > 1:
        names.append(("policy", "policy", ""))
    overall, latest = _columns_since_joining(nodes, realtime=realtime), _columns_of_last_slot(nodes)

    def table_of(figures: list[_Column]) -> Table:
        columns = names + figures
        rows = ([plain(node[key], form) for _, key, form in columns] for node in nodes)
        return table([heading for heading, _, _ in columns], rows, words=len(names))

    whole, unlimited = table_of(overall + latest), console.options.update_width(_UNLIMITED_WIDTH)
    headings = "".join(part.text for part in console.render_lines(whole, unlimited, pad=False)[0])
    if len(headings) > console.width:
        console.print(plain("Since joining", style="bold"), table_of(overall), "")
        console.print(plain("In the last slot", style="bold"), table_of(latest), "")
        return
    first, second = headings.index(overall[0][0]), headings.index(latest[0][0])
    over = " " * first + "Since joining ".ljust(second - first - 2, "-") + "  "
    console.print(plain(over + "In the last slot ".ljust(len(headings) - second, "-")), whole, "")


def _columns_since_joining(nodes: Sequence[Mapping[str, Any]], *, realtime: bool) -> list[_Column]:
    columns: list[_Column] = [("delivered", "drawn_reward", delivery)]
    if any(node["drawn_throughput_bps"] is not None for node in nodes):
        columns.append(("bit/s", "drawn_throughput_bps", ",.0f"))
    columns.append(("collided", "collision_rate", ".2%"))
    if any(node["jammed_rate"] for node in nodes):
        columns.append(("jammed", "jammed_rate", ".2%"))
    columns.append(("battery days", "battery_days", life))
    if realtime:
        columns += [
            ("missed slots", "missed_slots", ","),
            ("p99 reply ms", "latency_p99_ms", ".1f"),
        ]
    return columns


def _columns_of_last_slot(nodes: Sequence[Mapping[str, Any]]) -> list[_Column]:
    columns: list[_Column] = [("channel", "channel", ""), ("expected", "mean", ".4f")]
    if any(node["snr_db"] is not None for node in nodes):
        columns.append(("SNR dB", "snr_db", ".1f"))
    if phrases.sinr_differs([node["snr_db"] for node in nodes], [n["sinr_db"] for n in nodes]):
        columns.append(("SINR dB", "sinr_db", ".1f"))
    return columns


def _periods(periods: list[PeriodSummary], *, traffic: bool) -> Table:
    headings = ["change", "from slot", "nodes"]
    headings += [] if traffic else ["γ*", "regret", "slots to converge"]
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
    return table(headings, (row[: len(headings)] for row in rows))


def _headlines(summary: Summary, hopping_note: str) -> Table:
    delivered, basis, worst = summary["delivered"], summary["gamma_star_basis"], "–"
    if delivered["worst"] is not None:
        worst = phrases.amount(delivered["worst"], summary["full_rate_bps"])
        worst += f" delivered over time, at {worst_site(summary)}"
    gamma_star = _explained(summary["gamma_star"], ".4f", phrases.GAMMA_STAR_MEANING[basis])
    gamma_star += f". {hopping_note}" if hopping_note else ""
    regret = _explained(summary["regret"], ",.1f", phrases.REGRET_MEANING)
    regret += "; misleading here, see the warning" if summary["regret_doubt"] else ""
    if len(summary["phases"]) > 1:
        phases = (f"{name} {p['regret']:,.0f}" for name, p in summary["phases"].items())
        regret += f". By phase: {', '.join(phases)}"
    jain = _explained(delivered["jain_index"], ".4f", phrases.JAIN_MEANING)
    label = phrases.gamma_star_label(basis)
    figures = [(label, gamma_star), ("Jain's index", jain), ("regret", regret)]
    return headline_grid(summary, worst, figures)


def _explained(value: object, form: str, meaning: str) -> str:
    return f"{plain(value, form).plain} ({meaning})"


def _check(check: CheckResult) -> Text:
    limit, measured = (plain(n, ",.7g").plain for n in (check["limit"], check["measured"]))
    text = f" {check['name']}: limit {limit}, measured {measured}"
    if check["status"] == "pass" and check["judged_share"] < 1:
        text += f" in the {int(100 * check['judged_share'])}% of the run that it judged"
    if check["first_slot"] is not None:
        text += f"; broke at slot {check['first_slot']:,}"
    text += f": {phrases.check_detail(check)}" if check["detail"] else ""
    return Text.assemble((f"{check['status']:<4}", _COLOURS[check["status"]]), plain(text))
