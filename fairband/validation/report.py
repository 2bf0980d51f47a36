"""The report of a validation: one page, with plots of the trials and of each deciding failure."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from airlink.wording import duration, listed, needed
from fairband.validation import tables
from fairband.validation.advice import JUST_ENOUGH, as_shown
from fairband.validation.losses import EXPORTS
from fairband.validation.tables import Json
from fairband.validation.wording import RunTime, under
from monitor.floor_plan import FloorPlan
from monitor.report import drawing
from monitor.report.drawing import BLACK, BLUE, GREY, Plot, label
from monitor.report.page import write_page
from monitor.report.plan_plot import floor_plan

_COLOURS = BLUE, drawing.VERMILION, drawing.GREEN, drawing.PURPLE, drawing.ORANGE, drawing.SKY


def write_report(summary: Json, plan: FloorPlan | None, folder: Path) -> None:
    judged = {name: entry for name, entry in summary["policies"].items() if entry["judged"]}
    shown = tables.with_figures(summary)
    with drawing.house_style():
        plots = [_trials(summary, "delivered")]
        if any(one["trials"]["as-written"]["latency_p99_ms"] for one in shown.values()):
            plots.append(_trials(summary, "latency_p99_ms"))
        short = summary["site"]["short_links"]
        advised = {(*one["position"],) for one in summary["site"]["advice"] if one["position"]}
        pictures = [floor_plan(plan, summary["name"], short, "short link", advised)] if plan else []
        failures = {
            policy: _failure(f"failure-{number}", entry["deciding_trial"], trial["worst"], summary)
            for number, (policy, entry) in enumerate(judged.items(), 1)
            if (trial := entry["trials"][entry["deciding_trial"]])["status"] == "fail"
            if trial["cause"] == "delivery" and trial["worst"]["node"]
        }
    headings = {tables.heading(summary, entry) for entry in judged.values()}
    fit = [label(name, 30) for name, entry in judged.items() if entry["deploy"]]
    mixed = tables.Cell(f"Deploy only {listed(fit)}" if fit else "Verdicts differ", "none")
    words, style, *_ = headings.pop() if len(headings) == 1 else mixed
    first, *others = (entry["paragraphs"][1:-1] for entry in judged.values())
    write_page(
        folder,
        "validation.html",
        [*plots, *pictures, *failures.values()],
        banner=(style, words, ""),
        summary=summary,
        judged=judged,
        shown=shown,
        overviews=plots,
        pictures=pictures,
        advice=[*as_shown(summary["site"]["advice"])],
        exports=EXPORTS,
        just_enough=JUST_ENOUGH,
        failures=failures,
        common=[one for one in first if others and all(one in theirs for theirs in others)],
        tables=tables,
    )


def _trials(summary: Json, key: str) -> Plot:
    names = [name for name, changes in summary["trials"].items() if changes]
    entries, of_delivery = tables.with_figures(summary), key == "delivered"
    ours = [name for name in entries if entries[name]["judged"]]
    shown = [*zip(ours, _COLOURS, "osD^vP", strict=False)]
    shown += [(name, GREY, "x") for name in entries if name not in ours]
    trials = [[entries[policy]["trials"][name] for name in names] for policy, _, _ in shown]
    values = np.array([[trial[key] for trial in row] for row in trials], np.float64)
    _, axes = drawing.begin(1.4 + len(names) * (0.16 + 0.04 * len(shown)))
    if of_delivery:
        needs = sorted(set(summary["site"]["needs"].values()))
        spans = np.array([[t["delivered_range"] or [np.nan] * 2 for t in row] for row in trials])
        place = _delivery_axis(axes, "x", [*spans.ravel(), *needs])
        values, spans, lines = place(values), place(spans), {needed(n): place(n) for n in needs}
        axes.set_xlabel("packets that the weakest link delivered")
    else:
        limit = next(iter(entries.values()))["against_needs"][key]["need"]
        lines = {duration(limit, 7): limit} if limit else {}
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(
            LogLocator(subs=(1, 3) if np.nanmax(values) < 300 * np.nanmin(values) else (1,))
        )
        axes.xaxis.set_major_formatter(lambda value, _: duration(value))
        axes.xaxis.set_minor_formatter("")
        axes.tick_params(axis="x", labelsize=8)
        axes.set_xlabel("time within which the slowest link delivered 99%")
    legend: list[tuple[Artist, str]] = []
    for number, (policy, colour, marker) in enumerate(shown):
        rows = np.arange(len(names)) + 0.6 * ((number + 0.5) / len(shown) - 0.5)
        if of_delivery:
            axes.hlines(rows, *spans[number].T, color=colour)
        (dots,) = axes.plot(values[number], rows, marker, color=colour, ms=5, clip_on=False)
        legend.append((dots, label(policy, 22) + " (hopping)" * (policy == summary["baseline"])))
    for words, value in lines.items() if len(lines) == 1 else ():
        legend.append((axes.axvline(value, color=BLACK, linestyle=":"), f"the need, {words}"))
    for row in range(len(names) - 1):
        axes.axhline(row + 0.5, color=drawing.PALE, linewidth=0.6)
    axes.set_ylim(len(names) - 0.5, -0.5)
    drawing.name_ticks(axes.yaxis, names, len(names), size=10)
    title = f"{'Delivery' if of_delivery else 'Latency'} on {label(summary['name'], 30)}"
    caption = "Each mark is a mean over the seeds."
    caption += " Its line runs from the worst seed to the best." * of_delivery
    return drawing.finish(axes, "trials" if of_delivery else "latency", title, caption, legend, 2)


def _delivery_axis(axes: Axes, which: str, shares: Any) -> Any:
    """Give each further nine about the same room. Returns a function that places a share."""
    highest = max((share for share in shares if share < 1), default=0.9)
    nines = int(np.clip(np.ceil(-np.log10(1 - highest)), 1, 5))
    ticks = np.array([0, 0.25, 0.5, 0.75, *(1 - 0.1 ** np.arange(1, nines + 1)), 1])
    ticks = ticks[ticks.searchsorted(np.nanmin([*shares, 0.9]), side="right") - 1 :]

    def place(share: Any) -> Any:
        return 3 * np.asarray(share) - np.log10(1 - np.asarray(share) + 0.1**nines / 8)

    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_ticks(place(ticks), [f"{100 * tick:.8g}%" for tick in ticks], fontsize=8)
    axes.set(**{f"{which}lim": (place(ticks[0]) - 0.05, place(1) + 0.05)})
    return place


def _failure(file: str, trial: str, worst: Json, summary: Json) -> Plot:
    sketch, site = worst["node"]["sketch"], worst["node"]["site"]
    edges = [0, *sketch["slots"]]
    delivered, target = (np.array(sketch[key], np.float64) for key in ("delivered", "target"))
    _, axes = drawing.begin(2.4)
    place = _delivery_axis(axes, "y", [*delivered, *target])
    due = axes.stairs(place(target), edges, baseline=None, color=BLACK, linestyle="--")
    got = axes.stairs(
        place(delivered), edges, baseline=None, color=BLUE, linewidth=2, clip_on=False
    )
    drawing.slot_axis(axes, edges[-1])
    title = f"Link {label(site, 22)} {under(trial)}, seed {worst['seed']}"
    lasted = RunTime(summary["slots"], summary["slot_ms"]).duration(edges[-1])
    caption = f"The link that fared worst in the worst run, over {lasted}."
    return drawing.finish(
        axes, file, title, caption, [(got, "delivered"), (due, "need, or fair share")]
    )
