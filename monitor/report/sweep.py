"""The report of a sweep."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from monitor.analysis.stretches import Floats, Ints
from monitor.link_figures import FIGURES, heading
from monitor.phrases import above_gamma_star, standing, verdicts
from monitor.report import drawing
from monitor.report.drawing import BLACK, BLUE, GREY, Plot, label
from monitor.report.page import banner, write_page

_COLOURS = (BLUE, drawing.VERMILION, drawing.GREEN, drawing.PURPLE, drawing.ORANGE, drawing.SKY)
_MARKERS = "osD^vP"
_MOST_COMPARED = 40
_MOST_ESTIMATES = 2
_WIDEST_LINEAR_RANGE = 30
_PAPERS_REGRET = "regret as the paper defines it (estimated)"
_PACKET_PLOTS = (
    ("delivery", "delivered_worst", "The worst link's packet delivery"),
    ("latency", "latency_p99_ms", "The slowest link's latency"),
    ("tries", "tries_per_packet", "The most tries that a link needed"),
    ("battery", "battery_days", "The shortest battery life"),
)


class Series(NamedTuple):
    """One combination's regret over time."""

    slots: Ints
    mean: Floats
    sd: Floats | None
    definition_1: Floats | None


def write_sweep_report(
    summary: Mapping[str, Any], folder: Path, series_of: Callable[[str], Series]
) -> None:
    entries = summary["policies"]
    averaged = {name: entry for name, entry in entries.items() if entry["regret_mean"] is not None}
    with_traffic = {name: entry for name, entry in entries.items() if entry["traffic"]}
    plots = []
    with drawing.house_style():
        if averaged:
            shown = _extremes(averaged, len(_COLOURS))
            plots.append(_over_time(summary, {n: series_of(n) for n in shown}, len(averaged)))
        if len(averaged) > 1:
            plots.append(_comparison(averaged))
        if delivered := {
            n: e for n, e in averaged.items() if e["delivered_worst_mean"] is not None
        }:
            plots.insert(0, _delivered(delivered))
        plots += _of_packets(with_traffic)
    checks = [check for entry in entries.values() for check in entry["checks"]]
    stopped = any(entry["stopped_runs"] for entry in entries.values())
    complete = summary["status"] == "finished" and not stopped
    opening = banner(summary["verdict"], checks, complete=complete)
    if by_policy := verdicts(entries):  # one policy's failure is not another's
        opening = "none", "Verdicts differ", f"The verdict is {by_policy}."
    elif complete and not summary["verdict"] and (outcome := standing(summary)):
        heading, sentence = outcome
        opening = "none", heading, f"{sentence} The scenario sets no [checks] to pass or fail."
    write_page(
        folder,
        "sweep.html",
        plots,
        banner=opening,
        summary=summary,
        with_traffic=with_traffic,
        busy={name: entry for name, entry in entries.items() if name not in with_traffic},
        above_gamma_star=above_gamma_star(entries),
    )


