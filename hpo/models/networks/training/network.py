"""A built network: seeded weights, class scores, and probabilities for every crop."""

import random
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from numpy.typing import NDArray

from hpo.models.interface import TooLarge
from hpo.models.networks.building import build_network
from hpo.models.networks.config import Architecture, NetworkConfig
from hpo.models.normalisation import Signals
from hpo.study.catalogue import names_code

Weights = list[NDArray[Any]]

# Crops predicted at once hold about this many samples, which keeps their maps in the cache.
_SAMPLES_AT_ONCE = 12_800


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
        found = getattr(model(crops), "shape", None) if isinstance(model, keras.Model) else None
    finally:
        random.setstate(state)
    if found != (None, architecture.n_classes):
        raise TypeError(
            f"'{architecture.model}' must return a keras.Model with one output of the shape "
            f"(batch, {architecture.n_classes}); got {found or type(model).__name__}."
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


def check_size(architecture: Architecture, limit: int | None) -> int:
    n_parameters = count_parameters(architecture)
    if limit is not None and n_parameters > limit:
        raise TooLarge(
            f"The network has {n_parameters:,} weights, over search.max_parameters ({limit:,}). "
            "Raise that limit, or choose a smaller network.",
            n_parameters,
        )
    return n_parameters


def crop_view(x: Signals, config: NetworkConfig, start: int) -> Signals:
    """One crop of every trial, without a copy."""
    return x[:, start :: config.recipe.subsampling][:, : config.architecture.n_times]


def crop_batches(x: Signals, config: NetworkConfig) -> Iterator[Signals]:
    """The crops that vote, trial by trial, in batches of whole trials."""
    views = [crop_view(x, config, start) for start in config.starts]
    at_once = max(1, _SAMPLES_AT_ONCE // (len(views) * config.architecture.n_times))
    for first in range(0, len(x), at_once):
        crops = np.stack([view[first : first + at_once] for view in views], axis=1)
        yield crops.reshape(-1, *crops.shape[2:])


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

    def crop_probabilities(self, x: Signals, config: NetworkConfig) -> NDArray[np.float32]:
        """(n_trials, n_times, n_channels) → (n_trials, n_crops, n_classes)."""
        parts = [self._softmax(crops).numpy() for crops in crop_batches(x, config)]
        return np.concatenate(parts).reshape(len(x), len(config.starts), -1)


def _sums_to_one(model: keras.Model, crop: tuple[int, int]) -> bool:
    probe = np.random.default_rng(0).standard_normal((4, *crop), np.float32)
    output = model(probe, training=False).numpy()
    return bool((output >= 0).all() and np.allclose(output.sum(axis=1), 1, atol=1e-4))
