"""A decoder's networks as one graph for one trial.

Calling TensorFlow costs as much as a small network does, so there is one call for all of them. The
weights are constants, which lets TensorFlow prepare the kernels once.
"""

from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from hpo.models.interface import Array
from hpo.models.networks.training.batches import crop_view
from hpo.models.networks.training.predictor import NetworkPredictor
from hpo.models.normalisation import PRIOR_TRIALS, Signals


class OneTrialGraph:
    """With `adapts`, batch norm follows a session. The networks themselves never change: the
    caller keeps the running moments, starting from `trained_moments`."""

    def __init__(self, predictors: Sequence[NetworkPredictor], *, adapts: bool) -> None:
        self._predictors = predictors
        self._layers = [predictor.adapter.layers if adapts else [] for predictor in predictors]
        stored = [_stored(layer) for layers in self._layers for layer in layers]
        self._widths = [moments.shape[1] for moments in stored]
        self.trained_moments = np.concatenate([np.empty((2, 0)), *stored], axis=1)
        self._weights = [
            (v, v.numpy()) for predictor in predictors for v in predictor.network.model.weights
        ]
        self._shapes = [
            (predictor.config.preprocessor.n_times, predictor.network.architecture.n_channels)
            for predictor in predictors
        ]
        self._ends = np.cumsum([len(predictor.config.starts) for predictor in predictors])
        inputs = [tf.TensorSpec((sum(n for n, _ in self._shapes), self._shapes[0][1]))]
        if stored:
            inputs += [tf.TensorSpec(self.trained_moments.shape, tf.float64)]
            inputs += [tf.TensorSpec((), tf.float64)]
        self._graph = tf.function(self._trace, autograph=False).get_concrete_function(*inputs)

    def __call__(
        self, trials: Sequence[Signals], moments: Array, n_seen: int
    ) -> tuple[list[Array], Array]:
        """From each network's (1, n_times, n_channels), its (1, n_crops, n_classes); and the
        moments with this trial counted in, after `n_seen` earlier ones."""
        inputs = [tf.constant(np.concatenate(trials, axis=1)[0])]
        if moments.size:
            inputs += [tf.constant(moments), tf.constant(np.float64(n_seen))]
        probabilities, *updated = (output.numpy() for output in self._graph(*inputs))
        return np.split(probabilities[None], self._ends[:-1], axis=1), (updated or [moments])[0]

    def _trace(self, joined: Any, moments: Any = None, n_seen: Any = None) -> list[Any]:
        weights = [(variable, tf.constant(value)) for variable, value in self._weights]
        earlier = iter(tf.split(moments, self._widths, axis=1) if self._widths else ())
        trials = tf.split(joined, [n_times for n_times, _ in self._shapes])
        probabilities, updated = [], []
        for predictor, layers, trial in zip(self._predictors, self._layers, trials, strict=True):
            network, config = predictor.network, predictor.config
            x = predictor.scaling.apply(trial[None])
            crops = tf.concat([crop_view(x, config, start) for start in config.starts], 0)
            statistics = []
            if layers:
                before = [next(earlier) for _ in layers]
                with keras.StatelessScope(weights + _statistics(layers, before)):
                    inputs = predictor.adapter.probe(crops, training=False)
                for index, (layer, old) in enumerate(zip(layers, before, strict=True)):
                    of_trial = _moments(inputs[str(index)], layer.axis)
                    updated.append(old + (of_trial - old) / (PRIOR_TRIALS + n_seen + 1))
                statistics = _statistics(layers, updated[-len(layers) :])
            with keras.StatelessScope(weights + statistics):
                logits = network.logits(crops)
            probabilities.append(tf.nn.softmax(logits))
        return [tf.concat(probabilities, 0), *([tf.concat(updated, 1)] if updated else [])]


def _moments(values: Any, axis: int) -> Any:
    """Each feature's mean and mean square."""
    others = [other for other in range(len(values.shape)) if other != axis % len(values.shape)]
    mean, variance = (tf.cast(moment, tf.float64) for moment in tf.nn.moments(values, others))
    return tf.stack([mean, variance + mean**2])


def _stored(layer: Any) -> Array:
    mean = layer.moving_mean.numpy().astype(np.float64)
    return np.stack([mean, layer.moving_variance.numpy() + mean**2])


def _statistics(layers: Sequence[Any], moments: Sequence[Any]) -> list[tuple[Any, Any]]:
    """The layers' variables, each with the value that these moments give it."""
    pairs = []
    for layer, of_layer in zip(layers, moments, strict=True):
        mean, square = tf.unstack(of_layer)
        pairs += [(layer.moving_mean, mean), (layer.moving_variance, tf.nn.relu(square - mean**2))]
    return [(variable, tf.cast(value, variable.dtype)) for variable, value in pairs]
