"""Figures of a search: its progress, and what each hyperparameter did to the score."""

import textwrap
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from matplotlib import cbook
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from hpo.metrics import ALPHA
from hpo.report.analysis import effects
from hpo.report.analysis.effects import Point
from hpo.report.analysis.leaderboard import Standing
from hpo.report.analysis.wording import OBJECTIVES, labels, percent, shortened, titled, with_unit
from hpo.report.figures import canvas
from hpo.report.figures.canvas import BLUE, GREY, INK, ORANGE, PALE, RED
from hpo.runs.history import SearchHistory
from hpo.runs.hyperparameters import Effect
from hpo.study.parameter import Parameter

_PER_CENT = " (%)"
_MOST_GRID_ROWS = 30


def score_label(objective: str) -> str:
    label = f"Cross-validated {OBJECTIVES[objective]}{unit_of(objective)}"
    return label.replace(" balanced", "\nbalanced").replace(" under", "\nunder")


def unit_of(objective: str) -> str:
    """The end of an axis' label: accuracies are in per cent, as everywhere in the report."""
    return _PER_CENT if objective.endswith("accuracy") else ""


def _score_ticks(axes: Axes) -> None:
    scale = 100 if axes.get_ylabel().endswith(_PER_CENT) else 1
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(lambda value, _: f"{round(scale * value, 9) + 0:g}")


def progress(search: SearchHistory, points: list[Point]) -> Axes:
    """Score against candidate number."""
    title = f"{titled(search.name)}: progress"
    axes = canvas.new_axes(title, "Candidate number", score_label(search.objective))
    _dots(axes, [point.number for point in points], points)
    last = search.finished[-1].number or 0
    could_win = {candidate.number for candidate in search.ranking}
    if complete := [point for point in points if point.number in could_win]:
        better = np.minimum if search.objective == "loss" else np.maximum
        best = better.accumulate([point.score for point in complete])
        numbers = [*(point.number for point in complete), last]
        axes.step(numbers, [*best, best[-1]], where="post", color=INK, label="best so far")
    if failed := [c.number or 0 for c in search.finished if c.status == "failed"]:
        bottom = axes.get_xaxis_transform()
        axes.plot(failed, [0.02] * len(failed), "|", color=RED, transform=bottom, label="failed")
    axes.set_xlim(-0.5 - 0.02 * last, 0.5 + 1.02 * last)
    axes.margins(y=0.08)
    _score_ticks(axes)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    canvas.legend_below(axes)
    return axes


def leaderboard(rows: Sequence[Standing], measure: str) -> Axes:
    """Each model's best score, from the heaviest model down, with its weight beside it."""
    label = f"Best cross-validated {measure} (%)"
    axes = canvas.new_axes("Models", label, "Model", height=max(0.8, 0.17 * len(rows)))
    for place, row in enumerate(rows):
        colour = GREY if row.n_members == 0 else BLUE
        axes.axhline(place, color=PALE, linewidth=0.6, zorder=0)
        if len(row.scores) > 1:
            percentages = 100 * np.array(row.scores)
            axes.plot(
                percentages, [place] * len(percentages), "|", color=colour, alpha=0.6, mew=0.7
            )
        axes.plot(100 * row.score, place, "o", color=colour)
    axes.set_yticks(range(len(rows)), labels(row.model for row in rows))
    axes.set_ylim(len(rows) - 0.4, -0.6)
    if any(len(row.scores) > 1 for row in rows):
        axes.plot([], [], "|", color=BLUE, mew=0.7, label="one search")
        axes.plot([], [], "o", color=BLUE, label="mean")
    if any(row.n_members == 0 for row in rows):
        axes.plot([], [], "o", color=GREY, label="not in the decoder")
    if axes.get_legend_handles_labels()[0]:
        canvas.legend_below(axes, 3)
    if any(row.n_members for row in rows):
        beside = axes.secondary_yaxis("right")
        beside.set_yticks(
            range(len(rows)), [percent(r.weight) if r.n_members else "" for r in rows]
        )
        beside.set_ylabel("Weight in the decoder")
        beside.tick_params(length=0)
        beside.spines["right"].set_visible(False)
    return axes


def importance(owner: str, shares: dict[str, float], predictive: set[str]) -> Axes:
    """Grey bars are of hyperparameters whose values were not shown to predict the scores."""
    bars = [(shortened(name), 100 * share) for name, share in shares.items()]
    title, label = f"{titled(owner)}: importance", "Variation in score explained (%)"
    if not predictive.issuperset(shares):
        label += "\nGrey bars may be noise"
    colours = [BLUE if name in predictive else "#B5B5B5" for name in shares]
    axes = canvas.horizontal_bars(title, label, "Hyperparameter", bars, colours)
    axes.set_xlim(0, max(10, 105 * max(shares.values())))
    return axes


