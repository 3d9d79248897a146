"""The Deep ConvNet of Schirrmeister et al. (2017)."""

import keras
from keras import layers

from hpo.models.networks.layers.blocks import activate_and_pool, batch_norm, dropout
from hpo.models.networks.layers.convolution import TemporalConv, TemporalSpatialConv


def build(
    n_times: int,
    n_channels: int,
    n_classes: int,
    *,
    filters: int,
    kernel_size: int,
    pool_size: int,
    pooling: str,
    activation: str,
    n_conv_layers: int,
    dropout_rate: float,
) -> keras.Model:
    """A temporal-spatial block, then blocks of twice the filters, with braindecode's weights.

    Carrera (2022) describes these four blocks, but lists code with a fifth, a hidden dense layer
    and no activation in the first. This is the network described.
    """
    crops = keras.Input((n_times, n_channels))
    x = TemporalSpatialConv(filters, filters, kernel_size, use_spatial_bias=False)(crops)
    x = activate_and_pool(batch_norm(x), activation, pool_size, pooling)
    for _ in range(n_conv_layers):
        x = TemporalConv(2 * x.shape[-1], kernel_size, use_bias=False)(dropout(x, dropout_rate))
        x = activate_and_pool(batch_norm(x), activation, pool_size, pooling)
    return keras.Model(crops, layers.Dense(n_classes)(layers.Flatten()(x)))
