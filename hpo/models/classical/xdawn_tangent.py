"""The covariance of a trial with the classes' xDAWN-filtered responses (Rivet et al. 2009), in the
tangent space (Barachant and Congedo 2014)."""

from dataclasses import dataclass

import numpy as np

from hpo.models.classical.parts.evoked import Evoked
from hpo.models.classical.parts.geometry import (
    covariance,
    project,
    shrink,
    strongest_filters,
    tangent_vectors,
    whitener,
)
from hpo.models.classical.parts.linear import class_means, fit_ridge, linear_scores
from hpo.models.interface import Array, State

_SHRINKAGE = 0.01
_MOST_PROTOTYPES = 24


@dataclass(frozen=True)
class Model(Evoked):
    n_components: int
    focus: float
    penalty: float

    def fit_clean(self, x: Array, labels: Array) -> State:
        means = class_means(x, labels)
        responses = means - means.mean(axis=0)
        noise = shrink(covariance(x).mean(axis=0), _SHRINKAGE)
        filters = strongest_filters(covariance(responses).mean(axis=0), noise, self.n_components)
        # The responses sum to zero, so a basis of their time courses says the same in fewer rows.
        courses = np.linalg.svd(np.vstack(list(filters @ responses)), full_matrices=False)[2]
        n_prototypes = min(len(filters) * (len(means) - 1), _MOST_PROTOTYPES)
        state = {"filters": filters, "prototypes": courses[:n_prototypes] * x.shape[-1] ** 0.5}
        state["whitener"] = whitener(_covariances(state, x).mean(axis=0), _SHRINKAGE)
        return state | fit_ridge(_vectors(state, x), labels, self.penalty, self.focus)

    def clean_scores(self, state: State, x: Array) -> Array:
        return linear_scores(state, _vectors(state, x))


def _covariances(state: State, x: Array) -> Array:
    prototypes = np.broadcast_to(state["prototypes"], (len(x), *state["prototypes"].shape))
    return shrink(covariance(np.concatenate([prototypes, state["filters"] @ x], 1)), _SHRINKAGE)


def _vectors(state: State, x: Array) -> Array:
    return tangent_vectors(project(_covariances(state, x), state["whitener"]))