def importance_grid(by_search: Mapping[str, Sequence[Effect]]) -> Axes | None:
    """A row for each hyperparameter, the most important first, and a column for each search.

    A cell that chance could explain stays blank, since among few candidates it may be large.
    """
    tested = {
        search: known
        for search, of_search in by_search.items()
        if (known := [effect for effect in of_search if effect.p is not None])
    }
    if not tested:
        return None
    has_several_models = len({e.model for known in tested.values() for e in known}) > 1
    cells: dict[str, dict[int, Effect]] = defaultdict(dict)  # by a row's name and then by column
    for column, known in enumerate(tested.values()):
        for effect in known:
            prefix = f"{effect.model}: " if has_several_models and effect.model else ""
            cells[prefix + effect.hyperparameter][column] = effect
    names = sorted(cells, key=lambda name: -sum(map(_shown_importance, cells[name].values())))
    title = "Which hyperparameter mattered"
    if len(names) > _MOST_GRID_ROWS:
        title += f": the first {_MOST_GRID_ROWS} of {len(names)}"
        names = names[:_MOST_GRID_ROWS]
    importances, p_values = np.full((2, len(names), len(tested)), np.nan)
    for row, name in enumerate(names):
        for column, effect in cells[name].items():
            importances[row, column], p_values[row, column] = _shown_importance(effect), effect.p

    width = max(1.0, len(tested) * (0.22 if len(tested) <= 30 else 0.12))
    axes = canvas.new_axes(title, "", "", width, max(1.2, 0.17 * len(names)))
    axes.set_facecolor("#DDDDDD")  # which shows where there is no figure
    mesh = axes.pcolormesh(
        np.arange(len(tested) + 1) - 0.5,
        np.arange(len(names) + 1) - 0.5,
        np.ma.masked_invalid(100 * importances),
        cmap="Blues",
        vmin=0,
        vmax=max(20, 100 * np.nanmax(importances)),
        edgecolors="white",
        linewidth=0.4,
    )
    n_tests = np.array([len(known) for known in tested.values()])
    rows, columns = np.nonzero(p_values * n_tests < ALPHA)
    axes.plot(columns, rows, "o", ms=3.5, mfc="white", mec=INK, mew=0.7)
    axes.set_xticks(range(len(tested)), labels(tested, 16), rotation=90)
    axes.set_yticks(range(len(names)), labels(names, 36))
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.set_xlabel(
        f"Search\nColoured if p < {ALPHA}; ○ if so after\ncorrection for the search's tests"
    )
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    canvas.colour_bar(axes, mesh, "Variation in score\nexplained (%)")
    return axes


def _shown_importance(effect: Effect) -> float:
    """Its importance, or 0 unless its test shows that it has any."""
    if effect.importance is None or effect.p is None or effect.p >= ALPHA:
        return 0.0
    return effect.importance


def effects_of(
    owner: str, parameters: Mapping[str, Sequence[Parameter]], points: list[Point], y_label: str
) -> Iterator[tuple[str, Axes]]:
    """A named boxplot of the scores for each hyperparameter, and a scatter too for a log range.

    Save each before taking the next: the boxplots are drawn on the same axes, since making axes
    and ticks costs more than drawing on them.
    """
    title = titled(owner)
    shared = canvas.new_axes(title, "", y_label)
    for name, variants in parameters.items():
        drawn, is_logarithmic = {}, effects.is_logarithmic(variants)
        if len(points) > 1 or not is_logarithmic:  # one picture is enough for a single point
            _boxplot(shared, title, name, effects.grouped(name, variants, points))
            drawn["boxplot"] = shared
        if is_logarithmic:
            drawn["scatter"] = _log_scatter(title, name, variants, points, y_label)
        # One scale for all, so that their effects can be compared by eye.
        low, high = min(p.score for p in points), max(p.score for p in points)
        pad = 0.05 * (high - low) or 0.05
        for kind, axes in drawn.items():
            axes.set_ylim(low - pad, high + pad)
            _score_ticks(axes)
            yield f"{kind}-{name}", axes


