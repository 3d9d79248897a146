"""Figures of the electrodes that a winner relies on."""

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
    owner: str, ch_names: list[str], shares: list[float], positions: dict[int, Position]
) -> Axes:
    """A disc for each electrode. Interpolating would invent values between a few electrodes."""
    xy = np.array(list(positions.values()))
    values = 100 * np.array(shares)[list(positions)]
    distances = np.linalg.norm(xy[:, None] - xy, axis=-1)
    spacing = distances[distances > 0].min(initial=0.3)
    side = 2.4 if spacing > 0.22 else 3.8
    diameter = 0.96 * spacing * side / (2 * _REACH)  # inches

    axes = canvas.new_axes(f"{owner}: electrodes", "", "", side, side)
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
        cmap="Blues",
        vmin=0,
        edgecolors=canvas.GREY,
        linewidths=0.4,
    )
    names = [shortened(ch_names[index].removeprefix("EEG").strip(" .:-_")) for index in positions]
    size = min(canvas.SMALL, canvas.SMALL * 0.9 * diameter / max(map(canvas.text_width, names)))
    if size >= 4:
        for (x, y), name, value in zip(xy, names, values, strict=True):
            colour = "white" if value > 0.6 * values.max() else "black"
            axes.text(x, y, name, ha="center", va="center_baseline", size=size, color=colour)
    canvas.colour_bar(axes, discs, _LABEL)
    return axes


def bars(owner: str, ch_names: list[str], shares: list[float]) -> Axes:
    ranked = sorted(zip(ch_names, shares, strict=True), key=lambda pair: -pair[1])
    top = [(shortened(name), 100 * share) for name, share in ranked[:_MOST_BARS]]
    y_label = "Channel" if len(top) == len(ranked) else f"Channel (top {len(top)} of {len(ranked)})"
    return canvas.horizontal_bars(f"{owner}: channels", _LABEL, y_label, top)
