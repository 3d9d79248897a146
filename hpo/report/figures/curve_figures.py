"""Held-out scores against time spent: calibration trials, and a speller's repetitions."""

from collections.abc import Iterator
from statistics import fmean

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hpo.report.analysis.calibration import STARTS, Calibration
from hpo.report.analysis.symbols import mean_symbol_curve
from hpo.report.figures import canvas

_STYLES = dict(zip(STARTS, canvas.SERIES, strict=False))
_HEIGHT = 2.0  # inches


def by_calibration_trials(calibration: Calibration, measure: str) -> Axes:
    """The trials are on a square-root scale, since the first few matter most."""
    means, y_label = calibration.curves, f"Held-out {measure} (%)"
    chance = fmean(outcome.row["score_chance"] for outcome in calibration.subjects)
    axes = canvas.new_axes(
        "", f"Calibration trials {calibration.of_which_class}", y_label, 3.4, _HEIGHT
    )
    axes.set_title("Score against calibration trials", y=1 + 0.42 / _HEIGHT)
    for start, curve in means.items():
        (colour, marker), x = _STYLES[start], np.sqrt(curve.index)
        style = "--" if start == "earlier_sessions" else "-"
        axes.plot(x, 100 * curve.score, style, marker=marker, color=colour, label=STARTS[start])
        if curve.n_subjects.max() == 1:
            low, high = 100 * curve.score_low, 100 * curve.score_high
            axes.fill_between(x, low, high, color=colour, alpha=0.15, lw=0)
    full = 100 * calibration.full_score
    axes.axhline(full, color=canvas.INK, lw=1, label=calibration.full_trials)
    axes.axhline(100 * chance, color=canvas.INK, ls=":", lw=1, label="chance")
    minutes = pd.concat([curve.minutes for curve in means.values()]).groupby(level=0).first()
    axes.set_xticks(np.sqrt(minutes.index), list(map(str, minutes.index)))
    axes.set_ylim(top=min(101, axes.get_ylim()[1] + 3))
    above = axes.secondary_xaxis("top")
    above.set_ticks(np.sqrt(minutes.index), [f"{duration:.1f}" for duration in minutes])
    above.set_xlabel("Minutes of recording")
    canvas.legend_below(axes)
    return axes


def by_repetitions(curves: dict[str, pd.DataFrame], n_symbols: int) -> Iterator[tuple[str, Axes]]:
    accuracy = _lines(curves, "accuracy", 100, "Right symbols", "Held-out symbols right (%)")
    accuracy.axhline(100 / n_symbols, color=canvas.INK, ls=":", lw=1, label="chance")
    accuracy.set_ylim(0, 103)
    canvas.legend_below(accuracy, 3)
    yield "symbols", accuracy
    if mean_symbol_curve(curves).itr.notna().any():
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
    mean = mean_symbol_curve(curves)
    label = "mean" if len(curves) > 1 else next(iter(curves))
    axes.plot(mean.index, scale * mean[name], marker="o", color=canvas.BLUE, label=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return axes
