"""A trained network, as the `Predictor` that a decoder sees."""

from functools import cached_property

from hpo.models.interface import Array, State
from hpo.models.networks.blueprint import Blueprint
from hpo.models.networks.training.batch_norm import BatchNormAdapter
from hpo.models.networks.training.network import Network, count_parameters
from hpo.models.networks.training.trainer import Fitted
from hpo.models.normalisation import Signals


class NetworkPredictor:
    is_keras = True

    def __init__(self, blueprint: Blueprint, state: State) -> None:
        fitted = Fitted.from_state(state)
        # Checked before anything is allocated, since the values may come from a file.
        if count_parameters(blueprint.architecture) > sum(array.size for array in fitted.weights):
            raise ValueError("it describes more weights than it holds")
        self._blueprint, self._scaling = blueprint, fitted.scaling
        self.network = Network(blueprint.architecture)
        self.network.model.set_weights(fitted.weights)

    @cached_property
    def _adapter(self) -> BatchNormAdapter:
        return BatchNormAdapter(self.network, self._blueprint)

    @property
    def has_batch_norm(self) -> bool:
        return self._adapter.has_layers

    def predict(self, x: Signals) -> Array:
        return self.network.crop_probabilities(self._scaling.apply(x), self._blueprint)

    def predict_adapted(self, x: Signals, *, causal: bool) -> Array:
        return self._adapter.crop_probabilities(self._scaling.apply(x), causal=causal)
