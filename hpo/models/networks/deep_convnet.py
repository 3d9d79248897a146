"""The variable-depth ConvNet of Bécares (2021)."""

from fractions import Fraction
from typing import Any

import keras
from keras import layers

from hpo.errors import ImpossibleCandidate
from hpo.models.networks.layers.blocks import activate, activate_and_pool, batch_norm, dropout
from hpo.models.networks.layers.convolution import TemporalConv, TemporalSpatialConv


def build(
    n_times: int,
    n_channels: int,
    n_classes: int,
    *,
    temporal_filters: int,
    kernel_size: int,
    pool_size: int,
    pooling: str,
    activation: str,
    batch_normalization: bool,
    n_conv_layers: int,
    n_fc_layers: int,
    n_neurons_2nd_layer: float,
    dropout_rate: float,
) -> keras.Model:
    normalize = batch_norm if batch_normalization else lambda x: x

    def tail(x: Any) -> Any:
        return activate_and_pool(normalize(x), activation, pool_size, pooling)

    crops = keras.Input((n_times, n_channels))
    x = tail(TemporalSpatialConv(temporal_filters, temporal_filters, kernel_size)(crops))
    for _ in range(n_conv_layers):
        x = tail(TemporalConv(x.shape[-1] * pool_size, kernel_size)(x))
    x = layers.Flatten()(x)
    for _ in range(n_fc_layers):
        width = int(x.shape[-1] * Fraction(str(n_neurons_2nd_layer)))
        if width < 1:
            raise ImpossibleCandidate("A dense layer is left with no units. Use fewer of them.")
        x = dropout(activate(normalize(layers.Dense(width)(x)), activation), dropout_rate)
    return keras.Model(crops, layers.Dense(n_classes)(x))
