"""A user's own scikit-learn classifier of trials, (n_trials, n_channels, n_times)."""

import pickle
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import cloudpickle
import numpy as np
from sklearn.base import clone

from hpo.models.classical.parts.base import Classical
from hpo.models.interface import Array, State
from hpo.study.catalogue import Library, Tags

# Packages whose classes show that a classifier has a network inside it.
_WRAPPERS: dict[str, Library] = {
    "skorch": "torch",
    "torch": "torch",
    "scikeras": "tensorflow",
    "keras": "tensorflow",
}


@dataclass(frozen=True)
class UserPipeline(Classical):
    """Its state is a pickle, which is why a decoder that holds one loads only with `allow_code`."""

    classifier: Any = field(compare=False)

    @property
    def tags(self) -> Tags:
        return Tags(library=_wrapped_library(self.classifier), needs_seed=True, keeps_trials=True)

    def seeded(self, seed: int) -> "UserPipeline":
        """Each `random_state` that the user left open gets the fit's seed."""
        settings = self.classifier.get_params()
        unseeded = [n for n in settings if n.endswith("random_state") and settings[n] is None]
        seeded = clone(self.classifier).set_params(**dict.fromkeys(unseeded, seed))
        return replace(self, classifier=seeded)

    def count_parameters(self, state: State) -> None:
        """A pickle's size says nothing of them."""

    def array_shapes(self, state: State) -> dict[str, tuple[int, ...]]:
        return {}

    def features(self, x: Array) -> Array:
        return x.astype(np.float32)

    def fit(self, features: Array, labels: Array) -> State:
        classifier = clone(self.classifier)
        classifier.fit(features.astype(np.float64), labels)
        return {"pickle": np.frombuffer(cloudpickle.dumps(classifier), np.uint8)}

    def scores(self, state: State, features: Array) -> Array:
        classifier, x = _unpickled(state["pickle"].tobytes()), features.astype(np.float64)
        if hasattr(classifier, "predict_proba"):
            return np.log(classifier.predict_proba(x).clip(1e-12))
        if hasattr(classifier, "decision_function"):
            scores = classifier.decision_function(x)
            return scores if scores.ndim == 2 else np.outer(scores, [-0.5, 0.5])
        return 2.0 * np.eye(self.shape.n_classes)[classifier.predict(x)]


def _wrapped_library(classifier: Any) -> Library | None:
    """A step such as skorch's `NeuralNetClassifier` may train on a GPU, as a network does."""
    for part in (classifier, *classifier.get_params(deep=True).values()):
        for ancestor in type(part).__mro__:
            package = ancestor.__module__.partition(".")[0]
            if package in _WRAPPERS:
                return _WRAPPERS[package]
    return None


_unpickled = lru_cache(8)(pickle.loads)
