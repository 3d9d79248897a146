"""Ridge regression on the classes, which is shrinkage LDA by another road."""

import numpy as np
from sklearn.linear_model import ridge_regression
from sklearn.utils.class_weight import compute_sample_weight

from hpo.models.interface import Array, State


def class_means(features: Array, labels: Array) -> Array:
    return np.stack([features[labels == label].mean(axis=0) for label in range(labels.max() + 1)])


def fit_ridge(vectors: Array, labels: Array, penalty: float, focus: float = 0) -> State:
    """The penalty is in units of a trial's squared length, so one range suits any features.

    With `focus` above 0, a feature that tells the classes apart by itself is penalised less.
    """
    means = class_means(vectors, labels)
    centre = means.mean(axis=0)
    centred = vectors - centre
    ratio = means.var(axis=0) / (centred.var(axis=0) + 1e-30)
    gain = (1 + ratio / (ratio.mean() + 1e-30)) ** focus
    centred *= gain
    weights = compute_sample_weight("balanced", labels)
    length = weights @ np.einsum("nf,nf->n", centred, centred) / len(labels)
    targets = len(means) * np.eye(len(means))[labels] - 1
    coefficients = ridge_regression(
        centred, targets, penalty * length + 1e-30, sample_weight=weights, solver="cholesky"
    )
    coefficients = coefficients * gain
    return {"coefficients": coefficients, "intercepts": -coefficients @ centre}


def linear_scores(state: State, vectors: Array) -> Array:
    return vectors @ state["coefficients"].T + state["intercepts"]
