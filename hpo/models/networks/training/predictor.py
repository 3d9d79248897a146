"""A trained network, as the `Predictor` that a decoder sees, and its adaptation by batch norm."""

from functools import cached_property
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from numpy.typing import NDArray

from hpo.models.interface import Array, State
from hpo.models.networks.config import NetworkConfig
from hpo.models.networks.output import TAKEN_FOR_LOGITS
from hpo.models.networks.training.batches import crop_batches
from hpo.models.networks.training.network import Network, count_parameters
from hpo.models.networks.training.trainer import TrainedNetwork
from hpo.models.normalisation import Signals


class NetworkPredictor:
    def __init__(self, config: NetworkConfig, state: State) -> None:
        fitted = TrainedNetwork.from_state(state)
        # Checked before anything is allocated, since the values may come from a file.
        if count_parameters(config.architecture) > sum(array.size for array in fitted.weights):
            raise ValueError("it describes more weights than it holds")
        self.config, self.scaling = config, fitted.scaling
        self.network = Network(config.architecture, sigmoid_is_logits=TAKEN_FOR_LOGITS in state)
        self.network.model.set_weights(fitted.weights)

    @cached_property
    def adapter(self) -> "BatchNormAdapter":
        return BatchNormAdapter(self.network, self.config)

    @property
    def has_batch_norm(self) -> bool:
        return bool(self.adapter.layers)

    def predict(self, x: Signals, shared: dict[Any, Any] | None = None) -> Array:
        return self.network.crop_probabilities(self.scaling.apply(x), self.config)

    def predict_adapted(self, x: Signals) -> Array:
        return self.adapter.crop_probabilities(self.scaling.apply(x))


class BatchNormAdapter:
    """Gives batch norm a new session's statistics, which takes no labels."""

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
        statistics = [
            variable
            for layer in self.layers
            for variable in (layer.moving_mean, layer.moving_variance)
        ]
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
