"""Spatial filters that are learnt to raise each harmonic above the noise around it, as in RESS
(Cohen and Gulbinaite 2017). The flicker may have any phase at the cue."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpo.models.classical.parts.filters import filter_bank
from hpo.models.classical.parts.geometry import covariance, shrink, strongest_filters
from hpo.models.classical.parts.linear import linear_scores
from hpo.models.classical.parts.ssvep import SSVEP
from hpo.models.interface import Array, State


@dataclass(frozen=True)
class Model(SSVEP):
    n_components: int
    bandwidth: float
    shrinkage: float
    sharing: float

    @cached_property
    def _waves(self) -> Array:
        n_times = self.preprocessor.n_times
        return self.waves(n_times).reshape(-1, n_times).T / n_times

    @property
    def feature_settings(self) -> Hashable:
        return "harmonics", self.n_harmonics, self.bandwidth

    def features(self, x: Array) -> Array:
        """For each harmonic, the covariance around it, with the two parts of its Fourier
        coefficient as further columns: (n_trials, n_stimuli, n_harmonics, n_channels, …)."""
        x = x - x.mean(axis=-1, keepdims=True)
        x /= x.std(axis=(1, 2), keepdims=True) + 1e-30
        centres, half = (
            np.nan_to_num(self.harmonics.ravel(), nan=self.sfreq / 4),
            self.bandwidth / 2,
        )
        bands = [(max(centre - half, centre / 2), centre + half) for centre in centres]
        noise = np.stack([covariance(filter_bank(x, self.sfreq, [b])[:, 0]) for b in bands], axis=1)
        lines = (x @ self._waves).swapaxes(1, 2)[..., None]
        joined = np.concatenate([noise, lines.real, lines.imag], axis=-1, dtype=np.float32)
        return joined.reshape(len(x), *self.harmonics.shape, *joined.shape[2:])

    def fit(self, features: Array, labels: Array) -> State:
        signals, noises = [], []
        for index, label in enumerate(self.stimuli):
            signals.append(covariance(features[labels == label, index, ..., -2:]).mean(axis=0))
            noises.append(features[labels != label, index, ..., :-2].mean(axis=0, dtype=np.float64))
        signal = (1 - self.sharing) * np.array(signals) + self.sharing * np.mean(signals, axis=0)
        noise = shrink(np.array(noises), self.shrinkage) + 1e-12 * np.eye(signal.shape[-1])
        by_stimulus = []
        for stimulus_signal, stimulus_noise in zip(signal, noise, strict=True):
            harmonics = zip(stimulus_signal, stimulus_noise, strict=True)
            by_stimulus.append([strongest_filters(*pair, self.n_components) for pair in harmonics])
        filters: Array = np.array(by_stimulus)
        return {"filters": filters} | self.fit_evidence(_ratios(features, filters), labels)

    def scores(self, state: State, features: Array) -> Array:
        return linear_scores(state, _ratios(features, state["filters"]).reshape(len(features), -1))


def _ratios(features: Array, filters: Array) -> Array:
    """Each filter's amplitude at its harmonic, over that around it."""
    filtered = filters @ features
    noise = np.einsum("...fc,...fc->...f", filtered[..., :-2], filters)
    ratios = np.sqrt((filtered[..., -2:] ** 2).sum(axis=-1) / noise.clip(1e-9))
    return ratios.reshape(*ratios.shape[:2], -1)
