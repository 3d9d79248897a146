"""A built network: seeded weights, class scores, and probabilities for every crop."""

import random
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from numpy.typing import NDArray

from hpo.models.interface import Weights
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
        output_shape = (
            getattr(model(crops), "shape", None) if isinstance(model, keras.Model) else None
        )
    finally:
        random.setstate(state)
    if output_shape != (None, architecture.n_classes):
        raise TypeError(
            f"'{architecture.model}' must return a keras.Model with one output of the shape "
            f"(batch, {architecture.n_classes}); got {output_shape or type(model).__name__}."
        )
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
    def __init__(self, architecture: Architecture) -> None:
        self.architecture = architecture
        self.model = build(architecture)
        crop = (architecture.n_times, architecture.n_channels)
        self._ends_in_softmax = names_code(architecture.model) and _sums_to_one(self.model, crop)
        self._softmax = tf.function(
            lambda crops: tf.nn.softmax(self.as_logits(self.model(crops, training=False))),
            input_signature=[tf.TensorSpec((None, *crop))],
            autograph=False,
        )

    def as_logits(self, output: tf.Tensor) -> tf.Tensor:
        return tf.math.log(output + 1e-12) if self._ends_in_softmax else output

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


def _sums_to_one(model: keras.Model, crop: tuple[int, int]) -> bool:
    probe = np.random.default_rng(0).standard_normal((4, *crop), np.float32)
    output = model(probe, training=False).numpy()
    return bool((output >= 0).all() and np.allclose(output.sum(axis=1), 1, atol=1e-4))