def _log_scatter(
    title: str, name: str, variants: Sequence[Parameter], points: list[Point], y_label: str
) -> Axes:
    axes = canvas.new_axes(
        title, f"{with_unit(name, shortened(name, 30))}, on a log scale", y_label, width=2.6
    )
    active = [point for point in points if name in point.values]
    _dots(axes, [point.values[name] for point in active], active, counts=True)
    ends = [end for variant in variants for end in variant.range or ()]
    low, high = min(ends), max(ends)
    axes.set_xscale("log")
    axes.set_xlim(low / (high / low) ** 0.04, high * (high / low) ** 0.04)
    if high / low < 10:
        axes.xaxis.set_major_locator(MaxNLocator(4))
    else:
        axes.xaxis.set_major_locator(LogLocator(subs=(1,) if high / low > 200 else (1, 3)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_locator(NullLocator())
    canvas.legend_below(axes)
    return axes


def _boxplot(axes: Axes, title: str, name: str, groups: dict[str, list[Point]]) -> None:
    for artist in (*axes.lines, *axes.collections, *axes.texts):
        artist.remove()
    headings, ticks = _count_table(groups)
    width = max(2.6, len(groups) * (max(map(canvas.text_width, ticks)) + 0.07))
    canvas.resize(axes, width, canvas.HEIGHT)
    axes.set(title=title, xlabel=with_unit(name, shortened(name, 30)))
    axes.set_xticks(range(len(groups)), ticks, linespacing=1.35)
    axes.set_xlim(-0.5, len(groups) - 0.5)
    axes.annotate(
        headings,
        (0, 0),
        (-1, -7),  # level with the tick labels
        xycoords="axes fraction",
        textcoords="offset points",
        ha="right",
        va="top",
        size=canvas.SMALL,
        color=GREY,
        linespacing=1.35,
    )
    half = min(0.36, 0.12 * len(groups))
    _boxes(axes, [[point.score for point in group] for group in groups.values()], half)
    points = [point for group in groups.values() for point in group]
    places = np.repeat(np.arange(len(groups)), [len(group) for group in groups.values()])
    jitter = np.random.default_rng(0).uniform(-0.75 * half, 0.75 * half, len(points))
    _dots(axes, list(places + jitter), points)


def _count_table(groups: dict[str, list[Point]]) -> tuple[str, list[str]]:
    """Row headings, and for each box a label that holds its value with its counts beneath."""
    names = [_wrapped(label) for label in groups]
    depth = max(map(len, names))
    kinds = {"● complete": False}
    if any(point.pruned for group in groups.values() for point in group):
        kinds["△ pruned"] = True
    ticks = []
    for lines, group in zip(names, groups.values(), strict=True):
        counts = [str(sum(p.pruned == pruned for p in group)) for pruned in kinds.values()]
        ticks.append("\n".join([*lines, *[" "] * (depth - len(lines)), *counts]))
    return "\n".join([*[" "] * depth, *kinds]), ticks


def _wrapped(label: str) -> list[str]:
    if "\n" in label or len(label) <= 10:
        return [shortened(line) for line in label.split("\n")]
    lines = textwrap.wrap(shortened(label, 36).replace("_", "_ "), 11)
    return [line.replace("_ ", "_") for line in lines]


def _boxes(axes: Axes, samples: list[list[float]], half: float) -> None:
    """Tukey's boxes as three collections: `Axes.boxplot` makes seven artists for each."""
    boxes, whiskers, medians = [], [], []
    for x, sample in enumerate(samples):
        if not sample:
            continue
        stats = cbook.boxplot_stats(np.array(sample))[0]
        left, right, q1, q3 = x - half, x + half, stats["q1"], stats["q3"]
        boxes.append([(left, q1), (right, q1), (right, q3), (left, q3)])
        whiskers += [[(x, q1), (x, stats["whislo"])], [(x, q3), (x, stats["whishi"])]]
        medians.append([(left, stats["med"]), (right, stats["med"])])
    for collection in (
        PolyCollection(boxes, facecolors=PALE, edgecolors=INK, linewidths=0.6),
        LineCollection(whiskers, colors=INK, linewidths=0.6, zorder=3),
        LineCollection(medians, colors=INK, linewidths=1.6, zorder=3),
    ):
        axes.add_collection(collection, autolim=False)


def _dots(axes: Axes, x: Sequence[float], points: list[Point], *, counts: bool = False) -> None:
    size = 3.2 if len(points) <= 60 else 2.2 if len(points) <= 500 else 1.1
    for pruned, label, marker, edge, face in (
        (True, "pruned, estimated", "^", ORANGE, "none"),
        (False, "complete", "o", BLUE, BLUE),
    ):
        kind = [(at, p.score) for at, p in zip(x, points, strict=True) if p.pruned == pruned]
        if kind:
            label += f" ({len(kind)})" if counts else ""
            xs, ys = np.transpose(kind)
            axes.plot(xs, ys, marker, ms=size, mec=edge, mfc=face, mew=size / 5, label=label)
