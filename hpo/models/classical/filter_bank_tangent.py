"""The tangent space of the covariances in each of several bands."""

from collections.abc import Hashable
from dataclasses import dataclass

from hpo.models.classical.parts.geometry import project, tangent_vectors, typical, whitener
from hpo.models.classical.parts.rhythm import SHRINKAGE, Rhythm
from hpo.models.interface import Array

_MOST_COMPONENTS = 32


@dataclass(frozen=True)
class Model(Rhythm):
    n_bands: int
    own_power: float

    @property
    def feature_settings(self) -> Hashable:
        return "band covariances", self.n_bands, self.n_parts

    def features(self, x: Array) -> Array:
        return self.band_covariances(x, self.n_bands)

    def filters(self, covariances: Array, labels: Array) -> Array:
        return whitener(typical(covariances), SHRINKAGE, _MOST_COMPONENTS)

    def vectors(self, covariances: Array, filters: Array) -> Array:
        whitened = project(covariances, filters)
        return tangent_vectors(whitened, within=self.own_power, overall=self.overall_power)
