"""A speller's share of right symbols and its transfer rate, against the repetitions."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hpo.report.analysis.spelling import mean_curve
from hpo.report.figures import canvas


def by_repetitions(curves: dict[str, pd.DataFrame], n_symbols: int) -> Iterator[tuple[str, Axes]]:
    accuracy = _lines(curves, "accuracy", 100, "Right symbols", "Held-out symbols right (%)")
    accuracy.axhline(100 / n_symbols, color=canvas.INK, ls=":", lw=1, label="chance")
    accuracy.set_ylim(0, 103)
    canvas.legend_below(accuracy, 3)
    yield "symbols", accuracy
    if mean_curve(curves).itr.notna().any():
        rate = _lines(curves, "itr", 1, "Information transfer rate", "Bits a minute")
        rate.set_ylim(bottom=0)
        if len(curves) > 1:
            canvas.legend_below(rate, 3)
        yield "symbols-itr", rate


def _lines(curves: dict[str, pd.DataFrame], name: str, scale: int, title: str, y: str) -> Axes:
    axes = canvas.new_axes(title, "Repetitions", y)
    for index, curve in enumerate(curves.values() if len(curves) > 1 else ()):
        label = "a subject" if index == 0 else None
        axes.plot(
            curve.index, scale * curve[name], color=canvas.GREY, lw=0.6, alpha=0.7, label=label
        )
    mean = mean_curve(curves)
    label = "mean" if len(curves) > 1 else next(iter(curves))
    axes.plot(mean.index, scale * mean[name], marker="o", color=canvas.BLUE, label=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return axes
