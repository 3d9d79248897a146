"""Tests: of a decoder against chance, and of two decoders against each other."""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hpo.data.trials.blocks import numbered, of_one_class
from hpo.metrics.labels import Array, GroupedLabels, Metric, trial_weights
from hpo.metrics.scores import chance, hits_of, score

ALPHA = 0.05
FEWEST_PAIRS = 6  # with n pairs, the smallest possible p is 2 / 2**n

_MOST_ENUMERATED = 14
_N_DRAWS = 100_000
_MOST_SHUFFLES = 20_000
_MOST_SHUFFLED_LABELS = 40_000_000
_SHUFFLES_AT_ONCE = 250
# Shuffling stops once this many have scored as well: p is then known to about 6% of itself.
_ENOUGH_AS_GOOD = 300


class ChanceTest(NamedTuple):
    p: float | None  # one-sided
    name: str | None
    withheld: str | None = None  # why there is no test


def against_chance(grouped: GroupedLabels, predicted: Array, metric: Metric) -> ChanceTest:
    """How often a guess would score as well as these (repeats, n_trials) predictions.

    Accuracy is tested against always naming the largest class. Otherwise the labels are shuffled
    within each session, a whole block at a time, which allows for any bias of the decoder.
    """
    test = _as_if_independent(grouped, predicted, metric)
    if test.p is None or not grouped.is_joined:
        return test
    return test._replace(p=_inflated(test.p, grouped.inflation))


def _inflated(p: float, inflation: float) -> float:
    """A one-sided p, had the statistic this many times the variance. It is never lowered."""
    return max(p, float(special.ndtr(special.ndtri(p) / math.sqrt(inflation))))


def _as_if_independent(grouped: GroupedLabels, predicted: Array, metric: Metric) -> ChanceTest:
    if grouped.has_one_class:
        return ChanceTest(None, None, "one class")
    p = 0.0
    if metric == "accuracy":
        n_trials, hits = len(grouped.true), hits_of(grouped.true, predicted)
        n_right = math.floor(score(grouped, hits, metric) * n_trials + 1e-6)
        p = float(special.bdtrc(n_right - 1, n_trials, chance(grouped, metric)))
        if not (grouped.blocked or grouped.by_person):
            if chance(grouped, metric) ** n_trials >= ALPHA:
                return ChanceTest(None, None, "few trials")
            return ChanceTest(p, "binomial")
    units = grouped[grouped.first_of_units]
    if units.selections is not None:
        # Under chance, any stimulus might have been the target, and any part of an episode its
        # command. Episodes of one class are compared with each other.
        is_alone = of_one_class(units.true, units.selections)
        strata = np.where(is_alone, -1 - units.sessions, units.selections)
        units = replace(units, sessions=numbered(strata))
    if _log_arrangements(units) < -math.log(ALPHA) + 1e-9:
        return ChanceTest(None, None, f"few {grouped.unit}s")
    # The share of each unit's predictions that name each class. Those that were withheld are -1,
    # and so land in a last column that belongs to no class.
    predicted_shares = np.zeros((grouped.n_units, max(grouped.true.max(), predicted.max()) + 2))
    np.add.at(predicted_shares, (grouped.units, predicted), 1)
    predicted_shares /= predicted_shares.sum(axis=1, keepdims=True)
    name = f"{grouped.unit} permutation" if grouped.blocked or grouped.by_person else "permutation"
    return ChanceTest(max(p, _permutation_p(units, predicted_shares)), name)


def _log_arrangements(grouped: GroupedLabels) -> float:
    counts = grouped.counts
    return float(special.gammaln(counts.sum(axis=1) + 1).sum() - special.gammaln(counts + 1).sum())


