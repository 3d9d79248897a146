"""What the models of rhythms share: covariances in each band and part of a trial."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hpo.errors import ImpossibleCandidate
from hpo.models.classical.parts.base import Classical
from hpo.models.classical.parts.filters import band_spectra, filter_bank, split_band
from hpo.models.classical.parts.geometry import covariance, shrink
from hpo.models.classical.parts.linear import fit_ridge, linear_scores
from hpo.models.interface import Array, State
from hpo.models.preprocessor import chunks

SHRINKAGE = 0.002
_SHORTEST_PART = 0.25  # seconds
# A rhythm's change within a trial is noisier than its mean over the trial, so it counts for less.
_WEIGHT_OF_CHANGE = 0.6


@dataclass(frozen=True)
class Rhythm(Classical):
    """Covariances → spatial filters → vectors → ridge. A subclass defines the middle two."""

    n_parts: int
    overall_power: float
    focus: float
    penalty: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n_parts > max(1, self.preprocessor.n_times / self.sfreq / _SHORTEST_PART):
            raise ImpossibleCandidate(
                f"{self.n_parts} parts of the trial would be shorter than {_SHORTEST_PART} s each. "
                "Lower n_parts."
            )

    def filters(self, covariances: Array, labels: Array) -> Array:
        """(n_bands, n_filters, n_channels), from (n_trials, n_bands, n_channels, n_channels)."""
        raise NotImplementedError

    def vectors(self, covariances: Array, filters: Array) -> Array:
        """(n_trials, n_parts, n_bands, n_values), from the features."""
        raise NotImplementedError

    def band_covariances(self, x: Array, n_bands: int) -> Array:
        bands = split_band(self.preprocessor, n_bands)
        in_bands = band_spectra if self.n_parts == 1 else filter_bank
        return self.part_covariances(in_bands(x, self.sfreq, bands))

    def part_covariances(self, bank: Array) -> Array:
        """(n_trials, n_parts, n_bands, n_channels, n_channels)."""
        length, n_longer = divmod(bank.shape[-1], self.n_parts)
        edges = [part * length + min(part, n_longer) for part in range(self.n_parts + 1)]
        by_part = [covariance(bank[:, None, ..., begin:end]) for begin, end in pairwise(edges)]
        # Shrunk by more than single precision can round away, so that each stays positive.
        return np.concatenate([shrink(part, 1e-4).astype(np.float32) for part in by_part], axis=1)

    def fit(self, features: Array, labels: Array) -> State:
        filters = self.filters(features.mean(axis=1, dtype=np.float64), labels)
        vectors = np.concatenate(
            [self._vectors(features[some], filters) for some in chunks(features)]
        )
        return {"filters": filters} | fit_ridge(vectors, labels, self.penalty, self.focus)

    def scores(self, state: State, features: Array) -> Array:
        return linear_scores(state, self._vectors(features, state["filters"]))

    def _vectors(self, features: Array, filters: Array) -> Array:
        vectors = self.vectors(features, filters)
        if self.n_parts > 1:
            mean = vectors.sum(axis=1, keepdims=True) / self.n_parts
            vectors = mean + _WEIGHT_OF_CHANGE * (vectors - mean)
        return vectors.reshape(len(vectors), -1)
