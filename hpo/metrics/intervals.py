"""95% intervals: Wilson's, on the number of independent trials that a score is worth."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from hpo.metrics.labels import Array, GroupedLabels, Metric
from hpo.metrics.scores import score

_Z = float(special.ndtri(0.975))
# A class's recall is drawn towards the overall score by this many trials, so that a small class
# that happens to be all right, or all wrong, does not pass for a certain one.
_PRIOR_TRIALS = 4


def wilson_interval(share: float, n_trials: float) -> tuple[float, float]:
    z2 = _Z**2 / n_trials
    half = math.sqrt(z2 * share * (1 - share) + z2**2 / 4)
    low, high = ((share + z2 / 2 + sign * half) / (1 + z2) for sign in (-1, 1))
    return max(0.0, min(low, share)), min(1.0, max(high, share))


def interval_of_mean(scores: Array, lows: Array, highs: Array) -> tuple[float, float]:
    """For the mean of independent scores, from their own intervals (Zou and Donner's MOVER).

    It says how well the mean of these scores is known, and nothing of further ones.
    """
    below, above = (float(np.linalg.norm(ends - scores)) / len(scores) for ends in (lows, highs))
    return float(scores.mean()) - below, float(scores.mean()) + above


def interval(grouped: GroupedLabels, hits: Array, metric: Metric) -> tuple[float, float]:
    """The effective number of trials is Korn and Graubard's (1998): p (1 − p) over the variance.

    Repeats share their trials, so they add nothing to it.
    """
    value, weights = score(grouped, hits, metric), grouped.weights(metric)
    pairs = grouped.sessions * (grouped.true.max() + 1) + grouped.true
    cells = np.unique(pairs, return_inverse=True)[1]  # one for each class of each session
    n_effective = float(len(hits))
    if metric == "balanced_accuracy":
        n_effective = _n_effective_by_class(cells, hits, weights, value)
    if grouped.selections is not None:  # its targets are one block, and its other flashes another
        pairs = grouped.selections * (grouped.true.max() + 1) + grouped.true
        grouped = replace(grouped, units=np.unique(pairs, return_inverse=True)[1])
    if grouped.blocked:
        n_effective = min(n_effective, _n_effective_by_block(grouped, cells, hits, weights, value))
    n_effective /= grouped.inflation
    if grouped.by_person:  # a person may have a vote in each class
        n_effective = min(n_effective, grouped.n_subjects)
    return wilson_interval(value, n_effective)


def auc_interval(grouped: GroupedLabels, area: float) -> tuple[float, float]:
    """Of two classes, with one row for each unit. The variance is Hanley and McNeil's (1982)."""
    n_first, n_second = np.bincount(grouped.true)
    n_others = (n_first + n_second) / 2 - 1
    n_effective = (
        n_first * n_second / (1 + n_others * ((1 - area) / (2 - area) + area / (1 + area)))
    )
    if grouped.n_sessions > 1:  # then the ranks were compared within each person
        n_effective = min(n_effective, grouped.n_sessions)
    return wilson_interval(area, float(n_effective) / grouped.inflation)


def _n_effective_by_class(cells: Array, hits: Array, weights: Array, value: float) -> float:
    """At most Kish's effective number, which is the number of trials for equal classes."""
    at_most = float(1 / (weights @ weights))
    if value in (0, 1):
        return at_most
    n_right, n_trials = np.bincount(cells, hits), np.bincount(cells)
    recall = ((n_right + _PRIOR_TRIALS * value) / (n_trials + _PRIOR_TRIALS))[cells]
    return min(at_most, float(value * (1 - value) / (weights**2 @ (recall * (1 - recall)))))


def _n_effective_by_block(
    grouped: GroupedLabels, cells: Array, hits: Array, weights: Array, value: float
) -> float:
    """From how much the blocks of one class differ, and never less than one trial a block."""
    shares = np.bincount(grouped.units, weights)
    at_least = float(1 / (shares @ shares))
    cell_of = cells[np.unique(grouped.units, return_index=True)[1]]
    n_blocks = np.bincount(cell_of)[cell_of]
    degrees_of_freedom = grouped.n_units - (cells.max() + 1)
    if value in (0, 1) or degrees_of_freedom == 0:
        return at_least
    recall = np.bincount(cells, hits) / np.bincount(cells)
    residuals = np.bincount(grouped.units, weights * (hits - recall[cells]))
    # Nothing shows how a class's only block would vary: it counts as a single trial.
    block_variances = np.where(
        n_blocks > 1,
        residuals**2 * n_blocks / np.maximum(n_blocks - 1, 1) / (value * (1 - value)),
        shares**2,
    )
    # A few blocks can agree by luck. One more, whose trials all go together, allows for that.
    variance = (degrees_of_freedom * block_variances.sum() + 1 / at_least) / (
        degrees_of_freedom + 1
    )
    widening = (special.stdtrit(degrees_of_freedom + 1, 0.975) / _Z) ** 2
    return max(at_least, float(1 / (variance * widening)))
