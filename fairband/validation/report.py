"""The report of a validation: one page, with a plot of the trials and one of each failure."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.ticker import PercentFormatter

from fairband.validation import tables, wording
from monitor.report import drawing
from monitor.report.drawing import BLACK, BLUE, GREY, Plot, label
from monitor.report.page import write_page

_LOOKS = (
    (BLUE, "o"),
    (drawing.VERMILION, "s"),
    (drawing.GREEN, "D"),
    (drawing.PURPLE, "^"),
    (drawing.ORANGE, "v"),
    (drawing.SKY, "P"),
)


def write_validation_report(summary: Mapping[str, Any], folder: Path) -> None:
    judged = {name: entry for name, entry in summary["policies"].items() if entry["judged"]}
    shown = {name: entry for name, entry in judged.items() if tables.shows_figures(entry)}
    time = wording.RunTime(summary["slots"], summary["slot_ms"])
    with drawing.house_style():
        overview = _overview(summary, list(shown))
        pictures = {
            (policy, name): _failure(f"failure-{number}-{name}", name, trial["worst"], time)
            for number, (policy, entry) in enumerate(shown.items(), 1)
            for name, trial in entry["trials"].items()
            if trial["status"] == "fail" and trial["worst"]["node"]
        }
    headings = {heading(summary, entry) for entry in judged.values()}
    style, words = headings.pop() if len(headings) == 1 else ("none", "Verdicts differ")
    write_page(
        folder,
        "validation.html",
        [overview, *pictures.values()],
        banner=(style, words, ""),
        summary=summary,
        judged=judged,
        shown=shown,
        pictures=pictures,
        tables=tables,
        wording=wording,
    )


def heading(summary: Mapping[str, Any], entry: Mapping[str, Any]) -> tuple[str, str]:
    """The style and the words with which a policy's verdict is headed."""
    if summary["earlier_rules"]:
        return "none", "Judged by an earlier release"
    if entry["deploy"] is not None:
        return ("pass", "Deploy") if entry["deploy"] else ("fail", "Do not deploy")
    if entry["verdict"] == "pass" and not entry["withheld"]:
        return "none", "The protocol passes"
    return "inconclusive", "Cannot tell"


def _overview(summary: Mapping[str, Any], policies: list[str]) -> Plot:
    names = [name for name, changes in summary["trials"].items() if changes]
    ours = [name for name in policies if name != summary["baseline"]]
    shown = [*zip(ours, _LOOKS, strict=False), (summary["baseline"], (GREY, "x"))]
    _, axes = drawing.begin(1.4 + len(names) * (0.2 + 0.05 * len(shown)))
    legend: list[tuple[Artist, str]] = []
    for place, (policy, (colour, marker)) in enumerate(shown):
        trials = [summary["policies"][policy]["trials"][name] for name in names]
        rows = np.arange(len(names)) + 0.6 * ((place + 0.5) / len(shown) - 0.5)
        delivered = np.array([trial["delivered"] for trial in trials], np.float64)
        spans = np.array([trial["delivered_range"] or [np.nan] * 2 for trial in trials])
        axes.hlines(rows, *spans.T, color=colour)
        (dots,) = axes.plot(delivered, rows, marker, color=colour, ms=5, clip_on=False)
        legend.append((dots, label(policy, 22) + " (hopping)" * (policy == summary["baseline"])))
    if len(needs := set(summary["site"]["needs"].values())) == 1:
        need = needs.pop()
        line = axes.axvline(need, color=BLACK, linestyle=":")
        legend.append((line, f"the need, {wording.needed(need)}"))
    axes.hlines(np.arange(len(names) - 1) + 0.5, 0, 9, color=drawing.PALE, linewidth=0.6)
    axes.set(xlim=(0, 1.02), ylim=(len(names) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set_xlabel("packets that the weakest link delivered")
    drawing.name_ticks(axes.yaxis, names, len(names), size=10)
    title = f"The trials on {label(summary['name'], 30)}"
    caption = "Each mark is a mean over the seeds. Its line runs from the worst seed to the best."
    return drawing.finish(axes, "trials", title, caption, legend, columns=2)


def _failure(file: str, trial: str, worst: Mapping[str, Any], time: wording.RunTime) -> Plot:
    node = worst["node"]
    edges = [0, *node["sketch"]["slots"]]
    delivered, collided, target = (
        np.array(node["sketch"][key], np.float64) for key in ("delivered", "collided", "target")
    )
    _, axes = drawing.begin(2.7)
    lost = axes.stairs(collided, edges, fill=True, color=drawing.ORANGE, alpha=0.35)
    due = axes.stairs(target, edges, baseline=None, color=BLACK, linestyle="--")
    got = axes.stairs(delivered, edges, baseline=None, color=BLUE, linewidth=2, clip_on=False)
    drawing.slot_axis(axes, edges[-1])
    axes.set_ylim(0, 1.02)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend = [(got, "delivered"), (due, "need, or fair share"), (lost, "lost to collisions")]
    title = f"Link {label(node['site'], 22)} under {trial}, seed {worst['seed']}"
    caption = f"The link that fared worst in the worst run, over {time.duration(edges[-1])}."
    return drawing.finish(axes, file, title, caption, legend)
