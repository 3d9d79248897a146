"""Adaptation by batch norm: a new session's own statistics, without its labels."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf
from numpy.typing import NDArray

from hpo.training.blueprint import Blueprint
from hpo.training.network import Network, crop_batches
from hpo.training.signals import PRIOR_TRIALS, Signals


def adapted_probabilities(
    network: Network, x: Signals, blueprint: Blueprint, *, causal: bool
) -> NDArray[np.float32]:
    """`Network.crop_probabilities` of one session. The network is left as it was."""
    model = network.model
    layers = [each for each in model.layers if isinstance(each, keras.layers.BatchNormalization)]
    if not layers:
        return network.crop_probabilities(x, blueprint)
    probe = keras.Model(model.inputs[0], {str(i): layer.input for i, layer in enumerate(layers)})
    inputs = tf.function(
        lambda crops: probe(crops, training=False),
        input_signature=[tf.TensorSpec(model.inputs[0].shape)],
        autograph=False,
    )

    def moments(crops: Signals) -> list[NDArray[Any]]:
        found = inputs(crops)
        return [_moments(found[str(i)].numpy(), layer.axis) for i, layer in enumerate(layers)]

    trained = model.get_weights()
    try:
        if not causal:
            # A layer's input depends on the statistics of those before it.
            for index, layer in enumerate(layers):
                parts = [len(crops) * moments(crops)[index] for crops in crop_batches(x, blueprint)]
                _assign(layer, np.sum(parts, axis=0) / (len(x) * len(blueprint.starts)))
            return network.crop_probabilities(x, blueprint)
        totals = [PRIOR_TRIALS * _stored(layer) for layer in layers]
        probabilities = []
        for trial in range(len(x)):
            (crops,) = crop_batches(x[[trial]], blueprint)
            for layer, total, new in zip(layers, totals, moments(crops), strict=True):
                total += new
                _assign(layer, total / (PRIOR_TRIALS + trial + 1))
            probabilities.append(network.crop_probabilities(x[[trial]], blueprint))
        return np.concatenate(probabilities)
    finally:
        model.set_weights(trained)


def _moments(values: NDArray[Any], axis: int) -> NDArray[Any]:
    """Each feature's mean and mean square."""
    rows = np.moveaxis(values, axis, -1).reshape(-1, values.shape[axis]).astype(np.float64)
    return np.stack([rows.mean(axis=0), (rows**2).mean(axis=0)])


def _stored(layer: Any) -> NDArray[Any]:
    mean = layer.moving_mean.numpy().astype(np.float64)
    return np.stack([mean, layer.moving_variance.numpy() + mean**2])


def _assign(layer: Any, moments: NDArray[Any]) -> None:
    layer.moving_mean.assign(moments[0])
    layer.moving_variance.assign(np.maximum(moments[1] - moments[0] ** 2, 0))
