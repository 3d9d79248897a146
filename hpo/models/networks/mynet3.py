"""MyNet3 (Alleon, Dellaferrera and Zampieri): MyNet with a thirtieth of the weights."""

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
    """A temporal convolution, a spatial one and two dense layers: the paper's Table II.

    The paper names an activation only after the first dense layer, so there is no other. Its table
    counts the weights at a dilation of 2, the default here; its best scores are at 1.
    """
    crops = keras.Input((n_times, n_channels))
    x = batch_norm(TemporalConv(filters, kernel_size, dilation=dilation)(channel_maps(crops)))
    x = layers.Flatten()(batch_norm(mix_channels(x, filters)))
    x = dropout(activate(layers.Dense(dense_units)(x), activation), dropout_rate)
    return keras.Model(crops, sigmoid_head(x, n_classes))
