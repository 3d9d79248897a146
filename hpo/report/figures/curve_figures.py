"""Held-out scores against time spent: calibration trials, a trial's length, and repetitions."""

from collections.abc import Iterator
from statistics import fmean

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hpo.report.analysis.calibration import STARTS, Calibration
from hpo.report.analysis.decision_times import Timed, mean_curve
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


def by_decision_time(subjects: list[Timed], measure: str) -> Iterator[tuple[str, Axes]]:
    if not any(subject.curve.score.notna().any() for subject in subjects):
        return
    mean = mean_curve(subjects)
    axes = _against_time(subjects, "score", 100, "Score against time", f"Held-out {measure} (%)")
    low, high = 100 * mean.score_low, 100 * mean.score_high
    axes.vlines(mean.index, low, high, color=canvas.BLUE, lw=1, label="95% interval")
    chance = fmean(subject.outcome.row["score_chance"] for subject in subjects)
    axes.axhline(100 * chance, color=canvas.INK, ls=":", lw=1, label="chance")
    axes.set_ylim(top=min(102, axes.get_ylim()[1]))
    canvas.legend_below(axes)
    yield "decision-times", axes
    if not any(subject.chosen for subject in subjects):
        return
    axes = _against_time(subjects, "itr", 1, "Transfer rate against time", "Bits a minute")
    axes.plot(mean.index, mean.cv_itr, "--s", color=canvas.ORANGE, label="cross-validation")
    chosen = [(time.seconds, s.curve.itr[time.seconds]) for s in subjects for time in s.chosen]
    seconds, rates = zip(*chosen, strict=True)
    axes.scatter(
        seconds,
        rates,
        s=70,
        facecolors="none",
        edgecolors=canvas.INK,
        lw=0.8,
        zorder=3,
        clip_on=False,
        label="chosen time",
    )
    axes.set_ylim(bottom=0)
    canvas.legend_below(axes)
    yield "decision-times-itr", axes


def _against_time(subjects: list[Timed], column: str, scale: int, title: str, y: str) -> Axes:
    axes, mean = canvas.new_axes(title, "Seconds from the trial's start", y), mean_curve(subjects)
    for index, subject in enumerate(subjects if len(subjects) > 1 else ()):
        label = "a subject's holdout" if index == 0 else None
        values = scale * subject.curve[column]
        axes.plot(mean.index, values, ".-", color=canvas.GREY, lw=0.6, alpha=0.7, label=label)
    label = "holdout, mean" if len(subjects) > 1 else "holdout"
    axes.plot(mean.index, scale * mean[column], marker="o", color=canvas.BLUE, label=label)
    axes.set_xlim(0, 1.05 * mean.index[-1])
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
