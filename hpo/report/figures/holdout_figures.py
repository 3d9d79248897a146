"""Figures of the held-out score, across searches, data fractions and models."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hpo.report.analysis.outcomes import Outcome, at_largest_fraction
from hpo.report.analysis.wording import MANY, SIGNAL_MARK, labels, measure, titled
from hpo.report.figures import canvas
from hpo.report.figures.canvas import BLUE, GREEN, GREY, INK, ORANGE, PINK

_SIGNAL_NOTE = f"{SIGNAL_MARK} used the holdout's unlabelled signal"
_STRIPE = "#EDEDED"  # the page's palette turns anything from #F0F0F0 up into white
# For each column of validation.csv: label, colour, marker, and whether it has an interval.
_SERIES = {
    "score": ("holdout, 95% interval", BLUE, "o", True),
    "adapted_score": (f"holdout, adapted{SIGNAL_MARK}", GREEN, "s", True),
    "cv_score": ("cross-validation", ORANGE, "D", False),
    "baseline_score": ("baseline on the holdout", PINK, "^", False),
}


def accuracies(outcomes: list[Outcome]) -> Axes:
    """A row for each search: the holdout beside cross-validation, the baseline and chance."""
    if len(largest := at_largest_fraction(outcomes)) > MANY:
        return _ranked(largest)
    n, keys, name = len(outcomes), _present(outcomes), _measure(outcomes)
    height = max(0.7, n * 0.075 * (len(keys) + 1))
    axes = canvas.new_axes(f"Held-out {name}", f"{name.capitalize()} (%)", "Search", 3.6, height)
    rows = np.arange(n)
    for row in rows[::2]:
        axes.axhspan(row - 0.5, row + 0.5, color=_STRIPE, lw=0, zorder=0)
    for index, key in enumerate(keys):
        label, colour, marker, has_interval = _SERIES[key]
        y = rows + (index - (len(keys) - 1) / 2) / (len(keys) + 1)
        if has_interval:
            low, high = (_column(outcomes, f"{key}_{end}") for end in ("low", "high"))
            axes.hlines(y, low, high, color=colour)
        axes.plot(_column(outcomes, key), y, marker, color=colour, label=label, clip_on=False)
    chance = _column(outcomes, "score_chance")
    axes.vlines(chance, rows - 0.5, rows + 0.5, color=INK, ls=":", lw=1, label="chance")
    names = labels(outcome.search.name for outcome in outcomes)
    axes.set_yticks(rows, [name + o.mark for name, o in zip(names, outcomes, strict=True)])
    axes.set(ylim=(n - 0.5, -0.5), xlim=(_floor(outcomes), 100))
    _legend(axes, outcomes, adapted="adapted_score" in keys)
    return axes


def _ranked(outcomes: list[Outcome]) -> Axes:
    """Too many subjects to name: they stand side by side, from the lowest score to the highest."""
    outcomes = sorted(outcomes, key=lambda outcome: outcome.row["score"])
    keys, name, x = _present(outcomes), _measure(outcomes), 1 + np.arange(len(outcomes))
    title = f"Held-out {name}" + max(outcome.mark for outcome in outcomes)
    y_label = f"{name.capitalize()} (%)"
    axes = canvas.new_axes(title, "Subjects, in the order of their scores", y_label, 4.2, 2)
    low, high = _column(outcomes, "score_low"), _column(outcomes, "score_high")
    axes.vlines(x, low, high, color=canvas.SKY, lw=0.6)
    for key in keys:
        label, colour, marker, _ = _SERIES[key]
        size, layer = (2.6, 3) if key == "score" else (1.8, 2)
        axes.plot(x, _column(outcomes, key), marker, c=colour, ms=size, zorder=layer, label=label)
    axes.step(x, _column(outcomes, "score_chance"), ":", where="mid", c=INK, lw=1, label="chance")
    axes.set(xlim=(0, len(x) + 1), ylim=(_floor(outcomes), 101))
    _legend(axes, outcomes, adapted="adapted_score" in keys)
    return axes


def fractions_of_all(subjects: dict[str, list[Outcome]]) -> Axes:
    """A line for each subject. Past six, colours cannot be told apart, and the mean leads."""
    everyone = [outcome for outcomes in subjects.values() for outcome in outcomes]
    mark = max(outcome.mark for outcome in everyone)
    name = _measure(everyone).capitalize()
    axes = _fraction_axes("Holdout by data fraction", f"{name}{mark} (%)", everyone)
    few = len(subjects) <= len(canvas.SERIES)
    lines = []
    for index, outcomes in enumerate(subjects.values()):
        colour, marker = canvas.SERIES[index] if few else ("#B5B5B5", ".")
        x, y = _fractions(outcomes), _column(outcomes, "score")
        lines += axes.plot(x, y, marker=marker, color=colour, clip_on=False)
    names = labels(subjects, 14)
    if not few:
        shared = sorted(
            set.intersection(*(set(_fractions(scored)) for scored in subjects.values()))
        )
        at = [[o for o in everyone if o.search.fraction == fraction] for fraction in shared]
        mean = axes.plot(shared, [_column(scored, "score").mean() for scored in at], "o-", c=BLUE)
        lines, names = [lines[0], *mean], [f"each of {len(subjects)} subjects", "mean"]
    lines.append(axes.axhline(_column(everyone, "score_chance").mean(), color=INK, ls=":", lw=1))
    names.append("chance" if len(subjects) == 1 else "mean chance")
    note = _SIGNAL_NOTE if mark else None
    columns = 3 if max(map(len, names)) <= 20 else 1
    canvas.legend_below(
        axes, columns, handles=lines, labels=names, title=note, title_fontsize="small"
    )
    return axes


def fractions_of_one(subject: str, outcomes: list[Outcome]) -> Axes:
    title = f"Subject {titled(subject)}" + max(outcome.mark for outcome in outcomes)
    axes = _fraction_axes(title, f"{_measure(outcomes).capitalize()} (%)", outcomes)
    x, keys = _fractions(outcomes), _present(outcomes)
    for key in keys:
        label, colour, marker, has_interval = _SERIES[key]
        style = "-" if has_interval else "--"
        y = _column(outcomes, key)
        axes.plot(x, y, style, marker=marker, color=colour, label=label, clip_on=False)
    low, high = _column(outcomes, "score_low"), _column(outcomes, "score_high")
    axes.fill_between(x, low, high, color=canvas.PALE, lw=0)
    axes.plot(x, _column(outcomes, "score_chance"), ":", color=INK, lw=1, label="chance")
    _legend(axes, outcomes, adapted="adapted_score" in keys)
    return axes


def _fraction_axes(title: str, y_label: str, outcomes: list[Outcome]) -> Axes:
    axes = canvas.new_axes(title, "Share of the training trials (%)", y_label, width=2.6)
    axes.set(xlim=(0, 104), xticks=[0, 25, 50, 75, 100], ylim=(_floor(outcomes), 100))
    return axes


def _legend(axes: Axes, outcomes: list[Outcome], *, adapted: bool) -> None:
    canvas.legend_below(axes)
    if adapted or any(outcome.mark for outcome in outcomes):
        axes.annotate(
            _SIGNAL_NOTE,
            (0.5, 0),
            xycoords=axes.get_legend(),  # type: ignore[arg-type]
            ha="center",
            va="top",
            size=canvas.SMALL,
            color=GREY,
        )


def _measure(outcomes: list[Outcome]) -> str:
    return measure(outcome.search for outcome in outcomes)


def _present(outcomes: list[Outcome]) -> list[str]:
    return [key for key in _SERIES if not np.isnan(_column(outcomes, key)).all()]


def _column(outcomes: list[Outcome], key: str) -> np.ndarray:
    """In per cent, with NaN where a search has none."""
    return 100 * np.array([outcome.row.get(key) for outcome in outcomes], dtype=float)


def _fractions(outcomes: list[Outcome]) -> list[int]:
    return [outcome.search.fraction for outcome in outcomes]


def _floor(outcomes: list[Outcome]) -> float:
    keys = [*_SERIES, "score_chance", "score_low", "adapted_score_low"]
    lowest = np.nanmin([_column(outcomes, key) for key in keys])
    return float(max(0, 10 * np.floor((lowest - 2) / 10)))


def paired_scores(scores: pd.DataFrame, measure: str) -> Axes:
    """`scores` has a row for each subject and a column for each model. A line joins a subject's."""
    n_models, places = len(scores.columns), np.arange(len(scores.columns))
    x_label, height = f"Held-out {measure} (%)", max(0.9, 0.22 * n_models)
    axes = canvas.new_axes("Each model on the holdout", x_label, "Model", 3.4, height)
    lines = axes.plot(100 * scores.to_numpy().T, places, ".-", color="#B5B5B5", lw=0.6, ms=3)
    (mean,) = axes.plot(100 * scores.mean(), places, "D", color=canvas.BLUE, clip_on=False)
    axes.set_yticks(places, labels(scores.columns, 30))
    axes.set_ylim(n_models - 0.5, -0.5)
    canvas.legend_below(axes, handles=[lines[0], mean], labels=["a subject", "mean"])
    return axes