def _permutation_p(grouped: GroupedLabels, predicted_shares: Array) -> float:
    """Of balanced accuracy. The seed is fixed, so the same predictions give the same p."""
    weights = np.zeros((grouped.n_sessions, predicted_shares.shape[1]))
    weights[grouped.sessions, grouped.true] = trial_weights(
        grouped.true, grouped.sessions, "balanced_accuracy"
    )
    gains = predicted_shares * weights[grouped.sessions]  # what each unit adds under each label
    observed = gains[np.arange(len(gains)), grouped.true].sum() - 1e-12
    sessions = [
        np.flatnonzero(grouped.sessions == session) for session in range(grouped.n_sessions)
    ]
    most = np.clip(_MOST_SHUFFLED_LABELS // len(gains), _MOST_SHUFFLES // 10, _MOST_SHUFFLES)
    random, n_shuffles, n_as_good = np.random.default_rng(0), 0, 0
    while n_shuffles < most and n_as_good < _ENOUGH_AS_GOOD:
        scores = np.zeros(_SHUFFLES_AT_ONCE)
        for members in sessions:
            labels = random.permuted(np.tile(grouped.true[members], (_SHUFFLES_AT_ONCE, 1)), axis=1)
            scores += gains[members, labels].sum(axis=1)
        n_shuffles += _SHUFFLES_AT_ONCE
        n_as_good += int(np.sum(scores >= observed))
    return (1 + n_as_good) / (1 + n_shuffles)


@dataclass(frozen=True)
class Difference:
    mean: float
    interval: tuple[float, float] | None  # 95%, from Student's t; None for a single pair
    p: float  # two-sided
    n: int


def paired(differences: ArrayLike, inflation: float = 1) -> Difference:
    """`inflation` is that of `GroupedLabels`."""
    values = np.asarray(differences, dtype=float)
    n, mean, interval = len(values), float(values.mean()), None
    if n > 1:
        half = float(special.stdtrit(n - 1, 0.975) * values.std(ddof=1) / np.sqrt(n / inflation))
        interval = (max(mean - half, -1), min(mean + half, 1))
    p = _sign_flip_p(values)
    return Difference(mean, interval, p if inflation == 1 else 2 * _inflated(p / 2, inflation), n)


def compare(grouped: GroupedLabels, hits: Array, other_hits: Array, metric: Metric) -> Difference:
    """One decoder's score minus another's on the same trials, paired by their clusters."""
    by_cluster = np.bincount(grouped.clusters, grouped.weights(metric) * (hits - other_hits))
    return paired(by_cluster * len(by_cluster), grouped.inflation)


def compare_subjects(
    grouped: GroupedLabels, hits: Array, other_hits: Array, metric: Metric
) -> Difference:
    """`compare`, paired by subject: one subject's many trials say nothing of the next person."""
    by_subject = np.bincount(grouped.subjects, grouped.weights(metric) * (hits - other_hits))
    return paired(by_subject * grouped.n_subjects, grouped.inflation)


def holm(p_values: ArrayLike) -> Array:
    """Each p, corrected for the number of tests by Holm's steps."""
    p = np.asarray(p_values, float)
    order, corrected = np.argsort(p), np.empty(len(p))
    corrected[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)).clip(max=1)
    return corrected


def _sign_flip_p(values: Array) -> float:
    """How often random signs give a sum as far from zero. For 0/1 outcomes it is McNemar's test."""
    sizes = np.abs(values[np.abs(values) > 1e-12])
    observed = abs(values.sum()) - 1e-9
    if len(sizes) <= _MOST_ENUMERATED:
        signs = np.array(list(product((-1, 1), repeat=len(sizes))))
        return float(np.mean(np.abs(signs @ sizes) >= observed))
    random, sums = np.random.default_rng(0), np.zeros(_N_DRAWS)
    for size, count in zip(*np.unique(sizes.round(12), return_counts=True), strict=True):
        sums += size * (2 * random.binomial(count, 0.5, _N_DRAWS) - count)
    return float((1 + np.sum(np.abs(sums) >= observed)) / (1 + _N_DRAWS))
