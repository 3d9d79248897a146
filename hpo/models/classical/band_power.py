"""The log power of each channel in each band, after whitening has sharpened the channels much as a
surface Laplacian would."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from hpo.models.classical.parts.geometry import FLOOR, typical, whitener
from hpo.models.classical.parts.rhythm import Rhythm
from hpo.models.interface import Array


@dataclass(frozen=True)
class Model(Rhythm):
    n_bands: int
    shrinkage: float

    @property
    def feature_settings(self) -> Hashable:
        return "band covariances", self.n_bands, self.n_parts

    def features(self, x: Array) -> Array:
        return self.band_covariances(x, self.n_bands)

    def filters(self, covariances: Array, labels: Array) -> Array:
        return whitener(typical(covariances), self.shrinkage)

    def vectors(self, covariances: Array, filters: Array) -> Array:
        filters = filters.astype(covariances.dtype)
        powers = np.einsum("...fc,...fc->...f", filters @ covariances, filters).astype(np.float64)
        logs = np.log(powers.clip(0) + FLOOR)
        return logs - (1 - self.overall_power) * logs.mean(axis=-1, keepdims=True)
