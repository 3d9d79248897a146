"""The variable-depth ConvNet of Bécares (2021)."""

from fractions import Fraction
from typing import Any

import keras
from keras import layers

from hpo.errors import ImpossibleCandidate
from hpo.models.blocks import batch_norm, pool
from hpo.models.convolution import TemporalConv, TemporalSpatialConv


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
    activate = keras.activations.get(activation)

    def tail(x: Any) -> Any:
        # A maximum commutes with an activation that never falls, and leaves it less to do.
        if pooling == "max" and activation != "gelu":
            return activate(pool(normalize(x), pool_size, pooling))
        return pool(activate(normalize(x)), pool_size, pooling)

    crops = keras.Input((n_times, n_channels))
    x = tail(TemporalSpatialConv(temporal_filters, temporal_filters, kernel_size)(crops))
    for _ in range(n_conv_layers):
        x = tail(TemporalConv(x.shape[-1] * pool_size, kernel_size)(x))
    x = layers.Flatten()(x)
    for _ in range(n_fc_layers):
        width = int(x.shape[-1] * Fraction(str(n_neurons_2nd_layer)))
        if width < 1:
            raise ImpossibleCandidate("A dense layer is left with no units. Use fewer of them.")
        x = activate(normalize(layers.Dense(width)(x)))
        if dropout_rate:
            x = layers.Dropout(dropout_rate)(x)
    return keras.Model(crops, layers.Dense(n_classes)(x))
