"""What the hyperparameters did: the scores by each one's values, and which of them mattered."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median
from typing import Any

import numpy as np
from scipy import stats

from hpo.metrics import ALPHA
from hpo.report.analysis.wording import is_number, value_text
from hpo.runs.history import SearchHistory
from hpo.runs.hyperparameters import Effect
from hpo.study.parameter import Parameter, Values
from hpo.study.space import Space

_MOST_LEVELS = 12
_N_BINS = 5
# Under TPE, small p-values come a little more often than they should, which adds up where many
# are joined. This factor makes up for it in the simulations of benchmarks/hyperparameters.py.
_ALLOWANCE = 1.25


@dataclass(frozen=True)
class Point:
    """A candidate that has a score: measured over all folds, or estimated if it was pruned."""

    number: int
    values: Values
    score: float  # in the objective's own sign
    pruned: bool


def scored(search: SearchHistory) -> list[Point]:
    sign = -1 if search.objective == "loss" else 1
    return [
        Point(c.number or 0, c.values, sign * score, c.status == "pruned")
        for c in search.finished
        if (score := c.score(search.objective)) is not None and np.isfinite(score)
    ]


def centred(points: list[Point]) -> list[Point]:
    middle = median(point.score for point in points) if points else 0
    return [replace(point, score=point.score - middle) for point in points]


def tuned(space: Space, points: Sequence[Point], fixed: Mapping[str, Any]) -> list[str]:
    """The hyperparameters that the sampler chose a value of for at least one of these."""
    return [
        name
        for name, variants in space.parameters.items()
        if name not in fixed
        and any(
            name in point.values and variant.is_tuned and variant.applies(point.values)
            for point in points
            for variant in variants
        )
    ]


def mean_importance(searches: Iterable[Sequence[Effect]]) -> dict[str, float]:
    """By name and largest first, over the searches that have enough candidates to tell."""
    totals: dict[str, float] = defaultdict(float)
    n_searches = 0
    for effects in searches:
        known = [(e.hyperparameter, e.importance) for e in effects if e.importance is not None]
        if known:
            n_searches += 1
        for name, importance in known:
            totals[name] += importance
    return {name: totals[name] / n_searches for name in sorted(totals, key=lambda n: -totals[n])}


def predictive(effects: Iterable[Effect]) -> set[str]:
    """The hyperparameters that are shown to matter, in one search or in several together.

    Fisher's method joins a name's p-values, so its best value may differ between the searches. The
    level is corrected for the number of names (Bonferroni).
    """
    p_values = defaultdict(list)
    for effect in effects:
        if effect.p is not None:
            p_values[effect.hyperparameter].append(max(effect.p, 1e-300))
    return {name for name, of_name in p_values.items() if _joined(of_name) < ALPHA / len(p_values)}


def _joined(p_values: list[float]) -> float:
    if len(p_values) == 1:
        return p_values[0]
    allowed = np.minimum(1, _ALLOWANCE * np.array(p_values))
    return float(stats.combine_pvalues(allowed, method="fisher").pvalue)


def is_logarithmic(variants: Sequence[Parameter]) -> bool:
    return all(variant.log for variant in variants)


def grouped(
    name: str, variants: Sequence[Parameter], points: Sequence[Point]
) -> dict[str, list[Point]]:
    """A group for each value, or for each stretch of a long range. Untried ones stay empty."""
    active = [point for point in points if name in point.values]
    values = [value for variant in variants for value in _levels(variant)]
    values += [point.values[name] for point in active]
    numbers = sorted({value for value in values if is_number(value)})
    labels = {number: _exact_text(number) for number in numbers}
    order = list(labels.values())
    if len(numbers) > _MOST_LEVELS:
        order, labels = _bins(numbers, log=any(variant.log for variant in variants))
    order += [value_text(value) for value in values if not is_number(value)]
    groups: dict[str, list[Point]] = {label: [] for label in order}
    for point in active:
        value = point.values[name]
        groups[labels[value] if is_number(value) else value_text(value)].append(point)
    return groups


def _exact_text(number: float) -> str:
    return f"{number:.12g}"


def _levels(parameter: Parameter) -> list[Any]:
    """Every value of a short list or grid; for a longer one, enough values to show its extent."""
    if parameter.range is None:
        return list(parameter.choice or ())
    low, high = parameter.range
    step = parameter.step or (1 if parameter.is_integer else 0)
    n_steps = min(round((high - low) / step), _MOST_LEVELS) if step else _MOST_LEVELS
    return [parameter.snap(float(value)) for value in np.linspace(low, high, n_steps + 1)]


def _bins(numbers: list[Any], *, log: bool) -> tuple[list[str], dict[Any, str]]:
    """Labels for equal stretches, each holding its lower end, and the label of every number."""
    spread = np.geomspace if log and numbers[0] > 0 else np.linspace
    low, *inner, high = spread(numbers[0], numbers[-1], _N_BINS + 1)
    digits = 2 if high > 5 * low else 4
    edges = [float(low), *(float(f"{edge:.{digits}g}") for edge in inner), float(high)]
    if all(isinstance(number, int) for number in numbers):
        edges = [round(edge) for edge in edges]
    order = [f"{value_text(start)} to\n{value_text(end)}" for start, end in pairwise(edges)]
    places = np.searchsorted(edges[1:-1], numbers, side="right")
    return order, {number: order[place] for number, place in zip(numbers, places, strict=True)}
