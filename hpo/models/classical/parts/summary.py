"""What the general-purpose classifiers share: a trial as its band powers and slow amplitudes."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from hpo.models.classical.parts.base import Classical
from hpo.models.classical.parts.filters import filter_bank, split_band
from hpo.models.interface import Array, State

_N_BINS = 10
_BY_TRIAL = ("vectors", "labels", "coefficients")  # a row for each training trial that is kept


@dataclass(frozen=True)
class Summary(Classical):
    """A subclass defines `fit_scaled` and `scaled_scores`, which see standardised features."""

    n_bands: int

    def fit_scaled(self, x: Array, labels: Array) -> State:
        raise NotImplementedError

    def scaled_scores(self, state: State, x: Array) -> Array:
        raise NotImplementedError

    @property
    def feature_settings(self) -> Hashable:
        return "powers and amplitudes", self.n_bands

    def array_shapes(self, state: State) -> dict[str, tuple[int, ...]]:
        shapes, n_kept = super().array_shapes(state), np.shape(state.get("vectors", ()))[:1]
        return shapes | {name: n_kept + shapes[name][1:] for name in _BY_TRIAL if name in shapes}

    def features(self, x: Array) -> Array:
        bank = filter_bank(x, self.sfreq, split_band(self.preprocessor, self.n_bands))
        powers = bank.var(axis=-1, dtype=np.float64).reshape(len(x), -1)
        # Without the floor, a flat channel would lie infinitely far from all others.
        logs = np.log(powers + 1e-4 * powers.mean(axis=1, keepdims=True) + 1e-30)
        bins = np.array_split(x, min(_N_BINS, x.shape[-1]), axis=-1)
        return np.hstack([logs, *(samples.mean(axis=-1) for samples in bins)])

    def fit(self, features: Array, labels: Array) -> State:
        mean, deviation = features.mean(axis=0), features.std(axis=0)
        state = {"mean": mean, "deviation": np.where(deviation > 0, deviation, 1)}
        return state | self.fit_scaled((features - mean) / state["deviation"], labels)

    def scores(self, state: State, features: Array) -> Array:
        return self.scaled_scores(state, (features - state["mean"]) / state["deviation"])
