"""A built network: seeded weights, class scores, and probabilities for every crop."""

import random
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, lru_cache
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from numpy.typing import NDArray

from hpo.models.interface import Weights
from hpo.models.networks import output
from hpo.models.networks.building import build_network
from hpo.models.networks.config import Architecture, NetworkConfig
from hpo.models.networks.training.batches import crop_batches
from hpo.models.normalisation import Signals
from hpo.study.catalogue import names_code


def build(architecture: Architecture, seed: int = 0) -> keras.Model:
    """Keras draws each layer's seed from Python's generator, which is left as it was found.

    `keras.utils.set_random_seed` would also drop every kernel that TensorFlow has compiled.
    """
    state = random.getstate()
    random.seed(seed)
    try:
        model = build_network(
            architecture.model,
            dict(architecture.hyperparameters),
            n_times=architecture.n_times,
            n_channels=architecture.n_channels,
            n_classes=architecture.n_classes,
            sfreq=architecture.sfreq,
        )
        crops = keras.Input((architecture.n_times, architecture.n_channels))
        scores = model(crops) if isinstance(model, keras.Model) else model
    finally:
        random.setstate(state)
    if not isinstance(scores, keras.KerasTensor):
        raise output.UnusableOutput(
            f"'{architecture.model}' must return a keras.Model with one output of the shape "
            f"(batch, {architecture.n_classes}); got a {type(scores).__name__}."
        )
    output.check_shape(architecture, scores.shape, batch=None)
    return model


def without_weights(make: Callable[[], Any]) -> Any:
    """Call a function that builds a network, and allocate none of the weights."""

    def call() -> Any:
        with keras.StatelessScope(initialize_variables=False):
            return make()

    # Keras lists such weights for each thread, to allocate later. The list ends with the thread.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(call).result()


@lru_cache(256)
def count_parameters(architecture: Architecture) -> int:
    """The number of trainable weights."""
    model = without_weights(lambda: build(architecture))
    return sum(int(np.prod(weight.shape)) for weight in model.trainable_weights)


class Network:
    """With `sigmoid_is_logits`, a network that ends in a sigmoid is read as in old decoders."""

    def __init__(self, architecture: Architecture, *, sigmoid_is_logits: bool = False) -> None:
        self.architecture = architecture
        self.model = build(architecture)
        self._is_built_in = not names_code(architecture.model)
        if not self._is_built_in:
            # Some networks apply their softmax only when they predict.
            self._training_form = _find_form(architecture, training=True)
            self._predicting_form = _find_form(architecture, training=False)
            if sigmoid_is_logits and self._predicting_form == "sigmoid":
                self._predicting_form = "logits"

    @cached_property
    def _softmax(self) -> Callable[[Signals], tf.Tensor]:
        def softmax(crops: tf.Tensor) -> tf.Tensor:
            return tf.nn.softmax(self.logits(crops))

        any_batch = tf.TensorSpec((None, self.architecture.n_times, self.architecture.n_channels))
        graph = tf.function(softmax, input_signature=[any_batch], autograph=False)
        try:
            graph.get_concrete_function()
        except ValueError:
            # A network with a bare `squeeze` has to be traced anew for each size of batch.
            return tf.function(softmax, autograph=False)
        return graph

    def as_logits(self, scores: tf.Tensor, *, training: bool) -> tf.Tensor:
        if self._is_built_in:
            return scores
        form = self._training_form if training else self._predicting_form
        return output.as_logits(scores, form, self.architecture.n_classes, keras.ops)

    def logits(self, crops: tf.Tensor) -> tf.Tensor:
        """(batch, n_times, n_channels) → (batch, n_classes), as the network predicts."""
        if crops.shape[0] == 1 and not self._is_built_in:
            # A bare `squeeze` would drop the axis of a batch of one, so the crop is given twice.
            return self.logits(tf.concat([crops, crops], axis=0))[:1]
        return self.as_logits(self.model(crops, training=False), training=False)

    def reset(self, seed: int) -> None:
        """Take on the weights, statistics and dropout seeds of a newly built network."""
        fresh = build(self.architecture, seed)
        for variable, initial in zip(self.model.variables, fresh.variables, strict=True):
            variable.assign(initial.value)

    def get_weights(self) -> Weights:
        return list(self.model.get_weights())

    def set_weights(self, weights: Weights) -> None:
        self.model.set_weights(weights)

    def crop_probabilities(self, x: Signals, config: NetworkConfig) -> NDArray[np.float32]:
        """(n_trials, n_times, n_channels) → (n_trials, n_crops, n_classes)."""
        parts = [self._softmax(crops).numpy() for crops in crop_batches(x, config)]
        return np.concatenate(parts).reshape(len(x), len(config.starts), -1)


def check_output(architecture: Architecture) -> None:
    """Raises `UnusableOutput`."""
    model = build(architecture)
    output.check(architecture, lambda crops: model(crops, training=False).numpy())


def _find_form(architecture: Architecture, *, training: bool) -> output.Form:
    model = build(architecture)

    def draw_weights(rng: np.random.Generator) -> None:
        for weight in model.trainable_variables:
            weight.assign(rng.standard_normal(weight.shape))

    return output.find_form(
        architecture, lambda crops: model(crops, training=training).numpy(), draw_weights
    )
