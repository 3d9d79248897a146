"""A trained network, as the `Predictor` that a decoder sees."""

from functools import cached_property
from typing import Any

from hpo.models.interface import Array, State
from hpo.models.networks.config import NetworkConfig
from hpo.models.networks.training.batch_norm import BatchNormAdapter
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
        self.network = Network(config.architecture)
        self.network.model.set_weights(fitted.weights)

    @cached_property
    def adapter(self) -> BatchNormAdapter:
        return BatchNormAdapter(self.network, self.config)

    @property
    def has_batch_norm(self) -> bool:
        return bool(self.adapter.layers)

    def predict(self, x: Signals, shared: dict[Any, Any] | None = None) -> Array:
        return self.network.crop_probabilities(self.scaling.apply(x), self.config)

    def predict_adapted(self, x: Signals) -> Array:
        return self.adapter.crop_probabilities(self.scaling.apply(x))
