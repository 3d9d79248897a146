"""The tangent space of the covariances in a narrow band at each stimulus and harmonic (Kalunga et
al. 2016)."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from hpo.models.classical.parts.filters import filter_bank
from hpo.models.classical.parts.geometry import (
    covariance,
    project,
    shrink,
    tangent_vectors,
    typical,
    whitener,
)
from hpo.models.classical.parts.linear import fit_ridge, linear_scores
from hpo.models.classical.parts.ssvep import SSVEP
from hpo.models.interface import Array, State

_SHRINKAGE = 0.01
_MOST_COMPONENTS = 16


@dataclass(frozen=True)
class Model(SSVEP):
    bandwidth: float
    focus: float
    penalty: float

    @property
    def feature_settings(self) -> Hashable:
        return "narrow bands", self.n_harmonics, self.bandwidth

    def features(self, x: Array) -> Array:
        # A trial cannot tell frequencies apart that are closer than the inverse of its length.
        half = max(self.bandwidth, 1.5 * self.sfreq / self.preprocessor.n_times) / 2
        centres = np.unique(self.harmonics[~np.isnan(self.harmonics)])
        bands = [(max(centre - half, centre / 2), centre + half) for centre in centres]
        by_band = [covariance(filter_bank(x, self.sfreq, [band])[:, 0]) for band in bands]
        return shrink(np.stack(by_band, axis=1), _SHRINKAGE).astype(np.float32)

    def fit(self, features: Array, labels: Array) -> State:
        filters = whitener(typical(features.astype(np.float64)), 1e-6, _MOST_COMPONENTS)
        vectors = _vectors(features, filters)
        return {"filters": filters} | fit_ridge(vectors, labels, self.penalty, self.focus)

    def scores(self, state: State, features: Array) -> Array:
        return linear_scores(state, _vectors(features, state["filters"]))


def _vectors(features: Array, filters: Array) -> Array:
    return tangent_vectors(project(features, filters)).reshape(len(features), -1)
