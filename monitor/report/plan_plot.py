"""The plan of a building as a picture."""

from collections.abc import Collection
from itertools import pairwise

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from monitor.floor_plan import MEETS, MEETS_NARROWLY, SHORT, Coverage, FloorPlan, Point, meaning_of
from monitor.report import drawing
from monitor.report.drawing import BLACK, BLUE, GREY, PURPLE, VERMILION, Plot, label

_SHADES = {SHORT: "#F3B79B", MEETS_NARROWLY: "#FBF0B8", MEETS: "#DDF1E8"}
_MOST_NAMES = 12

Legend = list[tuple[Artist, str]]


def floor_plan(
    plan: FloorPlan, name: str, marked: Collection[str], mark: str, advised: Collection[Point] = ()
) -> Plot:
    """`mark` says in a few words what the `marked` sites have in common.

    `advised` has the places at which a further gateway would help.
    """
    figure, axes = drawing.begin(4)
    legend = _shade(axes, plan["coverage"]) if plan["coverage"] else []
    if walls := plan["walls"]:
        widths = [0.5 + min(wall["loss_db"], 20) / 7 for wall in walls]
        lines = [np.array(wall["points"]) for wall in walls]
        axes.add_collection(LineCollection(lines, colors="#444444", linewidths=widths))
        legend.append((Line2D([], [], color="#444444"), "wall, thicker for more loss"))
    legend += _draw_sites(axes, plan, marked, mark)
    for kind, places, marker, colour in (
        ("interferer", plan["interferers"], "x", PURPLE),
        ("gateway", plan["gateways"], "^", BLACK),
    ):
        if known := {one: place for one, place in places.items() if place}:
            (dots,) = axes.plot(*np.transpose([*known.values()]), marker, color=colour, ms=7)
            legend.append((dots, kind))
            _name(axes, known, colour)
    if advised:
        spots = np.transpose(sorted(advised))
        (dots,) = axes.plot(*spots, "^", color=BLACK, mfc="white", ms=8, zorder=4)  # over names
        legend.append((dots, "a gateway here would help"))
    axes.set(aspect="equal", xlabel="metres")
    axes.margins(0.04)
    axes.autoscale_view()
    shape = np.ptp(axes.get_ylim()) / np.ptp(axes.get_xlim())
    figure.set_figheight(1 + 0.22 * -(-len(legend) // 2) + 4.9 * np.clip(shape, 0.15, 1.2))
    caption = "The shading is for a lone sensor on its best channel, with all its tries. " * bool(
        plan["coverage"]
    )
    caption += "A thin line joins each site to its receiver."
    return drawing.finish(axes, "plan", f"The plan of {label(name, 30)}", caption, legend, 2)


def _shade(axes: Axes, coverage: Coverage) -> Legend:
    cells = np.array([[*map(int, row)] for row in coverage["rows"]])
    (x, y), (width, height) = coverage["origin"], np.multiply(coverage["cell_m"], cells.shape[::-1])
    colours = ListedColormap([_SHADES[kind] for kind in sorted(_SHADES)])
    axes.use_sticky_edges = False
    axes.imshow(
        cells,
        colours,
        vmin=0,
        vmax=2,
        origin="lower",
        extent=(x, x + width, y, y + height),
        interpolation="none",
    )
    return [(Patch(color=_SHADES[kind]), words) for kind, words in meaning_of(coverage).items()]


def _draw_sites(axes: Axes, plan: FloorPlan, marked: Collection[str], mark: str) -> Legend:
    sites, legend = plan["sites"], Legend()
    ends = (one["rx"] or plan["gateways"][one["gateway"] or ""] for one in sites)
    links = [np.array([one["tx"], end]) for one, end in zip(sites, ends, strict=True)]
    axes.add_collection(LineCollection(links, colors=GREY, linewidths=0.4, alpha=0.5))
    # A leg that is travelled twice is drawn once, or its dashes would run together.
    legs = (pairwise((x, y) for _, x, y in one["path"]) for one in sites)
    if paths := sorted({(min(leg), max(leg)) for own in legs for leg in own}):
        axes.add_collection(LineCollection(paths, colors=BLUE, linewidths=1, linestyles="dashed"))
        moving = {
            one["name"]: one["tx"] for one in sites if one["path"] and one["name"] not in marked
        }
        _name(axes, moving if len(sites) - len(marked) > _MOST_NAMES else {}, BLUE)
        legend.append((Line2D([], [], color=BLUE, linestyle="--", linewidth=1), "path of a site"))
    if receivers := [one["rx"] for one in sites if one["rx"]]:
        legend.append((axes.plot(*np.transpose(receivers), "s", color=GREY, ms=3)[0], "receiver"))
    for words, marker, colour, chosen in (("site", "o", BLUE, False), (mark, "D", VERMILION, True)):
        if places := {one["name"]: one["tx"] for one in sites if (one["name"] in marked) == chosen}:
            size = 4.5 if len(places) < 100 else 2
            (dots,) = axes.plot(*np.transpose([*places.values()]), marker, color=colour, ms=size)
            legend.append((dots, words))
            _name(axes, places, colour)
    return legend


def _name(axes: Axes, places: dict[str, Point], colour: str) -> None:
    for name, place in places.items() if len(places) <= _MOST_NAMES else ():
        axes.annotate(
            label(name),
            place,
            (0, 5),
            textcoords="offset points",
            ha="center",
            size=7.5,
            color=colour,
            path_effects=[withStroke(linewidth=2, foreground="white")],
        )
