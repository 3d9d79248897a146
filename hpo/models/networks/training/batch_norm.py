"""Adaptation by batch norm: a new session's own statistics, without its labels."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf
from numpy.typing import NDArray

from hpo.models.networks.config import NetworkConfig
from hpo.models.networks.training.batches import crop_batches
from hpo.models.networks.training.network import Network
from hpo.models.normalisation import Signals


class BatchNormAdapter:
    def __init__(self, network: Network, config: NetworkConfig) -> None:
        self._network, self._config = network, config
        model, kind = network.model, keras.layers.BatchNormalization
        self.layers = [layer for layer in model.layers if isinstance(layer, kind)]
        if self.layers:
            inputs = {str(index): layer.input for index, layer in enumerate(self.layers)}
            self.probe = keras.Model(model.inputs[0], inputs)
            self._inputs = tf.function(
                lambda crops: self.probe(crops, training=False),
                input_signature=[tf.TensorSpec(model.inputs[0].shape)],
                autograph=False,
            )

    def crop_probabilities(self, x: Signals) -> NDArray[np.float32]:
        """`Network.crop_probabilities` of one session. The network is left as it was."""
        if not self.layers:
            return self._network.crop_probabilities(x, self._config)
        statistics = [v for each in self.layers for v in (each.moving_mean, each.moving_variance)]
        trained = [variable.numpy() for variable in statistics]
        try:
            return self._all_at_once(x)
        finally:
            for variable, value in zip(statistics, trained, strict=True):
                variable.assign(value)

    def _all_at_once(self, x: Signals) -> NDArray[np.float32]:
        # A layer's input depends on the statistics of those before it.
        for index, layer in enumerate(self.layers):
            total = sum(
                len(crops) * _moments(self._inputs(crops)[str(index)].numpy(), layer.axis)
                for crops in crop_batches(x, self._config)
            )
            _assign(layer, np.divide(total, len(x) * len(self._config.starts)))
        return self._network.crop_probabilities(x, self._config)


def _moments(values: NDArray[Any], axis: int) -> NDArray[Any]:
    """Each feature's mean and mean square."""
    rows = np.moveaxis(values, axis, -1).reshape(-1, values.shape[axis]).astype(np.float64)
    return np.stack([rows.mean(axis=0), (rows**2).mean(axis=0)])


def _assign(layer: Any, moments: NDArray[Any]) -> None:
    layer.moving_mean.assign(moments[0])
    layer.moving_variance.assign(np.maximum(moments[1] - moments[0] ** 2, 0))
