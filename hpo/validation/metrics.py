"""The figures of `validation.csv`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import binomtest, norm
from sklearn.metrics import roc_auc_score

from hpo.models.scores import agreement


def wilson_interval(accuracy: float, n_trials: int) -> tuple[float, float]:
    """95%. Repeats share their trials, so they add nothing to `n_trials`."""
    z2 = norm.ppf(0.975) ** 2 / n_trials
    half = math.sqrt(z2 * accuracy * (1 - accuracy) + z2**2 / 4)
    low, high = ((accuracy + z2 / 2 + sign * half) / (1 + z2) for sign in (-1, 1))
    return max(0.0, min(float(low), accuracy)), min(1.0, max(float(high), accuracy))


def transfer_rate(accuracy: float, n_classes: int, seconds: float) -> float:
    """Wolpaw's information transfer rate in bits a minute; 0 at or below chance."""
    if accuracy <= 1 / n_classes:
        return 0.0
    bits = math.log2(n_classes) + accuracy * math.log2(accuracy)
    if accuracy < 1:
        bits += (1 - accuracy) * math.log2((1 - accuracy) / (n_classes - 1))
    return bits * 60 / seconds


def held_out(true: NDArray[Any], repeats: Sequence[Sequence[int]]) -> dict[str, float]:
    """Mean accuracy, balanced accuracy and kappa of several predictions, and the interval."""
    each = [agreement(true, np.array(predicted)) for predicted in repeats]
    means = {name: float(np.mean([scores[name] for scores in each])) for name in each[0]}
    low, high = wilson_interval(means["accuracy"], len(true))
    return means | {"ci_low": low, "ci_high": high}


def summarize(
    true: NDArray[Any], predicted: NDArray[Any], probabilities: NDArray[Any], seconds: float
) -> dict[str, Any]:
    """`predicted` is (repeats, n_trials), and `probabilities` (repeats, n_trials, n_classes)."""
    row: dict[str, Any] = held_out(true, list(predicted))
    n_trials, n_classes = probabilities.shape[1:]
    # Always answering the largest class scores this, which is 1 / n_classes only when balanced.
    chance = float(np.bincount(true).max() / n_trials)
    n_right = math.floor(row["accuracy"] * n_trials + 1e-9)
    has_auc = n_classes == 2 and chance < 1
    auc = [roc_auc_score(true, p[:, 1]) for p in probabilities] if has_auc else []
    return row | {
        "accuracy_std": float((predicted == true).mean(axis=1).std()),
        "soft_accuracy": float((probabilities.argmax(axis=-1) == true).mean()),
        "chance": chance,
        "n_trials": n_trials,
        "repeats": len(predicted),
        "p_chance": float(binomtest(n_right, n_trials, chance, "greater").pvalue),
        "roc_auc": float(np.mean(auc)) if auc else None,
        "itr": transfer_rate(row["accuracy"], n_classes, seconds),
    }
