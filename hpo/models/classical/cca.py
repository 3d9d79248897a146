"""Canonical correlations of a trial with sines at each stimulus and its harmonics (Lin et al.
2007), in several bands (Chen et al. 2015) and with delayed copies of the channels."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpo.errors import ImpossibleCandidate
from hpo.models.classical.parts.filters import check_delays, filter_bank, with_delays
from hpo.models.classical.parts.geometry import covariance, shrink
from hpo.models.classical.parts.linear import linear_scores
from hpo.models.classical.parts.ssvep import SSVEP
from hpo.models.interface import Array, State

_DELAY = 1 / 128  # seconds


@dataclass(frozen=True)
class Model(SSVEP):
    n_bands: int
    n_delays: int
    shrinkage: float

    def __post_init__(self) -> None:
        super().__post_init__()
        check_delays(self.n_delays, self._lag, self.preprocessor.n_times)
        if self.n_delays > 1 and 2 * self.n_delays * len(self.channels) > self.preprocessor.n_times:
            raise ImpossibleCandidate(
                f"With {self.n_delays} copies of {len(self.channels)} channels, any sine fits "
                f"{self.preprocessor.n_times} samples. Lower n_delays."
            )

    @property
    def _lag(self) -> int:
        return max(1, round(_DELAY * self.sfreq))

    @cached_property
    def _references(self) -> Array:
        """(n_times, n_stimuli × n_harmonics × 2): sines and cosines, each of unit length."""
        waves = self.waves(self.preprocessor.n_times - (self.n_delays - 1) * self._lag)
        rows = np.stack([waves.real, waves.imag], axis=2).reshape(-1, waves.shape[-1])
        return (rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-9)).T

    @property
    def feature_settings(self) -> Hashable:
        return "correlations", self.n_harmonics, self.n_bands, self.n_delays, self.shrinkage

    def features(self, x: Array) -> Array:
        """How much of each harmonic the channels can reproduce, in each band.

        A sum of squared canonical correlations. Band n starts just below the n-th harmonics.
        """
        lowest, nyquist = min(self.stimuli.values()), self.sfreq / 2
        lows = [0.75 * lowest * (n + 1) for n in range(self.n_bands)]
        bank = filter_bank(x, self.sfreq, [(min(low, nyquist / 2), nyquist) for low in lows])
        bank = with_delays(bank, self.n_delays, self._lag).astype(np.float64)
        overlaps = bank @ self._references
        solved = np.linalg.solve(shrink(covariance(bank), self.shrinkage), overlaps)
        shares = np.einsum("nbcr,nbcr->nrb", overlaps, solved) / bank.shape[-1]
        shares = shares.reshape(len(x), *self.harmonics.shape, 2, -1).sum(axis=3)
        return np.sqrt(shares.clip(0)).reshape(len(x), len(self.stimuli), -1)

    def fit(self, features: Array, labels: Array) -> State:
        return self.fit_evidence(features, labels)

    def scores(self, state: State, features: Array) -> Array:
        return linear_scores(state, features.reshape(len(features), -1))
