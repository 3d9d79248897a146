"""The Shallow ConvNet of Schirrmeister et al. (2017)."""

import keras
from keras import layers, ops

from hpo.models.networks.layers.blocks import batch_norm, dropout, log, pool
from hpo.models.networks.layers.convolution import TemporalSpatialConv


def build(
    n_times: int,
    n_channels: int,
    n_classes: int,
    *,
    filters: int,
    kernel_size: int,
    pool_size: int,
    pool_stride_size: int,
    dropout_rate: float,
) -> keras.Model:
    """Filter, square, average and take the log, with the weights of braindecode's version.

    Carrera (2022) lists it without the batch norm, the square and the log, and with a hidden dense
    layer, and scored below chance. This is the original. With that listing's kernel (61), pool
    and stride (100), 2,560 samples give its 1,000 inputs to the classifier.
    """
    crops = keras.Input((n_times, n_channels))
    x = TemporalSpatialConv(filters, filters, kernel_size, use_spatial_bias=False)(crops)
    x = ops.square(batch_norm(x))
    x = log(pool(x, pool_size, "average", pool_stride_size))
    x = dropout(layers.Flatten()(x), dropout_rate)
    return keras.Model(crops, layers.Dense(n_classes)(x))
