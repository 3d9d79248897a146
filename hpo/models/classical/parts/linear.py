"""Ridge regression on the classes, which is shrinkage LDA by another road."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from hpo.models.interface import Array, State


def class_means(features: Array, labels: Array) -> Array:
    return np.stack([features[labels == label].mean(axis=0) for label in range(labels.max() + 1)])


def fit_ridge(vectors: Array, labels: Array, penalty: float, focus: float = 0) -> State:
    """The penalty is in units of a trial's squared length, so one range suits any features.

    With `focus` above 0, a feature that tells the classes apart by itself is penalised less.
    """
    vectors = vectors.astype(np.float64, copy=False)
    means = class_means(vectors, labels)
    centre = means.mean(axis=0)
    centred = vectors - centre
    ratio = means.var(axis=0) / (centred.var(axis=0) + 1e-30)
    gain = (1 + ratio / (ratio.mean() + 1e-30)) ** focus
    centred *= gain
    weights = len(labels) / len(means) / np.bincount(labels)[labels]
    length = weights @ np.einsum("nf,nf->n", centred, centred) / len(labels)
    targets = len(means) * np.eye(len(means))[labels] - 1
    root = np.sqrt(weights)[:, None]
    coefficients = _ridge(root * centred, root * targets, penalty * length + 1e-30).T * gain
    return {"coefficients": coefficients, "intercepts": -coefficients @ centre}


def _ridge(x: Array, y: Array, alpha: float) -> Array:
    """As scikit-learn's `ridge_regression`, whose checks take longer than a fold's fit."""
    is_wide = x.shape[1] > len(x)
    gram = x @ x.T if is_wide else x.T @ x
    factor = cho_factor(gram + alpha * np.eye(len(gram)))
    return x.T @ cho_solve(factor, y) if is_wide else cho_solve(factor, x.T @ y)


def linear_scores(state: State, vectors: Array) -> Array:
    return vectors @ state["coefficients"].T + state["intercepts"]
