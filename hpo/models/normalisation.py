"""Evening out trials, sessions and channels. Arrays are (n_trials, n_times, n_channels)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpo.data.trials import Trials
from hpo.models.classical.parts.geometry import shrink, typical, whitener
from hpo.models.interface import Normalisation

Signals = NDArray[np.float32]

# A causal estimate starts from the training sessions' covariance, weighted as this many trials.
PRIOR_TRIALS = 4
_SUBJECT_SHRINKAGE = 0.02


def covariances(x: Signals) -> NDArray[np.float64]:
    centred = x - x.mean(axis=1, keepdims=True)
    return (centred.transpose(0, 2, 1) @ centred).astype(np.float64) / x.shape[1]


def normalise(x: Signals, sessions: NDArray[Any], how: Normalisation) -> Signals:
    """Even out trials or sessions. Uses no labels."""
    if how == "train":
        return x
    if how == "trial":
        return (x - x.mean(axis=1, keepdims=True)) / _nonzero(x.std(axis=1, keepdims=True))
    normalised = np.empty_like(x)
    for session in np.unique(sessions):
        in_session = sessions == session
        offset = x[in_session].mean(axis=(0, 1), dtype=np.float64)
        normalised[in_session] = _whitened(
            x[in_session] - offset, covariances(x[in_session]).mean(axis=0), how
        )
    return normalised


def normalise_training(
    x: Signals, trials: Trials, how: Normalisation, channels: Sequence[int] | None = None
) -> Signals:
    """`normalise` for the trials that a model is fitted to, of which it reads these channels."""
    if how != "subjects":
        return normalise(x, trials.sessions, how)
    subjects = [trials.subjects == name for name in np.unique(trials.subjects)]
    if len(subjects) == 1:
        return x
    # The subjects meet at their common covariance, and not at the identity. So the model stays in
    # the recordings' own space, and can be given a new subject's trials as they are.
    used = list(channels or range(x.shape[-1]))
    by_subject = [
        shrink(typical(covariances(x[in_subject][..., used])), _SUBJECT_SHRINKAGE)
        for in_subject in subjects
    ]
    whitening, aligned = whitener(typical(np.array(by_subject)), 0), x.copy()
    for in_subject, covariance in zip(subjects, by_subject, strict=True):
        step = whitener(whitening @ covariance @ whitening, 0)
        matrix = np.eye(x.shape[-1], dtype=np.float32)
        matrix[np.ix_(used, used)] = np.linalg.solve(whitening, step @ whitening)
        aligned[in_subject] = x[in_subject] @ matrix.T
    return aligned


class RunningNormalisation:
    """`normalise`, causally: each trial by itself and those before it, of which only sums are kept.

    `prior` is the training sessions' covariance.
    """

    def __init__(self, how: Normalisation, prior: NDArray[Any]) -> None:
        self._how, self._n_seen = how, 0
        self._covariances, self._offsets = PRIOR_TRIALS * prior, np.zeros(len(prior))

    def __call__(self, x: Signals) -> Signals:
        """The session's next trial, (1, n_times, n_channels)."""
        if self._how in ("train", "trial"):
            return normalise(x, np.zeros(1), self._how)
        self._n_seen += 1
        self._covariances += covariances(x)[0]
        self._offsets += x[0].mean(axis=0, dtype=np.float64)
        covariance = self._covariances / (PRIOR_TRIALS + self._n_seen)
        return _whitened(x - self._offsets / self._n_seen, covariance, self._how)


def _whitened(centred: NDArray[Any], covariance: NDArray[Any], how: Normalisation) -> Signals:
    if how == "session":
        covariance = covariance * np.eye(len(covariance))
    return centred.astype(np.float32) @ _inverse_root(covariance)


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
