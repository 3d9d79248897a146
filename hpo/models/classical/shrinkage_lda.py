"""Shrinkage LDA on a trial's amplitudes (Blankertz et al. 2011)."""

from dataclasses import dataclass

from hpo.models.classical.parts.evoked import Evoked
from hpo.models.classical.parts.linear import fit_ridge, linear_scores
from hpo.models.interface import Array, State


@dataclass(frozen=True)
class Model(Evoked):
    focus: float
    penalty: float

    def fit_clean(self, x: Array, labels: Array) -> State:
        return fit_ridge(x.reshape(len(x), -1), labels, self.penalty, self.focus)

    def clean_scores(self, state: State, x: Array) -> Array:
        return linear_scores(state, x.reshape(len(x), -1))