def _extremes(entries: Mapping[str, Any], most: int) -> list[str]:
    """All the names if they fit, or else those with the lowest and the highest regret.

    With traffic they are ranked by the worst link's delivery.
    """
    if len(entries) <= most:
        return list(entries)
    key = "delivered_worst_mean" if _have_traffic(entries) else "regret_mean"
    ranked = sorted(entries, key=lambda name: entries[name][key] or 0)
    return [*ranked[: most // 2], *ranked[-most // 2 :]]


def _have_traffic(entries: Mapping[str, Any]) -> bool:
    return any(entry["traffic"] for entry in entries.values())


def _selection(shown: int, total: int, figure: str = "regret") -> str:
    if shown == total:
        return ""
    return f" Of {total} combinations, these are the {shown} with the lowest and highest {figure}."


def _over_time(summary: Mapping[str, Any], curves: dict[str, Series], total: int) -> Plot:
    _, axes = drawing.begin(3.5 + 0.2 * len(curves))
    legend: list[tuple[Artist, str]] = []
    estimated = False
    for (name, series), colour, marker in zip(curves.items(), _COLOURS, _MARKERS, strict=False):
        slots, mean, sd, estimate = series
        marker = marker if len(curves) > 1 or len(slots) == 1 else ""
        (line,) = axes.plot(slots, mean, color=colour, marker=marker, markevery=0.15, ms=5)
        legend.append((line, label(name, 60)))
        if sd is not None:
            axes.fill_between(slots, mean - sd, mean + sd, color=colour, alpha=0.22, linewidth=0)
        if estimate is not None and len(curves) <= _MOST_ESTIMATES:
            axes.plot(slots, estimate, "--", color=colour, linewidth=1)
            estimated = True
    if any(series.sd is not None for series in curves.values()):
        legend.append((Patch(color=GREY, alpha=0.3, linewidth=0), "± one standard deviation"))
    if estimated:
        legend.append((Line2D([], [], color=GREY, linestyle="--"), _PAPERS_REGRET))
    ends = [series.mean[-1] for series in curves.values()]
    drawing.slot_axis(axes, max(int(series.slots[-1]) for series in curves.values()))
    axes.set_ylabel("mean regret of the runs")
    if min(ends) >= 1 and max(ends) > _WIDEST_LINEAR_RANGE * min(ends):
        axes.set(yscale="log", ylim=(min(ends) / 10, 1.5 * max(ends)))
        axes.yaxis.set_major_formatter("{x:,.10g}")
    else:
        drawing.count_ticks(axes.yaxis)
        axes.set_ylim(bottom=min(0, *(series.mean.min() for series in curves.values())))
    counts = {
        entry["runs"] - entry["failed_runs"] for entry in map(summary["policies"].get, curves)
    }
    runs = f"{min(counts):,}" + (f" to {max(counts):,}" if len(counts) > 1 else "")
    title = f"Regret on {label(summary['name'], 24)}, {runs} run{'s' * (counts != {1})}"
    caption = "The mean of the runs' regrets. Regret as the paper defines it is never higher."
    caption += _selection(len(curves), total)
    return drawing.finish(axes, "regret", title, caption, legend, columns=1)


def _delivered(entries: Mapping[str, Any]) -> Plot:
    axes, selection = _side_by_side(entries, "delivered_worst", "delivered, from 0 to 1")
    caption = "Mean over seeds, with its 95% interval. More is better." + selection
    return drawing.finish(axes, "delivered", "What the worst link delivered", caption)


def _comparison(entries: Mapping[str, Any]) -> Plot:
    axes, selection = _side_by_side(entries, "regret", "regret at the end")
    drawing.count_ticks(axes.xaxis)
    caption = "Mean over seeds, with its 95% interval. Less is better." + selection
    return drawing.finish(axes, "comparison", "The regrets side by side", caption)


def _of_packets(entries: Mapping[str, Any]) -> list[Plot]:
    plots = []
    for name, key, title in _PACKET_PLOTS:
        if not (known := {n: e for n, e in entries.items() if e[f"{key}_mean"] is not None}):
            continue
        figure = FIGURES.get(key)
        radio_only = all(entry["battery_radio_only"] for entry in known.values())
        meaning = heading(key, radio_only) if figure else "delivered"
        axes, selection = _side_by_side(known, key, meaning)
        if not figure:  # deliveries lie close to 100%, where an axis from 0 would hide the gaps
            lowest = min((e[f"{key}_interval"] or [e[f"{key}_mean"]])[0] for e in known.values())
            span = max(1 - lowest, 0.01)
            axes.set_xlim(max(1 - 1.15 * span, -0.02), 1 + 0.04 * span)
            axes.xaxis.set_major_formatter(PercentFormatter(1))
        better = "Less" if figure and figure.more_is_worse else "More"
        caption = f"Mean over seeds, with its 95% interval. {better} is better.{selection}"
        plots.append(drawing.finish(axes, name, title, caption))
    return plots


def _side_by_side(entries: Mapping[str, Any], key: str, meaning: str) -> tuple[Axes, str]:
    names = _extremes(entries, _MOST_COMPARED)
    means = np.array([entries[name][f"{key}_mean"] for name in names])
    spans = [entries[n][f"{key}_interval"] or [entries[n][f"{key}_mean"]] * 2 for n in names]
    _, axes = drawing.begin(max(2.4, 1.1 + 0.38 * len(names)))
    rows, errors = np.arange(len(names)) + 0.2, np.abs(np.transpose(spans) - means)
    axes.hlines(rows, 0, means, color=drawing.PALE)
    axes.errorbar(means, rows, xerr=errors, fmt="o", color=BLUE, ecolor=BLACK, capsize=3)
    across = axes.get_yaxis_transform()
    for row, name in enumerate(names):  # above its dot, since names are long
        axes.text(0.01, row - 0.05, label(name, 66), size=9, transform=across, in_layout=False)
    axes.set(ylim=(len(names) - 0.4, -0.6), yticks=[], xlabel=meaning)
    axes.set_xlim(min(0, *means), 1.06 * max(np.max(spans), 0) or 1)
    figure = "delivery" if _have_traffic(entries) else "regret"
    return axes, _selection(len(names), len(entries), figure)
