"""How much each hyperparameter mattered in a search, and whether chance would explain as much.

A search is no controlled experiment. TPE settles on good values of what matters and, at the same
time, on arbitrary values of what does not, so that those too seem to go with good scores. Racing
stops more candidates as the leader improves, so even scores of pure noise drift. A hyperparameter
is therefore judged by what it adds to a linear model of the scores which already has that drift,
and the other hyperparameters that clearly matter. `benchmarks/hyperparameters.py` checks the test.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from scipy import special

from hpo.metrics import ALPHA
from hpo.models.interface import Array
from hpo.runs.history import Candidate, SearchHistory
from hpo.study.parameter import Parameter
from hpo.study.space import Space

FEWEST_CANDIDATES = 5
_MOST_CHOICES = 6  # more numbers than these are taken for a range
# The scores that must be left to estimate the noise from, beyond those that the linear model fits.
_FEWEST_TO_SPARE = 2
# A search changes fast at first and then ever more slowly, as a logarithm does. The offset keeps
# the very first candidates from deciding that curve.
_DRIFT_OFFSET = 6


@dataclass(frozen=True)
class Effect:
    """A row of hyperparameters.csv. With too few candidates to tell, it has no figures."""

    model: str | None  # None for the choice of the model itself
    hyperparameter: str
    importance: float | None  # the share of the scores' variance that it explains beyond chance
    p: float | None
    best_value: Any  # in the model's best candidate


def effects(space: Space, fixed: Mapping[str, Any], search: SearchHistory) -> list[Effect]:
    """Of each tuned hyperparameter in each model, since a name can mean another thing elsewhere."""
    scored = [c for c in search.candidates if c.status in ("complete", "pruned")]
    scored = [c for c in scored if np.isfinite(c.score(search.objective) or 0)]
    # Ranks keep a few very bad candidates, and estimates from one fold, from deciding everything.
    ranks = scipy.stats.rankdata([round(c.score(search.objective) or 0, 9) for c in scored])
    models = np.array([candidate.values["model"] for candidate in scored])
    # A user's own Tuner may vary more than the space has.
    given = [*space.parameters, *(name for candidate in scored for name in candidate.values)]
    names = [name for name in dict.fromkeys(given) if name != "model"]
    rows = []
    if len(set(models)) > 1 and not space.strategy.by_model:
        rows += _effects(space, search, None, ["model"], scored, ranks, _variation(ranks))
    for model in dict.fromkeys(models.tolist()):
        candidates = [candidate for candidate in scored if candidate.values["model"] == model]
        tuned = [name for name in names if _is_tuned(space, fixed, name, candidates)]
        of_model = ranks[models == model]
        if space.strategy.by_model:  # each model had a search by itself
            of_model = scipy.stats.rankdata(of_model)
        total = _variation(of_model if space.strategy.by_model else ranks)
        rows += _effects(space, search, model, tuned, candidates, of_model, total)
    return rows


def _is_tuned(
    space: Space, fixed: Mapping[str, Any], name: str, candidates: Sequence[Candidate]
) -> bool:
    by_tuner = {
        repr(c.values[name]) for c in candidates if c.origin == "tuner" and name in c.values
    }
    if len(by_tuner) > 1:
        return True
    return name not in fixed and any(
        name in candidate.values and variant.applies(candidate.values)
        for variant in space.parameters.get(name, ())
        if variant.is_tuned
        for candidate in candidates
    )


def _effects(
    space: Space,
    search: SearchHistory,
    model: str | None,
    names: list[str],
    candidates: Sequence[Candidate],
    ranks: Array,
    total_variation: float,
) -> list[Effect]:
    """`candidates` are in the order of their draws."""
    ranking = search.ranked(candidates)
    best = ranking[0].values if ranking else {}
    terms = {name: _term(name, space.parameters.get(name, ()), candidates) for name in names}
    clear = _clear_effects(ranks, terms)
    rows = []
    for name, term in terms.items():
        others = [terms[other] for other in clear if other != name]
        importance = p = None
        if test := _added(ranks, others, term):
            importance, p = max(0.0, test.explained / total_variation), test.p
        rows.append(Effect(model, name, importance, p, best.get(name)))
    return rows


def _term(name: str, variants: Sequence[Parameter], candidates: Sequence[Candidate]) -> Array:
    """(n_candidates, n_columns): a hyperparameter's part of the linear model.

    A choice has a column for each value. A range has a parabola, which can rise, fall or peak. A
    candidate in which the hyperparameter had no effect gets zeros, and the others a mean of zero,
    so that it takes no credit from the hyperparameter that switched it off.
    """
    is_active = np.array([name in candidate.values for candidate in candidates])
    values = [candidate.values[name] for candidate in candidates if name in candidate.values]
    applying = [v for v in variants if any(v.applies(c.values) for c in candidates)]
    levels = list(dict.fromkeys(map(repr, values)))
    is_range = any(variant.range for variant in applying) or len(levels) > _MOST_CHOICES
    if is_range and all(type(value) in (int, float) for value in values):
        is_log = any(variant.log for variant in applying) and min(values) > 0
        x = np.log(values) if is_log else np.array(values, float)
        x = (x - x.mean()) / (np.ptp(x) or 1)
        columns = np.column_stack([x, x**2])
    else:
        columns = np.array([[repr(value) == level for level in levels] for value in values], float)
    term = np.zeros((len(candidates), columns.shape[1]))
    term[is_active] = columns - columns.mean(axis=0)
    return term


def _clear_effects(ranks: Array, terms: Mapping[str, Array]) -> list[str]:
    """One after another, the hyperparameter that adds most, while that is beyond doubt."""
    clear: list[str] = []
    while True:
        known = [terms[name] for name in clear]
        p_values = {
            name: test.p
            for name, term in terms.items()
            if name not in clear and (test := _added(ranks, known, term))
        }
        if not p_values or min(p_values.values()) * len(terms) >= ALPHA:
            return clear
        clear.append(min(p_values, key=lambda name: p_values[name]))


@dataclass(frozen=True)
class _FTest:
    explained: float  # a sum of squares, less what as many columns of noise would explain
    p: float


def _added(ranks: Array, known: Sequence[Array], term: Array) -> _FTest | None:
    """What a term adds to the known ones. None where there is nothing to compare."""
    if len(ranks) < FEWEST_CANDIDATES or _variation(ranks) == 0:
        return None
    drift = np.log(np.arange(len(ranks)) + _DRIFT_OFFSET)
    without = np.column_stack([np.ones(len(ranks)), drift, *known])
    left_without, n_without = _fit(ranks, without)
    left_with, n_with = _fit(ranks, np.column_stack([without, term]))
    n_added, n_spare = n_with - n_without, len(ranks) - n_with
    if n_added == 0 or n_spare < _FEWEST_TO_SPARE:
        return None
    gain, noise = max(0.0, left_without - left_with), max(left_with / n_spare, 1e-9)
    p = special.fdtrc(n_added, n_spare, gain / n_added / noise)
    # Columns of noise would take their share of all that is left, which is much if n is small.
    by_chance = left_without * n_added / (len(ranks) - n_without)
    return _FTest(gain - by_chance, float(p))


def _fit(ranks: Array, columns: Array) -> tuple[float, int]:
    """The sum of squares that these columns leave, and how many of them are independent."""
    coefficients, _, n_independent, _ = np.linalg.lstsq(columns, ranks, rcond=1e-9)
    return float(np.sum((ranks - columns @ coefficients) ** 2)), int(n_independent)


def _variation(ranks: Array) -> float:
    return float(np.sum((ranks - ranks.mean()) ** 2))
