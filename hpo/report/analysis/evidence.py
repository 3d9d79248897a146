"""Which hyperparameters' values predict the scores.

Importances are shares that add up to one, so they rank the hyperparameters of pure noise as well.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from scipy import stats

from hpo.metrics import ALPHA
from hpo.report.analysis.effects import Point
from hpo.study.parameter import Parameter
from hpo.study.space import Space

_N_STRETCHES = 3

# A candidate's value of one hyperparameter, and its score.
_Pair = tuple[Any, float]


def predictive(
    space: Space, fixed: Mapping[str, Any], searches: Iterable[Sequence[Point]]
) -> set[str]:
    """By a Kruskal-Wallis test of each, corrected for their number (Bonferroni).

    Scores are ranked within a search and within a model, so that neither a subject's nor a model's
    level is taken for the effect of a value that was tried there more often.
    """
    strata: dict[str, dict[Any, list[_Pair]]] = defaultdict(lambda: defaultdict(list))
    parameters = {}
    for index, points in enumerate(searches):
        for point in points:
            for key, (parameter, value) in space.picks(point.values, fixed).items():
                parameters[key] = parameter
                model = None if key == "model" else point.values["model"]
                strata[key][index, model].append((value, point.score))
    tested = {key: _p(parameters[key], by_stratum.values()) for key, by_stratum in strata.items()}
    p_values = {key: p for key, p in tested.items() if p is not None}
    return {key.partition("#")[0] for key, p in p_values.items() if p * len(p_values) < ALPHA}


def _p(parameter: Parameter, strata: Iterable[list[_Pair]]) -> float | None:
    """None where there is nothing to compare."""
    values: list[Any] = []
    ranks: list[float] = []
    for pairs in strata:
        places = stats.rankdata([score for _, score in pairs])
        if places.std() > 0:
            values += [value for value, _ in pairs]
            ranks += list((places - places.mean()) / places.std(ddof=1))
    groups = defaultdict(list)
    for group, rank in zip(_groups(parameter, values), ranks, strict=True):
        groups[group].append(rank)
    if len(groups) < 2:
        return None
    statistic = sum(sum(group) ** 2 / len(group) for group in groups.values())
    return float(stats.chi2.sf(statistic, len(groups) - 1))


def _groups(parameter: Parameter, values: list[Any]) -> list[Any]:
    """A choice by its values; a range by the low, middle and high third of those tried."""
    if parameter.range is None or len(set(values)) <= _N_STRETCHES:
        return values
    return list((_N_STRETCHES * (stats.rankdata(values) - 0.5) / len(values)).astype(int))
