"""Evening out trials, sessions and channels. Arrays are (n_trials, n_times, n_channels)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpo.models.interface import Normalisation

Signals = NDArray[np.float32]

# A causal estimate starts from the training sessions' covariance, weighted as this many trials.
PRIOR_TRIALS = 4


def covariances(x: Signals) -> NDArray[np.float64]:
    centred = x - x.mean(axis=1, keepdims=True)
    return (centred.transpose(0, 2, 1) @ centred).astype(np.float64) / x.shape[1]


def normalise(
    x: Signals, sessions: NDArray[Any], how: Normalisation, prior: NDArray[Any] | None = None
) -> Signals:
    """Even out trials or sessions. Uses no labels.

    With a `prior` covariance it is causal: a trial is normalised by itself and those before it.
    """
    if how == "train":
        return x
    if how == "trial":
        return (x - x.mean(axis=1, keepdims=True)) / _nonzero(x.std(axis=1, keepdims=True))
    normalised = np.empty_like(x)
    for session in np.unique(sessions):
        own = sessions == session
        each = covariances(x[own])
        if prior is None:
            covariance, offset = each.mean(axis=0), x[own].mean(axis=(0, 1), dtype=np.float64)
        else:
            seen = np.arange(1, len(each) + 1)[:, None, None]
            covariance = (PRIOR_TRIALS * prior + each.cumsum(axis=0)) / (PRIOR_TRIALS + seen)
            offset = x[own].mean(axis=1, keepdims=True, dtype=np.float64).cumsum(axis=0) / seen
        if how == "session":
            covariance = covariance * np.eye(x.shape[-1])
        normalised[own] = (x[own] - offset).astype(np.float32) @ _inverse_root(covariance)
    return normalised


def _inverse_root(covariance: NDArray[Any]) -> NDArray[np.float32]:
    """Directions without signal, such as the one an average reference removes, stay at zero."""
    variances, axes = np.linalg.eigh(covariance)
    present = variances > 1e-6 * variances.max(axis=-1, keepdims=True)
    gains = present / np.sqrt(np.where(present, variances, 1))
    return ((axes * gains[..., None, :]) @ axes.swapaxes(-1, -2)).astype(np.float32)


def _nonzero(deviation: NDArray[Any]) -> NDArray[Any]:
    return np.where(deviation > 0, deviation, 1)


@dataclass(frozen=True)
class Scaling:
    """Each channel's mean and standard deviation over the trials that a network was fitted to."""

    mean: tuple[float, ...]
    deviation: tuple[float, ...]

    @staticmethod
    def fit(x: Signals) -> "Scaling":
        means, variances = x.mean(axis=1).astype(np.float64), x.var(axis=1).astype(np.float64)
        deviation = np.sqrt(variances.mean(axis=0) + means.var(axis=0))
        return Scaling(tuple(means.mean(axis=0).tolist()), tuple(_nonzero(deviation).tolist()))

    def apply(self, x: Signals) -> Signals:
        mean, deviation = np.array([self.mean, self.deviation], np.float32)
        return (x - mean) / deviation
