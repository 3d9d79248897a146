"""What all figures share: colours, type, and axes of a given size.

Matplotlib's layout engines draw a figure twice or more. Here the axes have a fixed size on a sheet
with wide margins, and `raster.render` trims what stays blank.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, cast

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import NullLocator
from matplotlib.transforms import offset_copy

DPI = 200
MARGIN = 1.5  # inches; enough for most names and an axis label
HEIGHT = 1.8  # inches, of most axes
SMALL = 7  # points
_GAP = 0.05  # inches, between a bar and its name

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED, SKY, PINK = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#56B4E9",
    "#CC79A7",
)
INK, GREY, PALE = "#222222", "#777777", "#DCEAF4"
SERIES = list(zip([BLUE, ORANGE, GREEN, RED, SKY, PINK], "osD^vP", strict=True))

_STYLE: dict[str, Any] = {
    "font.size": 8,
    "text.parse_math": False,  # a `$` in a name is a dollar sign
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.formatter.useoffset": False,
    "xtick.labelsize": SMALL,
    "ytick.labelsize": SMALL,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "legend.fontsize": SMALL,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


@contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def new_axes(title: str, x: str, y: str, width: float = 2.9, height: float = HEIGHT) -> Axes:
    """Labelled axes of this many inches, alone in a new figure."""
    axes = Figure(dpi=DPI).add_axes((0, 0, 1, 1))
    resize(axes, width, height)
    axes.set(title=title, xlabel=x, ylabel=y)
    return axes


def resize(axes: Axes, width: float, height: float) -> None:
    across, down = width + 2 * MARGIN, height + 2 * MARGIN
    figure_of(axes).set_size_inches(across, down)
    axes.set_position((MARGIN / across, MARGIN / down, width / across, height / down))


def figure_of(axes: Axes) -> Figure:
    return cast(Figure, axes.figure)


def axes_size(axes: Axes) -> tuple[float, float]:
    return axes.bbox.width / DPI, axes.bbox.height / DPI


def legend_below(axes: Axes, columns: int = 2, **options: Any) -> None:
    axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, -0.4 / axes_size(axes)[1]),
        ncols=columns,
        borderaxespad=0,
        columnspacing=1.2,
        handletextpad=0.4,
        **options,
    )


def colour_bar(axes: Axes, painted: Any, label: str) -> None:
    box, sheet = axes.get_position(), axes_size(axes)[0] + 2 * MARGIN
    beside = axes.figure.add_axes((box.x1 + 0.1 / sheet, box.y0, 0.1 / sheet, box.height))
    axes.figure.colorbar(painted, cax=beside, label=label)


def horizontal_bars(
    title: str, x: str, y: str, bars: list[tuple[str, float]], colours: Sequence[str] = (BLUE,)
) -> Axes:
    """Named bars from the top down.

    The bars are one collection and the names plain texts, since `barh` and ticks are far slower.
    """
    axes = new_axes(title, x, y, width=2.2, height=max(0.8, 0.145 * len(bars)))
    corners = [
        [(0, row - 0.35), (length, row - 0.35), (length, row + 0.35), (0, row + 0.35)]
        for row, (_, length) in enumerate(bars)
    ]
    axes.add_collection(PolyCollection(corners, facecolors=colours, linewidths=0), autolim=False)
    axes.set_xlim(0, 1.05 * max(length for _, length in bars) or 1)
    beside = offset_copy(axes.get_yaxis_transform(), figure_of(axes), x=-_GAP)
    for row, (name, _) in enumerate(bars):
        axes.text(0, row, name, size=SMALL, ha="right", va="center_baseline", transform=beside)
    widest = max(text_width(name) for name, _ in bars)
    axes.yaxis.set_label_coords(-(widest + 3 * _GAP) / axes_size(axes)[0], 0.5)
    axes.yaxis.set_major_locator(NullLocator())
    axes.set_ylim(len(bars) - 0.4, -0.6)
    axes.locator_params(axis="x", nbins=5)
    return axes


@lru_cache(maxsize=4096)
def text_width(text: str) -> float:
    """In inches, at the size of tick labels."""
    font = FontProperties(size=SMALL)
    lines = [line for line in text.split("\n") if line]
    widths = [text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines]
    return max(widths, default=0) / 72
