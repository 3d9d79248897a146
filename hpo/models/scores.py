"""How well votes match labels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpo.models.crops import Votes


def confusion(true: NDArray[Any], predicted: NDArray[Any], n_classes: int) -> NDArray[np.int64]:
    """Counts, with a row for each true class."""
    cells = np.bincount(true * n_classes + predicted, minlength=n_classes**2)
    return cells.reshape(n_classes, n_classes)


def agreement(true: NDArray[Any], predicted: NDArray[Any]) -> dict[str, float]:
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


def score(true: NDArray[Any], votes: Votes) -> dict[str, float]:
    """`agreement` of the vote, and the cross-entropy of each trial's mean probability."""
    right = votes.probabilities[np.arange(len(true)), true]
    return agreement(true, votes.winners) | {"loss": float(-np.log(right + 1e-12).mean())}
