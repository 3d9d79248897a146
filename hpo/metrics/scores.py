"""How well predictions match labels. A trial that was withheld is predicted as -1, and is wrong."""

import math

import numpy as np
from numpy.typing import ArrayLike

from hpo.metrics.labels import Array, GroupedLabels, Metric, trial_weights


def confusion(true: Array, predicted: Array, n_classes: int) -> Array:
    """Counts, with a row for each true class. `predicted` may hold several repeats.

    If any trial was withheld, one more column counts those.
    """
    n_columns = n_classes + int((predicted < 0).any())
    cells = (true * n_columns + predicted % n_columns).ravel()
    return np.bincount(cells, minlength=n_classes * n_columns).reshape(n_classes, n_columns)


def agreement(true: Array, predicted: Array, sessions: Array | None = None) -> dict[str, float]:
    """Accuracy, balanced accuracy and Cohen's kappa, with chance taken within each session.

    For one session these are scikit-learn's, but silent and finite on a fold of one class.
    """
    n_classes, hits = max(true.max(), predicted.max()) + 1, true == predicted
    accuracy, expected = hits.mean(), 0.0
    for in_session in _masks_of(np.zeros(len(true)) if sessions is None else sessions):
        counts = confusion(true[in_session], predicted[in_session], n_classes)
        expected += (
            counts.sum(axis=1) @ counts.sum(axis=0)[:n_classes] / in_session.sum() / len(true)
        )
    balanced = trial_weights(true, sessions, "balanced_accuracy") @ hits
    return {
        "accuracy": float(accuracy),
        "balanced_accuracy": round(float(balanced), 14),
        "kappa": float((accuracy - expected) / (1 - expected)) if expected < 1 - 1e-12 else 0.0,
    }


def hits_of(true: ArrayLike, predicted: ArrayLike) -> Array:
    """For each trial, the share of the (repeats, n_trials) predictions that are right."""
    return np.asarray((np.atleast_2d(predicted) == np.asarray(true)).mean(axis=0))


def score(grouped: GroupedLabels, hits: Array, metric: Metric) -> float:
    # Rounding keeps a perfect score at 1, and a constant answer at exactly chance.
    return round(float(grouped.weights(metric) @ hits), 12)


def chance(grouped: GroupedLabels, metric: Metric) -> float:
    """The most that a guess scores on average, even one that knows which session it is."""
    counts = grouped.counts
    if metric == "accuracy":
        guessed = counts.max(axis=1)
    else:
        guessed = counts.sum(axis=1) / (counts > 0).sum(axis=1)
    return round(float(guessed.sum() / counts.sum()), 12)


def uninformed(grouped: GroupedLabels, predicted: Array, metric: Metric) -> float:
    """What these (repeats, n_trials) answers would score on average, shuffled within sessions."""
    hits = np.empty(len(grouped.true))
    for in_session in _masks_of(grouped.sessions):
        answers = predicted[:, in_session].ravel()
        n_predicted = np.bincount(answers[answers >= 0], minlength=grouped.true.max() + 1)
        hits[in_session] = (n_predicted / len(answers))[grouped.true[in_session]]
    return score(grouped, hits, metric)


def roc_auc(true: Array, probabilities: Array, sessions: Array | None = None) -> float | None:
    """The mean over repeats and sessions, from (repeats, n_trials, n_classes). Only two classes
    have one. A withheld trial has NaN, and is ranked as the worst of its class."""
    from sklearn.metrics import roc_auc_score

    groups = _masks_of(np.zeros(len(true)) if sessions is None else sessions)
    groups = [in_session for in_session in groups if len(set(true[in_session])) == 2]
    if probabilities.shape[-1] != 2 or not groups:
        return None
    rankings = np.where(np.isnan(probabilities[..., 1]), 2 - 3 * true, probabilities[..., 1])
    areas = [
        np.mean([roc_auc_score(true[in_session], ranking[in_session]) for ranking in rankings])
        for in_session in groups
    ]
    return float(np.average(areas, weights=[in_session.sum() for in_session in groups]))


def transfer_rate(grouped: GroupedLabels, predicted: Array, seconds: float) -> float:
    """Wolpaw's bits a minute, from the balanced accuracy of (repeats, n_trials) predictions.

    The choice is among the classes that a session holds, so it is 0 at or below chance.
    """
    balanced = score(grouped, hits_of(grouped.true, predicted), "balanced_accuracy")
    return wolpaw_bits(balanced, 1 / chance(grouped, "balanced_accuracy")) * 60 / seconds


def wolpaw_bits(accuracy: float, n_classes: float) -> float:
    if accuracy <= 1 / n_classes + 1e-9:
        return 0.0
    bits = math.log2(n_classes) + accuracy * math.log2(accuracy)
    if accuracy < 1:
        bits += (1 - accuracy) * math.log2((1 - accuracy) / (n_classes - 1))
    return bits


def _masks_of(groups: Array) -> list[Array]:
    return [groups == group for group in np.unique(groups)]
