"""The nearest √n of n training trials, by their band powers and slow amplitudes."""

from dataclasses import dataclass

import numpy as np
from sklearn.neighbors import NearestNeighbors

from hpo.models.classical.parts.summary import Summary
from hpo.models.interface import Array, State


@dataclass(frozen=True)
class Model(Summary):
    def fit_scaled(self, x: Array, labels: Array) -> State:
        return {"vectors": x, "labels": labels}

    def scaled_scores(self, state: State, x: Array) -> Array:
        labels, n_classes = state["labels"], self.shape.n_classes
        n_neighbours = min(round(len(labels) ** 0.5), len(labels) // n_classes)
        nearest = NearestNeighbors(n_neighbors=n_neighbours).fit(state["vectors"]).kneighbors(x)[1]
        # A rare class's vote counts for more, so that each class weighs the same.
        votes = np.eye(n_classes)[labels] * len(labels) / n_classes / np.bincount(labels)
        return np.log(votes[nearest].sum(axis=1) + 0.5)
