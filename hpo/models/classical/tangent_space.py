"""The tangent space of one band's covariances (Barachant et al. 2012), with delayed copies of the
channels (Carrara and Papadopoulo 2024)."""

from collections.abc import Hashable
from dataclasses import dataclass

from hpo.errors import ImpossibleCandidate
from hpo.models.classical.parts.filters import check_delays, with_delays
from hpo.models.classical.parts.geometry import project, tangent_vectors, typical, whitener
from hpo.models.classical.parts.rhythm import SHRINKAGE, Rhythm
from hpo.models.interface import Array

_DELAY = 0.02  # seconds
_MOST_SIGNALS = 256
_MOST_COMPONENTS = 64


@dataclass(frozen=True)
class Model(Rhythm):
    n_delays: int
    own_power: float

    def __post_init__(self) -> None:
        super().__post_init__()
        check_delays(self.n_delays, self._lag, self.preprocessor.n_times)
        if self.n_delays > 1 and self.n_delays * len(self.channels) > _MOST_SIGNALS:
            raise ImpossibleCandidate(
                f"{self.n_delays} copies of {len(self.channels)} channels are over "
                f"{_MOST_SIGNALS} signals. Lower n_delays."
            )

    @property
    def _lag(self) -> int:
        return max(1, round(_DELAY * self.sfreq))

    @property
    def feature_settings(self) -> Hashable:
        return "delayed covariances", self.n_delays, self.n_parts

    def features(self, x: Array) -> Array:
        x = x - x.mean(axis=-1, keepdims=True)
        return self.part_covariances(with_delays(x, self.n_delays, self._lag)[:, None])

    def filters(self, covariances: Array, labels: Array) -> Array:
        return whitener(typical(covariances), SHRINKAGE, _MOST_COMPONENTS)

    def vectors(self, covariances: Array, filters: Array) -> Array:
        # Where only the strongest components are kept, none is a copy of another.
        n_channels = len(self.channels) if filters.shape[-2] == filters.shape[-1] else None
        return tangent_vectors(
            project(covariances, filters),
            n_channels=n_channels,
            within=self.own_power,
            overall=self.overall_power,
        )
