"""What the models of evoked responses share: slow amplitudes, with artefacts held in check."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from hpo.data.trials.thinning import thinned
from hpo.models.classical.parts.base import Classical
from hpo.models.classical.parts.geometry import covariance, whitener
from hpo.models.interface import Array, State
from hpo.models.preprocessor import resample

_SAMPLES_A_CYCLE = 2.5
_MAD_TO_DEVIATION = 1.4826
_TRIALS_FOR_STATISTICS = 500
_SAMPLES_FOR_MEDIANS = 2000


@dataclass(frozen=True)
class Evoked(Classical):
    """A subclass defines `fit_clean` and `clean_scores`, which see the trials without artefacts."""

    clip: float
    damping: float

    def fit_clean(self, x: Array, labels: Array) -> State:
        raise NotImplementedError

    def clean_scores(self, state: State, x: Array) -> Array:
        raise NotImplementedError

    @property
    def n_samples(self) -> int:
        """As few as hold the band."""
        n_times, high = self.preprocessor.n_times, self.preprocessor.band[1] or self.sfreq
        return min(n_times, max(4, round(n_times * _SAMPLES_A_CYCLE * high / self.sfreq)))

    @property
    def rate(self) -> float:
        return self.sfreq * self.n_samples / self.preprocessor.n_times

    @property
    def feature_settings(self) -> Hashable:
        return "amplitudes"

    def features(self, x: Array) -> Array:
        return resample(x, self.n_samples).astype(np.float32)

    def fit(self, features: Array, labels: Array) -> State:
        some = features[thinned(labels, _TRIALS_FOR_STATISTICS)]
        samples = some.transpose(1, 0, 2).reshape(some.shape[1], -1)
        stride = 1 + samples.shape[1] // _SAMPLES_FOR_MEDIANS
        while math.gcd(stride, some.shape[2]) > 1:  # or only some times of a trial would count
            stride += 1
        samples = samples[:, ::stride].astype(np.float64)
        median = np.median(samples, axis=1, keepdims=True)
        deviation = _MAD_TO_DEVIATION * np.median(abs(samples - median), axis=1, keepdims=True)
        # A channel that is mostly flat has no robust deviation.
        deviation = np.where(deviation > 0, deviation, samples.std(axis=1, keepdims=True))
        state = {"median": median, "deviation": np.where(deviation > 0, deviation, 1)}
        covariances = covariance(self._clipped(state, some))
        whitening = whitener(covariances.mean(axis=0), 0.05)
        usual = np.median(np.tensordot(covariances, whitening.T @ whitening))
        state["loudness"] = whitening.T @ whitening / (usual or 1)
        return state | self.fit_clean(self._cleaned(state, features), labels)

    def scores(self, state: State, features: Array) -> Array:
        return self.clean_scores(state, self._cleaned(state, features))

    def _clipped(self, state: State, x: Array) -> Array:
        x = x - state["median"].astype(x.dtype)
        x /= state["deviation"].astype(x.dtype)
        return x.clip(-self.clip, self.clip, out=x)

    def _cleaned(self, state: State, features: Array) -> Array:
        """A noisy trial is turned down, so it teaches less and is decided with less confidence."""
        x = self._clipped(state, features)
        loudness = np.einsum("nct,nct->n", state["loudness"].astype(x.dtype) @ x, x) / x.shape[-1]
        x *= loudness.clip(0.1)[:, None, None] ** (-self.damping / 2)
        return x
