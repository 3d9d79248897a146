"""From trials to a network's input: a candidate's band and span, then scaling.

Arrays here have the shape (n_trials, n_times, n_channels).
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, sosfiltfilt

from hpo.models.blueprint import Blueprint

Signals = NDArray[np.float32]
# What is evened out before the training set's scaling: nothing, each trial's or each session's
# channel variances, or each session's covariance (Euclidean alignment).
Levelling = Literal["train", "trial", "session", "align"]

# A causal estimate starts from the training sessions' covariance, weighted as this many trials.
PRIOR_TRIALS = 4


def select(signals: NDArray[Any], blueprint: Blueprint) -> Signals:
    """Filter and cut (n_trials, n_channels, n_times), each trial by itself."""
    return cut_span(filter_band(signals, blueprint), blueprint)


def filter_band(signals: NDArray[Any], blueprint: Blueprint) -> NDArray[Any]:
    if not any(blueprint.band):
        return signals
    padding = min(signals.shape[-1] - 1, round(blueprint.sfreq / 2))
    return sosfiltfilt(_butterworth(*blueprint.band, blueprint.sfreq), signals, padlen=padding)


def cut_span(signals: NDArray[Any], blueprint: Blueprint) -> Signals:
    cut = signals[:, :, slice(*blueprint.span)].transpose(0, 2, 1)
    return np.ascontiguousarray(cut, np.float32)


@lru_cache(64)
def _butterworth(low: float | None, high: float | None, sfreq: float) -> NDArray[Any]:
    kind = "bandpass" if low and high else "highpass" if low else "lowpass"
    return butter(4, (low, high) if low and high else low or high, kind, fs=sfreq, output="sos")


def covariances(x: Signals) -> NDArray[np.float64]:
    centred = x - x.mean(axis=1, keepdims=True)
    return (centred.transpose(0, 2, 1) @ centred).astype(np.float64) / x.shape[1]


def level(
    x: Signals, sessions: NDArray[Any], how: Levelling, prior: NDArray[Any] | None = None
) -> Signals:
    """Even out trials or sessions. Uses no labels.

    With a `prior` covariance it is causal: a trial is levelled by itself and those before it.
    """
    if how == "train":
        return x
    if how == "trial":
        return (x - x.mean(axis=1, keepdims=True)) / _nonzero(x.std(axis=1, keepdims=True))
    levelled = np.empty_like(x)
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
        levelled[own] = (x[own] - offset).astype(np.float32) @ _inverse_root(covariance)
    return levelled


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
