"""How well predictions match labels."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hpo.metrics.labels import Array, GroupedLabels, Metric, are_unequal


def confusion(true: Array, predicted: Array, n_classes: int) -> Array:
    """Counts, with a row for each true class. `predicted` may hold several repeats."""
    cells = np.bincount((true * n_classes + predicted).ravel(), minlength=n_classes**2)
    return cells.reshape(n_classes, n_classes)


def agreement(true: Array, predicted: Array) -> dict[str, float]:
    """Accuracy, balanced accuracy and Cohen's kappa.

    These are scikit-learn's, but silent and finite on a fold that holds only one class.
    """
    counts = confusion(true, predicted, max(true.max(), predicted.max()) + 1)
    per_class, accuracy = counts.sum(axis=1), counts.trace() / len(true)
    expected = per_class @ counts.sum(axis=0) / len(true) ** 2
    present = per_class > 0
    return {
        "accuracy": float(accuracy),
        "balanced_accuracy": float(np.mean(counts.diagonal()[present] / per_class[present])),
        "kappa": float((accuracy - expected) / (1 - expected)) if expected < 1 else 0.0,
    }


def hits_of(true: ArrayLike, predicted: ArrayLike) -> Array:
    """For each trial, the share of the (repeats, n_trials) predictions that are right."""
    return np.asarray((np.atleast_2d(predicted) == np.asarray(true)).mean(axis=0))


def score(grouped: GroupedLabels, hits: Array, metric: Metric) -> float:
    # Rounding keeps a perfect score at 1, and a constant answer at exactly chance.
    return round(float(grouped.weights(metric) @ hits), 12)


def chance(grouped: GroupedLabels, metric: Metric) -> float:
    """The most that a guess scores on average, even one that knows who the subject is."""
    counts = grouped.counts
    if metric == "accuracy":
        guessed = counts.max(axis=1)
    else:
        guessed = counts.sum(axis=1) / (counts > 0).sum(axis=1)
    return round(float(guessed.sum() / counts.sum()), 12)


def roc_auc(true: Array, probabilities: Array) -> float | None:
    """The mean over repeats, from (repeats, n_trials, n_classes). Only two classes have one."""
    from sklearn.metrics import roc_auc_score

    if probabilities.shape[-1] != 2 or len(set(true)) < 2:
        return None
    return float(np.mean([roc_auc_score(true, p[:, 1]) for p in probabilities]))


def transfer_rate(
    grouped: GroupedLabels, predicted: Array, n_classes: int, seconds: float
) -> float:
    """Bits a minute, from (repeats, n_trials) predictions; 0 at or below chance.

    Wolpaw's formula takes the classes to be equally likely. Where they are not, it credits a
    constant answer, so the mutual information of label and prediction stands in its place.
    """
    hits = hits_of(grouped.true, predicted)
    if score(grouped, hits, "balanced_accuracy") <= chance(grouped, "balanced_accuracy"):
        return 0.0
    all_present = (grouped.counts > 0).sum(axis=1).min() == n_classes
    if all_present and not are_unequal(grouped.true, grouped.subjects):
        return wolpaw_bits(float(hits.mean()), n_classes) * 60 / seconds
    bits = sum(
        own.mean() * _mutual_bits(confusion(grouped.true[own], predicted[:, own], n_classes))
        for own in (grouped.subjects == subject for subject in range(grouped.n_subjects))
    )
    return float(bits * 60 / seconds)


def wolpaw_bits(accuracy: float, n_classes: int) -> float:
    if accuracy <= 1 / n_classes:
        return 0.0
    bits = math.log2(n_classes) + accuracy * math.log2(accuracy)
    if accuracy < 1:
        bits += (1 - accuracy) * math.log2((1 - accuracy) / (n_classes - 1))
    return bits


def _mutual_bits(counts: Array) -> float:
    joint = counts / counts.sum()
    independent = np.outer(joint.sum(axis=1), joint.sum(axis=0))
    return max(0.0, float(special.rel_entr(joint, independent).sum() / math.log(2)))
