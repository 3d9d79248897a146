"""MyNet (Alleon, Dellaferrera and Zampieri), for slow potentials in short trials."""

import keras
from keras import layers

from hpo.models.networks.layers.blocks import (
    activate,
    batch_norm,
    channel_maps,
    dropout,
    mix_channels,
    sigmoid_head,
)
from hpo.models.networks.layers.convolution import TemporalConv


def build(
    n_times: int,
    n_channels: int,
    n_classes: int,
    *,
    filters: int,
    kernel_size: int,
    dilation: int,
    activation: str,
    dense_units: int,
    dropout_rate: float,
) -> keras.Model:
    """Two temporal convolutions, a spatial one and four dense layers: the paper's Table I.

    Its text leaves 42 samples after the convolutions and its table 38, which is what the kernels
    give. It names no activation between the convolutions, so there is none; they still run apart,
    because each batch norm needs the statistics of its own maps.
    """
    crops = keras.Input((n_times, n_channels))
    x = batch_norm(TemporalConv(filters, kernel_size, dilation=dilation)(channel_maps(crops)))
    x = batch_norm(TemporalConv(2 * filters, kernel_size)(x))
    x = activate(batch_norm(mix_channels(x, 4 * filters)), activation)
    x = layers.Flatten()(layers.SpatialDropout1D(dropout_rate)(x))
    x = activate(layers.Dense(4 * dense_units)(x), activation)
    x = dropout(activate(layers.Dense(2 * dense_units)(x), activation), dropout_rate)
    x = activate(layers.Dense(dense_units)(x), activation)
    return keras.Model(crops, sigmoid_head(x, n_classes))
