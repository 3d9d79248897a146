"""A support vector machine with an RBF kernel, on band powers and slow amplitudes."""

from dataclasses import dataclass

import numpy as np
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVC

from hpo.models.classical.parts.summary import Summary
from hpo.models.interface import Array, State


@dataclass(frozen=True)
class Model(Summary):
    penalty: float

    def fit_scaled(self, x: Array, labels: Array) -> State:
        """Each class against the rest, kept as arrays so that a decoder holds no pickle."""
        n_classes = self.shape.n_classes
        coefficients, intercepts = np.zeros((len(x), n_classes)), np.zeros(n_classes)
        for label in range(n_classes):
            svm = SVC(C=1 / self.penalty, gamma="auto", class_weight="balanced")
            svm.fit(x, labels == label)
            coefficients[svm.support_, label] = svm.dual_coef_[0]
            intercepts[label] = svm.intercept_[0]
        used = coefficients.any(axis=1)
        return {"vectors": x[used], "coefficients": coefficients[used], "intercepts": intercepts}

    def scaled_scores(self, state: State, x: Array) -> Array:
        return rbf_kernel(x, state["vectors"]) @ state["coefficients"] + state["intercepts"]
