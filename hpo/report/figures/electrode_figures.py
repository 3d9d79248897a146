"""Figures of the electrodes that a decoder relies on."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from hpo.data.positions import Position
from hpo.report.analysis.wording import shortened
from hpo.report.figures import canvas

_LABEL = "Share of importance (%)"
_MOST_BARS = 32
_REACH = 1.36  # from the centre of the head to the edge of the axes, in head radii


def scalp_map(
    title: str, ch_names: list[str], values: Any, positions: dict[int, Position], unit: str = ""
) -> Axes:
    """A disc for each electrode. Interpolating would invent values between a few electrodes.

    The values are shares, or with a `unit` a pattern that has a sign.
    """
    xy = np.array(list(positions.values()))
    values = np.array(values)[list(positions)] * (1 if unit else 100)
    top = abs(values).max() or 1
    distances = np.linalg.norm(xy[:, None] - xy, axis=-1)
    spacing = distances[distances > 0].min(initial=0.3)
    side = 2.4 if spacing > 0.22 else 3.8
    diameter = 0.96 * spacing * side / (2 * _REACH)  # inches

    axes = canvas.new_axes(title, "", "", side, side)
    axes.set(xlim=(-_REACH, _REACH), ylim=(-_REACH, _REACH))
    axes.set_axis_off()
    axes.add_patch(Circle((0, 0), 1, fill=False, color=canvas.GREY, lw=0.8, zorder=0))
    axes.plot([-0.14, 0, 0.14], [0.99, 1.16, 0.99], color=canvas.GREY, lw=0.8, zorder=0)
    for x, word in ((-1, "left"), (1, "right")):
        axes.text(x, -1.2, word, ha="center", color=canvas.GREY, size=canvas.SMALL)
    discs = axes.scatter(
        xy[:, 0],
        xy[:, 1],
        s=(72 * diameter) ** 2,
        c=values,
        cmap="RdBu_r" if unit else "Blues",
        vmin=-top if unit else 0,
        vmax=top,
        edgecolors=canvas.GREY,
        linewidths=0.4,
    )
    names = [shortened(ch_names[index].removeprefix("EEG").strip(" .:-_")) for index in positions]
    size = min(canvas.SMALL, canvas.SMALL * 0.9 * diameter / max(map(canvas.text_width, names)))
    if size >= 4:
        for (x, y), name, value in zip(xy, names, values, strict=True):
            colour = "white" if abs(value) > 0.6 * top else "black"
            axes.text(x, y, name, ha="center", va="center_baseline", size=size, color=colour)
    canvas.colour_bar(axes, discs, unit or _LABEL)
    return axes


def bars(title: str, ch_names: list[str], shares: list[float]) -> Axes:
    ranked = sorted(zip(ch_names, shares, strict=True), key=lambda pair: -pair[1])
    top = [(shortened(name), 100 * share) for name, share in ranked[:_MOST_BARS]]
    y_label = "Channel" if len(top) == len(ranked) else f"Channel (top {len(top)} of {len(ranked)})"
    return canvas.horizontal_bars(title, _LABEL, y_label, top)


def in_order(title: str, label: str, names: list[str], shares: list[float]) -> Axes:
    return canvas.horizontal_bars(
        title, _LABEL, label, [(n, 100 * s) for n, s in zip(names, shares, strict=True)]
    )
