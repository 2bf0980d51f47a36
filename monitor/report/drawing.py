"""What every plot shares: colours, sizes, and saving."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import EngFormatter, FixedLocator, MaxNLocator

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PURPLE = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
VERMILION, SKY, YELLOW, BLACK = "#D55E00", "#56B4E9", "#F0E442", "#000000"
GREY, PALE = "#666666", "#DDDDDD"

_WIDTH = 5.4  # inches; small, so that the text is still legible at a phone's width
_DPI = 160
_SETTINGS = {
    "font.size": 10,
    "font.family": ["sans-serif"],
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.6,
    "text.parse_math": False,  # a name may hold dollar signs
    "svg.fonttype": "none",
    "svg.hashsalt": "fairband",  # the same run gives the same bytes
}


@dataclass(frozen=True)
class Plot:
    """One finished plot, as SVG and as PNG."""

    name: str  # of its files
    title: str
    caption: str
    svg: bytes
    png: bytes


@contextmanager
def house_style() -> Iterator[None]:
    """Draw inside this. The caller's own matplotlib settings neither apply nor change."""
    settings: Any = {key: v for key, v in matplotlib.rcParamsDefault.items() if key != "backend"}
    with warnings.catch_warnings(), matplotlib.rc_context(settings | _SETTINGS):
        # The page and the SVG use the reader's fonts, so only the PNG lacks such a letter.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def begin(height: float) -> tuple[Figure, Axes]:
    figure = Figure((_WIDTH, height), dpi=_DPI, layout="constrained")
    FigureCanvasAgg(figure)
    return figure, figure.add_subplot()


def finish(
    axes: Axes,
    name: str,
    title: str,
    caption: str,
    legend: Sequence[tuple[Artist, str]] = (),
    columns: int = 3,
) -> Plot:
    figure = axes.figure
    assert isinstance(figure, Figure)
    figure.suptitle(title, x=0.015, ha="left", size=11, weight="bold")
    if legend:
        handles, labels = zip(*legend, strict=True)
        figure.legend(handles, labels, loc="outside lower center", ncols=columns)
    ConstrainedLayoutEngine().execute(figure)  # once, where saving would do it for each format
    figure.set_layout_engine(None)
    svg, png = io.BytesIO(), io.BytesIO()
    figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Type", "Format")))
    figure.savefig(png, format="png", metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return Plot(name, title, caption, svg.getvalue(), png.getvalue())


def label(text: str, longest: int = 16) -> str:
    """A user's name for an axis or a legend. Names often differ at the end, so that is kept."""
    text = "".join(c if c.isprintable() else "?" for c in text)
    tail = longest // 2
    return text if len(text) <= longest else f"{text[: longest - tail - 1]}…{text[-tail:]}"


def name_ticks(axis: Axis, names: Sequence[str], most: int, size: float = 9) -> None:
    """Name the rows or columns 0, 1, 2…, or evenly chosen ones if there are too many."""
    step = -(-len(names) // most)
    axis.set_major_locator(FixedLocator(range(0, len(names), step)))
    axis.set_ticklabels(names[::step])
    axis.set_tick_params(length=0, labelsize=size)


def count_ticks(axis: Axis, *, whole: bool = False) -> None:
    axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10], integer=whole))
    prefixed = EngFormatter(sep="")
    axis.set_major_formatter(lambda value, _: prefixed(value) if abs(value) >= 1 else f"{value:g}")


def slot_axis(axes: Axes, slots: int) -> None:
    axes.set(xlim=(0, slots), xlabel="slot")
    count_ticks(axes.xaxis, whole=True)
