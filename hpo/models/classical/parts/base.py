"""The three steps that a classical model defines, and how they make a `Model`."""

import math
import re
import time
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hpo.data.recording.channels import channel_key
from hpo.data.trials.derived import derived
from hpo.errors import ImpossibleCandidate
from hpo.models.interface import Array, Cost, Fit, Shape, State, TooLarge, TrainingSet
from hpo.models.normalisation import normalise_training
from hpo.models.preprocessor import Preprocessor, chunks, preprocessed
from hpo.study import catalogue
from hpo.study.catalogue import Tags

MOST_FEATURE_BYTES = 1_000_000_000
_FEWEST_SAMPLES = 4
_REGIONS = {
    "motor": re.compile(r"(fc|c|cp|fcc|ccp)([1-6]h?|z)"),
    "posterior": re.compile(r"(p|po|o|i|ppo|poo|oi)(\d+h?|z)"),
}
# On a sparser cap, the other channels are needed to cancel noise.
_FEWEST_IN_REGION = 8


@dataclass(frozen=True)
class Classical:
    """A subclass adds its hyperparameters as fields, and defines the three steps."""

    shape: Shape
    preprocessor: Preprocessor
    channels: tuple[int, ...]

    def __post_init__(self) -> None:
        if self.preprocessor.n_times < _FEWEST_SAMPLES:
            raise ImpossibleCandidate(
                f"Only {self.preprocessor.n_times} samples of a trial are left. "
                "Lengthen data.trial."
            )

    def features(self, x: Array) -> Array:
        """From float32 (n_trials, n_channels, n_times). Each trial's depend on that trial alone."""
        raise NotImplementedError

    def fit(self, features: Array, labels: Array) -> State:
        """Every class weighs the same, and every class is among the labels."""
        raise NotImplementedError

    def scores(self, state: State, features: Array) -> Array:
        """(n_trials, n_classes), roughly logarithms of odds. The search calibrates them."""
        raise NotImplementedError

    @property
    def tags(self) -> Tags:
        """A built-in model is named after its file."""
        return catalogue.tags(type(self).__module__.rpartition(".")[2])

    @property
    def sfreq(self) -> float:
        return self.preprocessor.sfreq

    @property
    def feature_settings(self) -> Hashable:
        """All that `features` reads of the model, besides its preprocessor and channels.

        Candidates, and members of a decoder, that agree in this share their features. With None,
        a model shares nothing.
        """
        return None

    def count_parameters(self, state: State) -> int | None:
        return sum(array.size for array in state.values())

    def seeded(self, seed: int) -> "Classical":
        """The model for one fit. Only one that draws random numbers differs."""
        return self

    def learner(
        self, training: TrainingSet, seed: int = 0, max_parameters: int | None = None
    ) -> "_Learner":
        return _Learner(self, training, max_parameters)

    def predictor(self, state: State) -> "_Predictor":
        return _Predictor(self, state)

    def array_shapes(self, state: State) -> dict[str, tuple[int, ...]]:
        """Those of a fit to noise. A prediction would not show an array that broadcasts."""
        labels = np.arange(self.shape.n_classes).repeat(2)
        size = len(labels), self.preprocessor.n_times, self.shape.n_channels
        noise = np.random.default_rng(0).standard_normal(size, np.float32)
        return {name: array.shape for name, array in self.fit(self.extract(noise), labels).items()}

    def explain(self, state: State, training: TrainingSet) -> dict[str, Any]:
        return {}

    def time_fit(self, training: TrainingSet, max_parameters: int | None = None) -> Cost:
        began, n_timed = time.perf_counter(), len(training.trials)
        learner, ready = self.learner(training, 0, max_parameters), time.perf_counter()
        learner.fit(np.arange(n_timed), 0)
        setup, fit = (ready - began) / n_timed, (time.perf_counter() - ready) / n_timed
        return Cost(lambda n_trials: setup * n_trials, lambda n_trials: fit * n_trials)

    def extract(self, x: Array) -> Array:
        """The features of selected trials, (n_trials, n_times, n_channels)."""
        rows = slice(None) if len(self.channels) == x.shape[-1] else list(self.channels)
        parts = (x[some].transpose(0, 2, 1)[:, rows] for some in chunks(x))
        return np.concatenate([self.features(np.ascontiguousarray(part)) for part in parts])

    def probabilities(self, state: State, features: Array) -> Array:
        """A trial is one crop."""
        scores = np.concatenate([self.scores(state, features[some]) for some in chunks(features)])
        odds = np.exp(scores - scores.max(axis=1, keepdims=True))
        return (odds / odds.sum(axis=1, keepdims=True))[:, None]


class _Learner:
    def __init__(self, model: Classical, training: TrainingSet, max_parameters: int | None) -> None:
        self._max_parameters = max_parameters
        self._model, self._labels = model, training.trials.labels
        self._features = _shared_features(model, training)
        self.n_parameters: int | None = 0

    def fit(self, which: Array, seed: int) -> Fit:
        state = self._model.seeded(seed).fit(self._features[which], self._labels[which])
        self.n_parameters = self._model.count_parameters(state)
        if self.n_parameters and self.n_parameters > (self._max_parameters or math.inf):
            raise TooLarge(
                f"The fitted model has {self.n_parameters:,} values, over search.max_parameters "
                f"({self._max_parameters:,}). Raise that limit, or choose a smaller model.",
                self.n_parameters,
            )
        return Fit(state)

    def predict(self, state: State, which: Array) -> Array:
        return self._model.probabilities(state, self._features[which])


def _shared_features(model: Classical, training: TrainingSet) -> Array:
    if model.feature_settings is None:
        return _features(model, training)
    view = model.shape, model.preprocessor, model.channels, training.normalisation
    key = "features", view, model.feature_settings
    return derived(training.trials, key, lambda: _features(model, training))


def _features(model: Classical, training: TrainingSet) -> Array:
    trials, normalisation = training.trials, training.normalisation
    first = model.extract(model.preprocessor.apply(trials.signals[:1]))
    if (size := first.nbytes * len(trials)) > MOST_FEATURE_BYTES:
        raise ImpossibleCandidate(
            f"Its features of {len(trials):,} trials would take {size / 1e9:.1f} GB, over the "
            f"limit of {MOST_FEATURE_BYTES / 1e9:g} GB. Use fewer channels, bands or parts."
        )
    x = preprocessed(trials, model.preprocessor)
    return model.extract(normalise_training(x, trials, normalisation, model.channels))


@dataclass(frozen=True)
class _Predictor:
    has_batch_norm: ClassVar[bool] = False

    model: Classical
    state: State

    def predict(self, x: Array, shared: dict[Any, Any] | None = None) -> Array:
        model = self.model
        if shared is None or model.feature_settings is None:
            shared = {}
        key = model.channels, model.feature_settings
        if key not in shared:
            shared[key] = model.extract(x)
        return model.probabilities(self.state, shared[key])

    def predict_adapted(self, x: Array) -> Array:
        return self.predict(x)


def preferred_channels(region: str, shape: Shape) -> tuple[int, ...]:
    """The region's channels if the cap has enough of them, and otherwise all."""
    everywhere = tuple(range(shape.n_channels))
    if region not in _REGIONS:
        return everywhere
    names = enumerate(shape.ch_names)
    in_region = tuple(i for i, name in names if _REGIONS[region].fullmatch(channel_key(name)))
    return in_region if len(in_region) >= _FEWEST_IN_REGION else everywhere
