"""A run over time: regret, the worst link, and who held which channel."""

from itertools import groupby
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from airlink.plan import EXPLOITATION, SILENT
from airlink.wording import counted
from monitor.analysis.stretches import Floats, Ints
from monitor.analysis.timeline import ABSENT
from monitor.report import drawing
from monitor.report.data import ReportData
from monitor.report.drawing import BLACK, BLUE, GREY, ORANGE, PALE, VERMILION, YELLOW, Plot, label
from monitor.summary import PeriodSummary

_PHASE_COLOURS = (drawing.SKY, ORANGE, BLACK, drawing.GREEN, drawing.PURPLE, YELLOW)
_MARK_ROOM = 0.07  # of the axis: checks that broke closer together share a label
_CHANGE_ROOM = 0.04  # likewise for changes
_MOST_CHANGE_LABELS = 8
_MOST_COLUMNS = 1024
_MOST_AVERAGES = 256
_MOST_NUMBERED_ROWS = 40
_MOST_NUMBERS = 120
_NUMBER_ROOM = 0.05  # of the axis

_CHANGE_TEXT: dict[str, Any] = {"rotation": 90, "ha": "right", "va": "top", "size": 9, "c": GREY}
_MARK_TEXT: dict[str, Any] = {"ha": "center", "va": "bottom", "weight": "bold", "c": VERMILION}

Legend = list[tuple[Artist, str]]


def regret(data: ReportData) -> Plot:
    points = data.points
    _, axes = drawing.begin(3.6)
    axes.plot(np.append(0, points.slots), np.append(0, points.regret), color=BLUE)
    low, high = min(0, points.regret.min()), max(0, points.regret.max())
    span = high - low or 1
    axes.set(ylim=(low - 0.1 * span, low + 1.05 * span), ylabel="regret")
    drawing.count_ticks(axes.yaxis)
    axes.set_yticks([tick for tick in axes.get_yticks() if low <= tick <= low + 1.05 * span])
    legend = [*_show_phases(axes, data), *show_events(axes, data, words=True)]
    caption = (
        f"Regret grows in every slot in which a link's expected delivery is below "
        f"{data.gamma_star_name}. The strip below it shows the nodes' phase"
    )
    return drawing.finish(axes, "regret", "Regret over time", caption + _sampled(data), legend)


