"""Figures of a search's winner: its mistakes, its training and its filters."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hpo.report.analysis.wording import labels
from hpo.report.figures import canvas
from hpo.report.figures.canvas import BLUE, ORANGE
from hpo.runs.records import TrainingCurve

_MOST_CLASSES_WITH_COUNTS = 10


def confusion(owner: str, classes: list[str], counts: list[list[int]]) -> Axes:
    """Colour is the share of the true class; small matrices also show the counts.

    A column beyond the classes counts the trials that were withheld.
    """
    n, matrix = len(classes), np.array(counts)
    with_counts = n <= _MOST_CLASSES_WITH_COUNTS
    cell = max(0.28, canvas.text_width(str(matrix.max())) + 0.06) if with_counts else 0.125
    side = max(1.8, n * cell)
    axes = canvas.new_axes(f"{owner}: holdout", "Predicted class", "True class", side, side)
    shares = 100 * matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1)
    n_columns = matrix.shape[1]
    edges = np.arange(n_columns + 1) - 0.5
    mesh = axes.pcolormesh(edges, edges[: n + 1], shares, cmap="Blues", vmin=0, vmax=100)
    names = [*labels(classes, 18), "withheld"][:n_columns]
    upright = max(map(canvas.text_width, names)) > side / n_columns - 0.04
    axes.set_xticks(range(n_columns), names, rotation=90 if upright else 0)
    axes.set_yticks(range(n), names[:n])
    axes.invert_yaxis()
    if with_counts:
        for (row, column), count in np.ndenumerate(matrix):
            colour = "white" if shares[row, column] > 60 else "black"
            axes.text(
                column, row, str(count), ha="center", va="center", c=colour, size=canvas.SMALL
            )
    canvas.colour_bar(axes, mesh, "Share of the true class (%)")
    return axes


def training_loss(owner: str, curves: list[TrainingCurve]) -> Axes:
    axes = _training_axes(f"{owner}: training loss", "Loss")
    _repeats(axes, curves, "loss", "training crops", BLUE, "-")
    _repeats(axes, curves, "validation_loss", "trials set aside", ORANGE, "--")
    axes.set_ylim(bottom=0)
    if any(curve.get("validation_loss") for curve in curves):
        canvas.legend_below(axes)
    return axes


def training_accuracy(owner: str, curves: list[TrainingCurve]) -> Axes:
    axes = _training_axes(f"{owner}: training accuracy", "Accuracy on training crops (%)")
    _repeats(axes, curves, "accuracy", "training crops", BLUE, "-")
    axes.set_ylim(0, 1.02)
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.0f}")
    return axes


def _training_axes(title: str, y_label: str) -> Axes:
    axes = canvas.new_axes(title, "Training step", y_label, width=2.6)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    return axes


def _repeats(
    axes: Axes, curves: list[TrainingCurve], key: str, label: str, colour: str, style: str
) -> None:
    for index, curve in enumerate(curve for curve in curves if curve.get(key)):
        axes.plot(
            curve["step"],
            curve[key],
            style,
            marker="o" if len(curve["step"]) == 1 else "",
            color=colour,
            lw=0.9,
            alpha=1 if len(curves) == 1 else 0.6,
            label="" if index else label,
        )


def filters(owner: str, responses: dict[str, Any]) -> Axes:
    """A row for each temporal filter, ordered by peak: fifty lines would be a tangle."""
    frequencies, gain = np.array(responses["frequencies"]), np.array(responses["gain"], float)
    title = f"{owner}: filter responses"
    axes = canvas.new_axes(title, "Frequency (Hz)", "Temporal filter, by peak", width=2.3)
    by_peak = gain[np.argsort(gain.argmax(axis=1), kind="stable")]
    image = axes.imshow(
        by_peak,
        extent=(frequencies[0], frequencies[-1], 0.5, len(gain) + 0.5),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        cmap="cividis",
        vmin=0,
        vmax=1,
    )
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    canvas.colour_bar(axes, image, "Gain, relative to the peak")
    return axes
