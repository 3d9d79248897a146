"""Fit one network to any subset of one set of trials, whichever library takes its steps."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from hpo.data.trials import Trials
from hpo.metrics import are_unequal, trial_weights
from hpo.models.crops import Votes
from hpo.models.interface import Array, Diverged, Normalisation, Shape, State, Weights
from hpo.models.networks.config import NetworkConfig
from hpo.models.networks.training.batches import Batches, CropStream
from hpo.models.normalisation import Scaling, Signals, normalise_training

Curve = dict[str, list[float]]

CURVE_POINTS = 20
SET_ASIDE = 0.2


class Loop(Protocol):
    """What takes a network's steps."""

    is_compiled: bool
    network: Any  # with `get_weights`, `set_weights` and `crop_probabilities`

    def reset(self, seed: int) -> None:
        """New weights, and an optimiser that has seen nothing."""

    def place(self, x: Signals) -> Any:
        """The trials, as `run` takes them."""

    def run(self, x: Any, batches: Batches, rates: Array) -> tuple[float, float]:
        """Take one step for each batch. Returns the mean loss and the share of crops right."""


@dataclass(frozen=True)
class TrainedNetwork:
    """A trained network, as plain data."""

    weights: Weights
    scaling: Scaling
    curve: Curve

    def as_state(self) -> State:
        scaling = {"scaling": np.array([self.scaling.mean, self.scaling.deviation])}
        return scaling | {f"weights_{index}": array for index, array in enumerate(self.weights)}

    @staticmethod
    def from_state(state: State) -> "TrainedNetwork":
        n_arrays = sum(name.startswith("weights_") for name in state)
        weights = [state[f"weights_{index}"] for index in range(n_arrays)]
        return TrainedNetwork(weights, Scaling(*map(tuple, state["scaling"].tolist())), {})