def worst_node(data: ReportData) -> Plot:
    points = data.points
    step = -(-len(points.slots) // _MOST_AVERAGES)
    kept = every(step, len(points.slots))
    edges = np.append(0, points.slots[kept])
    gamma_star, regret, utility, present = (
        np.diff(sums[kept], axis=0, prepend=0)
        for sums in (points.gamma_star, points.regret, points.utility, points.present)
    )
    averages = np.where(present > 0, utility / np.maximum(present, 1), np.nan)
    lines: dict[str, tuple[Floats, dict[str, Any]]] = {
        "worst in each slot": ((gamma_star - regret) / np.diff(edges), {"c": ORANGE, "lw": 1}),
        "worst link's average": (np.fmin.reduce(averages, axis=1, initial=np.nan), {"c": BLUE}),
        data.gamma_star_name: (gamma_star / np.diff(edges), {"c": BLACK, "ls": "--"}),
    }
    _, axes = drawing.begin(3.6)
    legend: Legend = [
        (axes.step(edges, np.append(values[0], values), **style)[0], name)
        for name, (values, style) in lines.items()
    ]
    top = np.nanmax([values for values, _ in lines.values()]) or 1
    axes.set(ylim=(-0.03 * top, 1.1 * top), ylabel="expected delivery")
    caption = (
        f"Each step is {edges[1]:,} slots, and a lost or silent slot counts as 0. Blue is the "
        "link with the lowest average. Orange picks the worst link anew in each slot, as the "
        "regret does, so it is lower when links take turns on a poor channel."
    )
    legend += show_events(axes, data)
    return drawing.finish(axes, "worst-node", "The worst link against γ*", caption, legend)


def every(step: int, count: int) -> Ints:
    """Indexes of every `step`-th point, and of the last."""
    return np.unique(np.append(np.arange(step - 1, count, step), count - 1))


def channels(data: ReportData) -> Plot:
    points, numbers = data.points, data.header.channel_numbers
    step = -(-len(points.slots) // _MOST_COLUMNS)
    kept = every(step, len(points.slots))
    held, slots = points.channels[kept].T, points.slots[kept]
    collisions, present = (
        np.diff(sums[kept], axis=0, prepend=0).T for sums in (points.collisions, points.present)
    )
    shades = colormaps["Blues"](np.linspace(0.25, 1, len(numbers)))[:, :3]
    palette = np.zeros((len(numbers) + 2, 3))
    palette[: len(numbers)], palette[SILENT], palette[ABSENT] = shades, to_rgb(YELLOW), 1
    # Each site is a band of six lines: three for its channel, two for collisions, and a gap.
    bands = np.repeat((palette * 255).astype(np.uint8)[held][:, None], 6, axis=1)
    bands[:, 3:5] = np.where(
        (2 * collisions > present)[:, None, :, None],
        (np.array(to_rgb(ORANGE)) * 255).astype(np.uint8),
        bands[:, 3:5],
    )
    bands[:, 5] = 255

    rows = len(held)
    figure, axes = drawing.begin(min(max(3.6, 1.7 + 0.19 * rows), 8))
    extent = (0, int(slots[0]) * len(slots), rows - 0.5, -0.5)
    image = bands.reshape(-1, len(slots), 3)
    axes.imshow(image, aspect="auto", interpolation="none", extent=extent)
    drawing.name_ticks(axes.yaxis, [label(name) for name in data.site_names], 32)
    axes.set_ylabel("site")
    if rows <= _MOST_NUMBERED_ROWS:
        _number_long_holds(axes, held, slots, numbers)
    scale = ScalarMappable(Normalize(-0.5, len(numbers) - 0.5), ListedColormap(shades))
    bar = figure.colorbar(scale, ax=axes, label="channel", fraction=0.04, pad=0.02, aspect=40)
    drawing.name_ticks(bar.ax.yaxis, list(map(str, numbers)), 8)
    legend: Legend = [(Patch(color=ORANGE), "mostly colliding"), (Patch(color=YELLOW), "silent")]
    legend += show_events(axes, data)
    caption = (
        f"The shade shows each site's channel{_sampled(data, step)} A channel that was held for "
        "long also has its number. An orange edge marks collisions with another node in most "
        "slots, and white marks a site without a node."
    )
    return drawing.finish(axes, "channels", "Who held which channel", caption, legend)


def _sampled(data: ReportData, step: int = 1) -> str:
    spacing = int(data.points.slots[0]) * step
    return f", sampled every {spacing:,} slots." if spacing > 1 else "."


def _number_long_holds(axes: Axes, held: Ints, slots: Ints, numbers: list[int]) -> None:
    edges, holds = np.append(0, slots), []
    for row, line in enumerate(held):
        cuts = np.concatenate(([0], np.flatnonzero(np.diff(line)) + 1, [len(line)]))
        lengths = np.diff(edges[cuts])
        for n in np.flatnonzero((lengths >= _NUMBER_ROOM * slots[-1]) & (line[cuts[:-1]] >= 0)):
            holds.append((lengths[n], edges[cuts[n]], row, line[cuts[n]]))
    for length, start, row, channel in sorted(holds, reverse=True)[:_MOST_NUMBERS]:
        colour = "white" if channel > 0.45 * (len(numbers) - 1) else BLACK
        place, number = (
            (start + length / 2, row - (0.2 if len(held) <= 6 else 0.05)),
            str(numbers[channel]),
        )
        axes.text(*place, number, ha="center", va="center", size=8, color=colour, in_layout=False)


def _show_phases(axes: Axes, data: ReportData) -> Legend:
    """A strip along the bottom. Phases beyond the palette share its last entry."""
    edges = np.append(0, data.points.slots).tolist()
    order = [phase for phase in data.summary["phases"] if phase != EXPLOITATION]
    colours = dict(zip(order, _PHASE_COLOURS, strict=False))
    colours[EXPLOITATION] = PALE
    spans: dict[str, list[tuple[float, float]]] = {}
    first = 0
    for phase, group in groupby(data.points.phases):
        last = first + len(list(group))
        span = (edges[first], edges[last] - edges[first])
        spans.setdefault(phase if phase in colours else "other", []).append(span)
        first = last
    legend: Legend = []
    for phase, ranges in spans.items():
        colour = colours.get(phase, GREY)
        axes.broken_barh(ranges, (0, 0.055), facecolor=colour, transform=axes.get_xaxis_transform())
        legend.append((Patch(color=colour), label(phase)))
    return legend


def change_labels(periods: list[PeriodSummary], slots: int) -> list[tuple[int, str]]:
    """Changes too close for a label each share one, which says where they led."""
    groups: list[list[PeriodSummary]] = []
    for period in periods:
        if groups and period["start"] - groups[-1][0]["start"] <= _CHANGE_ROOM * slots:
            groups[-1].append(period)
        else:
            groups.append([period])
    labels = []
    for group in groups if len(groups) <= _MOST_CHANGE_LABELS else ():
        changes = [change for period in group for change in period["changes"]]
        text = label(", ".join(dict.fromkeys(str(change["kind"]) for change in changes)), 20)
        if any(change["node"] for change in changes):
            text += f": {counted(len(group[-1]['sites']), 'node')}"
        labels.append((group[0]["start"], text))
    return labels


def show_events(axes: Axes, data: ReportData, *, words: bool = False) -> Legend:
    """Changes of members or of the channel, and the slots at which checks broke."""
    slots, across = data.summary["slots"], axes.get_xaxis_transform()
    drawing.slot_axis(axes, slots)
    legend: Legend = []
    if periods := [period for period in data.summary["periods"] if period["start"]]:
        starts = [period["start"] for period in periods]
        axes.vlines(starts, 0, 1, GREY, ":", linewidth=1.2, transform=across)
        legend.append((Line2D([], [], color=GREY, linestyle=":"), "join, leave or change"))
    for slot, text in change_labels(periods, slots) if words else ():
        axes.text(slot, 0.98, text, transform=across, **_CHANGE_TEXT)

    groups: list[tuple[int, list[str]]] = []
    for number, slot in data.marks.values():
        line = axes.axvline(slot, color=VERMILION, linestyle="-.", linewidth=1.3, clip_on=False)
        if groups and slot - groups[-1][0] < _MARK_ROOM * slots * len(groups[-1][1]):
            groups[-1][1].append(str(number))
        else:
            groups.append((slot, [str(number)]))
    for slot, numbers in groups:
        axes.text(slot, 1.02, ",".join(numbers), transform=across, **_MARK_TEXT)
    return [*legend, (line, "a check broke")] if groups else legend
