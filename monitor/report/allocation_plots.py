"""The allocation that a run came to, beside a fairest one."""

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from monitor.report import drawing
from monitor.report.data import ReportData
from monitor.report.drawing import BLACK, BLUE, ORANGE, Plot, label

_MOST_WRITTEN_MEANS = (12, 12)  # rows and columns
_CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])


def means(data: ReportData) -> Plot:
    assert data.solved
    table = np.array(data.solved.conditions.means)
    rows, columns = table.shape
    numbers = data.header.channel_numbers
    height = _height(rows)
    figure, axes = drawing.begin(height)
    # The scale stops short of the darkest blue, on which black text and marks would be lost.
    top = max(table.max(), 1e-9)
    image = axes.imshow(table, "Blues", aspect="auto", interpolation="none", vmin=0, vmax=1.5 * top)
    if rows <= _MOST_WRITTEN_MEANS[0] and columns <= _MOST_WRITTEN_MEANS[1]:
        for (row, column), mean in np.ndenumerate(table):
            text = f"{mean:.2f}".removeprefix("0")
            axes.text(column, row - 0.14, text, ha="center", va="center", size=8, in_layout=False)
        drop = 0.24
    else:
        bar = figure.colorbar(image, label="expected delivery", fraction=0.04, pad=0.02, aspect=40)
        bar.ax.set_ylim(0, top)
        drop = 0.0

    size = float(np.clip(min(230 / columns, 55 * (height - 1.4) / rows), 3, 9)) * (1 - drop)
    optimal = [(numbers.index(c), row) for row, c in _held(data.summary["assignment"])]
    boxes = [place + 0.46 * _CORNERS for place in np.array(optimal)]
    axes.add_collection(PolyCollection(boxes, fc="none", ec=BLACK, linewidth=min(1.6, size / 4)))
    chosen = np.array([(numbers.index(c), row + drop) for row, c in _held(data.channels)])
    (dots,) = axes.plot(*chosen.reshape(-1, 2).T, "o", color=ORANGE, mec=BLACK, mew=0.6, ms=size)
    drawing.name_ticks(axes.xaxis, list(map(str, numbers)), 16 if max(numbers) < 100 else 10)
    drawing.name_ticks(axes.yaxis, _sites(data), 32)
    axes.set(xlabel="channel", ylabel="site", xlim=(-0.5, columns - 0.5), ylim=(rows - 0.5, -0.5))
    legend = [
        (dots, "the node's channel"),
        (Patch(fill=False, linewidth=1.6), "a fairest assignment"),
    ]
    caption = (
        "Each site's expected delivery on each channel at the end of the run, with no other node "
        f"on air. Dots are the nodes' channels {data.moment}. Other assignments may be as fair as "
        "the one in boxes."
    )
    return drawing.finish(axes, "means", "Expected delivery by site and channel", caption, legend)


def nodes(data: ReportData) -> Plot:
    rows = np.arange(len(data.means))
    averages = [node["drawn_reward"] for node in data.summary["nodes"]]
    gamma_star = data.summary["gamma_star"] or 0
    _, axes = drawing.begin(_height(len(rows)))
    bars = [(mean / 2, row) + (mean / 2, 0.35) * _CORNERS for row, mean in enumerate(data.means)]
    axes.add_collection(PolyCollection(bars, facecolor=BLUE))
    size = 6 if len(rows) <= 32 else 3
    (dots,) = axes.plot(averages, rows, "D", color=ORANGE, mec=BLACK, mew=0.6, ms=size)
    line = axes.axvline(gamma_star, color=BLACK, linestyle="--")
    top = max(*data.means, *averages, gamma_star) or 1
    axes.set(xlim=(-0.02 * top, 1.05 * top), ylim=(len(rows) - 0.5, -0.5))
    axes.set(xlabel="delivery, from 0 to 1", ylabel="site")
    drawing.name_ticks(axes.yaxis, _sites(data), 32)
    legend = [
        (Patch(color=BLUE), "expected"),
        (dots, "delivered"),
        (line, f"{data.gamma_star_name} = {gamma_star:.3g}"),
    ]
    caption = (
        f"Bars are each link's expected delivery {data.moment}; a link that collided or was silent "
        "has none. Diamonds are what it delivered over all its slots. Under a fairest assignment, "
        "every bar reaches the line."
    )
    return drawing.finish(axes, "nodes", "Each link against γ*", caption, legend)


def _height(rows: int) -> float:
    return min(max(3.6, 1.5 + 0.17 * rows, 1.3 + 0.3 * min(rows, _MOST_WRITTEN_MEANS[0])), 8)


def _sites(data: ReportData) -> list[str]:
    return [label(node["site"]) for node in data.summary["nodes"]]


def _held(channels: list[int | None]) -> list[tuple[int, int]]:
    return [(row, channel) for row, channel in enumerate(channels) if channel is not None]
