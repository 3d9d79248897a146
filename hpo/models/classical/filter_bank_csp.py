"""Common spatial patterns in each of several bands (Ang et al. 2008), and the tangent space of
what they let through."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from hpo.models.classical.parts.geometry import (
    mean_power,
    project,
    tangent_vectors,
    typical,
    whitener,
)
from hpo.models.classical.parts.linear import class_means
from hpo.models.classical.parts.rhythm import Rhythm
from hpo.models.interface import Array


@dataclass(frozen=True)
class Model(Rhythm):
    n_bands: int
    n_components: int
    shrinkage: float

    @property
    def feature_settings(self) -> Hashable:
        return "band covariances", self.n_bands, self.n_parts

    def features(self, x: Array) -> Array:
        return self.band_covariances(x, self.n_bands)

    def filters(self, covariances: Array, labels: Array) -> Array:
        """The directions in which the classes' whitened covariances differ most.

        For two classes these are the usual CSP. pyRiemann's CSP for more ranks filters by an
        approximation that puts very strong ones last.
        """
        whitening = whitener(typical(covariances), self.shrinkage)
        whitened = project(covariances, whitening)
        means = class_means(whitened / mean_power(whitened), labels)
        differences = means - means.mean(axis=0)
        axes = np.linalg.eigh((differences @ differences).sum(axis=0))[1]
        return axes[..., -self.n_components :].swapaxes(-1, -2) @ whitening

    def vectors(self, covariances: Array, filters: Array) -> Array:
        return tangent_vectors(project(covariances, filters), overall=self.overall_power)
