"""A trial's correlation with each class's mean, in several bands, for flicker or codes that are
locked to the cue.

The spatial filters are those of task-related component analysis (Nakanishi et al. 2018), shared by
the classes and given delayed copies of the channels as in TDCA (Liu et al. 2021).
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from hpo.models.classical.parts.base import Classical
from hpo.models.classical.parts.filters import check_delays, filter_bank, with_delays
from hpo.models.classical.parts.geometry import covariance, shrink, strongest_filters
from hpo.models.classical.parts.linear import class_means
from hpo.models.interface import Array, State
from hpo.models.preprocessor import chunks

_LOWEST = 8.0  # Hz, where the study names no frequencies
_HARMONICS_KEPT = 5
_VALUES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Model(Classical):
    n_bands: int
    n_delays: int
    n_components: int
    shrinkage: float

    def __post_init__(self) -> None:
        super().__post_init__()
        check_delays(self.n_delays, 1, self.preprocessor.n_times)

    @property
    def feature_settings(self) -> Hashable:
        return "filter bank", self.n_bands

    def features(self, x: Array) -> Array:
        lowest = min(filter(None, self.shape.frequencies), default=_LOWEST)
        nyquist = self.sfreq / 2
        lows = [min(lowest * (n + 0.75), nyquist / 2) for n in range(self.n_bands)]
        bank = filter_bank(x, self.sfreq, [(low, nyquist) for low in lows])
        return bank / (bank.std(axis=(2, 3), keepdims=True) + 1e-30)

    def fit(self, features: Array, labels: Array) -> State:
        means = with_delays(class_means(features, labels), self.n_delays, 1).astype(np.float64)
        centre = means.mean(axis=0)
        responses = self._denoised(means - centre)
        batches = (features[some] for some in chunks(features, _VALUES_AT_ONCE))
        total = sum(
            len(batch) * covariance(np.concatenate(with_delays(batch, self.n_delays, 1), axis=-1))
            for batch in batches
        )
        noise = shrink(np.divide(total, len(features)), self.shrinkage)
        pairs = zip(covariance(responses).mean(axis=0), noise, strict=True)
        filters = np.array([strongest_filters(*pair, self.n_components) for pair in pairs])
        templates = filters @ responses
        # A component counts by how much of it repeats from trial to trial.
        strength = (templates**2).mean(axis=(0, 3), keepdims=True)
        templates *= np.sqrt(strength / (strength.max() or 1))
        return {"filters": filters, "centre": filters @ centre, "templates": templates}

    def scores(self, state: State, features: Array) -> Array:
        sources = state["filters"] @ with_delays(features, self.n_delays, 1) - state["centre"]
        sources = sources.reshape(len(sources), -1)
        templates = state["templates"].reshape(len(state["templates"]), -1)
        lengths = np.outer(np.linalg.norm(sources, axis=1), np.linalg.norm(templates, axis=1))
        return 10 * sources @ templates.T / (lengths + 1e-30)

    def _denoised(self, responses: Array) -> Array:
        """Where a class's frequency is known, what lies between its harmonics counts for less."""
        times = np.arange(responses.shape[-1]) / self.sfreq
        for response, hertz in zip(responses, self.shape.frequencies, strict=False):
            harmonics = (hertz or self.sfreq) * np.arange(1, _HARMONICS_KEPT + 1)
            phases = 2 * np.pi * np.outer(times, harmonics[harmonics < self.sfreq / 2])
            if phases.size:
                basis = np.linalg.qr(np.hstack([np.sin(phases), np.cos(phases)]))[0]
                response[:] = 0.3 * response + 0.7 * response @ basis @ basis.T
        return responses