class Trainer:
    """A `balanced` one draws the classes equally often. By default it is so where they are unequal.

    Without a `loop`, the network is a Keras one.
    """

    def __init__(
        self,
        values: Mapping[str, Any],
        trials: Trials,
        normalisation: Normalisation = "train",
        balanced: bool | None = None,
        loop: Loop | None = None,
    ) -> None:
        unequal = are_unequal(trials.labels, trials.subjects)
        self._balanced = unequal if balanced is None else balanced
        self.config = NetworkConfig.resolve(values, Shape.of(trials))
        self._trials, self._normalisation = trials, normalisation
        self._loop = loop or _keras_loop(self.config)
        self.network = self._loop.network
        self._x = self._prepare(trials)

    @property
    def is_compiled(self) -> bool:
        return self._loop.is_compiled

    def _prepare(self, trials: Trials) -> Signals:
        selected = self.config.preprocessor.apply(trials.signals)
        return normalise_training(selected, trials, self._normalisation)

    def pretrain(self, others: Sequence[Trials], seed: int) -> Weights:
        """Weights to start from, learnt on other subjects, each scaled by their own trials."""
        by_subject = [self._prepare(trials) for trials in others]
        x = np.concatenate([Scaling.fit(signals).apply(signals) for signals in by_subject])
        self._loop.reset(seed)
        labels = np.concatenate([trials.labels for trials in others])
        subjects = np.concatenate([trials.subjects for trials in others])
        self._train(x, labels, subjects, seed, self.config.recipe.n_steps)
        return self.network.get_weights()

    def fit(self, which: NDArray[Any], seed: int, start: Weights | None = None) -> TrainedNetwork:
        """Train on the trials at these indices, from new weights unless given a `start`."""
        x = self._x[which]
        scaling = Scaling.fit(x)
        self._loop.reset(seed)
        recipe = self.config.recipe
        n_steps = recipe.n_steps
        if start is not None:
            self.network.set_weights(start)
            if passes := recipe.fine_tuning_passes:
                n_steps = min(n_steps, math.ceil(passes * len(x) / recipe.batch_size))
        labels, subjects = self._trials.labels[which], self._trials.subjects[which]
        curve = self._train(scaling.apply(x), labels, subjects, seed, n_steps)
        return TrainedNetwork(self.network.get_weights(), scaling, curve)

    def predict(self, fitted: TrainedNetwork, which: NDArray[Any]) -> Votes:
        return Votes.count(self.crop_probabilities(fitted, which))

    def crop_probabilities(
        self, fitted: TrainedNetwork, which: NDArray[Any]
    ) -> NDArray[np.float32]:
        self.network.set_weights(fitted.weights)
        return self._crop_probabilities(self.inputs(fitted, which))

    def inputs(self, fitted: TrainedNetwork, which: NDArray[Any]) -> Signals:
        """These trials as the fitted network takes them."""
        return fitted.scaling.apply(self._x[which])

    def _crop_probabilities(self, x: Signals) -> NDArray[np.float32]:
        probabilities = self.network.crop_probabilities(x, self.config)
        if not np.isfinite(probabilities).all():
            raise Diverged("the network predicts NaN")
        return probabilities

    def _weights(self, labels: NDArray[Any], subjects: NDArray[Any]) -> NDArray[Any] | None:
        if not (self._balanced and len(labels)):
            return None
        return trial_weights(labels, subjects, "balanced_accuracy")

    def _train(
        self, x: Signals, labels: NDArray[Any], subjects: NDArray[Any], seed: int, n_steps: int
    ) -> Curve:
        if self.config.recipe.recipe == "early_stopping":
            return self._train_until_no_gain(x, labels, subjects, seed)
        recipe = self.config.recipe
        curve: Curve = {}
        stream = CropStream(labels, self.config, seed, self._weights(labels, subjects))
        signals = self._loop.place(x)
        rates = recipe.learning_rate * schedule(recipe.schedule, n_steps)
        step = 0
        for part in np.array_split(rates, min(CURVE_POINTS, len(rates))):
            loss, accuracy = self._loop.run(signals, stream.take(len(part)), part)
            step += len(part)
            _note(curve, step=step, loss=loss, accuracy=accuracy)
        return curve

    def _train_until_no_gain(
        self, x: Signals, labels: NDArray[Any], subjects: NDArray[Any], seed: int
    ) -> Curve:
        """Passes over the crops, until the loss on the trials set aside stops falling."""
        recipe, model = self.config.recipe, self.network
        curve: Curve = {}
        aside = set_aside(labels)
        taught = self._weights(labels[~aside], subjects[~aside])
        checking = self._weights(labels[aside], subjects[aside])
        stream = CropStream(labels[~aside], self.config, seed, taught)
        signals = self._loop.place(x[~aside])
        rates = np.full(math.ceil(stream.n_crops / recipe.batch_size), recipe.learning_rate)
        best_loss, best_epoch, best_weights = math.inf, 0, model.get_weights()
        for epoch in range(1, recipe.max_epochs + 1):
            loss, accuracy = self._loop.run(signals, stream.take(len(rates)), rates)
            right = self._crop_probabilities(x[aside])[np.arange(aside.sum()), :, labels[aside]]
            checked = float(np.average(-np.log(right + 1e-12).mean(axis=1), weights=checking))
            step = epoch * len(rates)
            _note(curve, step=step, loss=loss, accuracy=accuracy, validation_loss=checked)
            if checked < best_loss:
                best_loss, best_epoch, best_weights = checked, epoch, model.get_weights()
            elif epoch - best_epoch >= recipe.patience:
                break
        model.set_weights(best_weights)
        return curve


def _keras_loop(config: NetworkConfig) -> Loop:
    from hpo.models.networks.training.loop import loop_for

    return loop_for(config)


def schedule(name: str, n_steps: int) -> NDArray[np.float64]:
    """The learning rate's factor at each step. `step` multiplies by 0.7 after each tenth."""
    progress = np.arange(n_steps) / n_steps
    if name == "cosine":
        return (1 + np.cos(np.pi * progress)) / 2
    return 0.7 ** np.floor(10 * progress) if name == "step" else np.ones(n_steps)


def set_aside(labels: NDArray[Any]) -> NDArray[np.bool_]:
    """The latest fifth of each class's trials."""
    aside = np.zeros(len(labels), bool)
    for label in np.unique(labels):
        in_class = np.flatnonzero(labels == label)
        n_taught = max(1, int(len(in_class) * (1 - SET_ASIDE)))
        aside[in_class[n_taught:]] = True
    return aside


def _note(curve: Curve, **point: float) -> None:
    for name, value in point.items():
        curve.setdefault(name, []).append(round(value, 4))
