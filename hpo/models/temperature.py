"""Making a model's probabilities as confident as its out-of-fold results allow.

A model's log-odds are multiplied by one factor, the inverse of a temperature, and each class gets
an offset. A model that knows nothing so becomes flat, and does no harm in an ensemble.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import log_softmax

from hpo.models.interface import Array

# Offsets are held near zero as firmly as by this many trials.
_OFFSET_PENALTY = 10
# The spread of the calibrated log-odds.
_SPREADS = (1e-3, 50)


@dataclass(frozen=True)
class TemperatureScaling:
    factor: float
    offsets: list[float]
    loss: float  # the cross-entropy once calibrated
    n_trials: float  # as many trials of equal weight would tell as much


def log_odds(probabilities: Array) -> Array:
    """(..., n_classes), with a mean of zero for each trial."""
    logs = np.log(np.asarray(probabilities, np.float64) + 1e-12)
    return logs - logs.mean(axis=-1, keepdims=True)


def fit_temperature(probabilities: Array, labels: Array, weights: Array) -> TemperatureScaling:
    """The factor and offsets with the lowest cross-entropy, each trial counting by its weight."""
    odds, weights = log_odds(probabilities), weights / weights.sum()
    n_trials, n_classes = 1 / (weights @ weights), odds.shape[1]
    spread = odds.std() + 1e-9
    odds /= spread
    # Platt's soft targets keep the factor finite where no trial is wrong.
    targets = (np.eye(n_classes)[labels] * n_trials + 1) / (n_trials + n_classes)
    penalty = _OFFSET_PENALTY / n_trials

    def loss_and_slope(point: Array) -> tuple[float, Array]:
        logs = log_softmax(point[0] * odds + point[1:], axis=1)
        errors = weights[:, None] * (np.exp(logs) - targets)
        loss = -weights @ (targets * logs).sum(axis=1) + penalty * point[1:] @ point[1:] / 2
        return loss, np.r_[(errors * odds).sum(), errors.sum(axis=0) + penalty * point[1:]]

    best = scipy.optimize.minimize(
        loss_and_slope,
        np.r_[0.5, np.zeros(n_classes)],
        jac=True,
        method="L-BFGS-B",
        bounds=[_SPREADS, *[(None, None)] * n_classes],
    )
    return TemperatureScaling(
        float(best.x[0] / spread), best.x[1:].tolist(), float(best.fun), float(n_trials)
    )
