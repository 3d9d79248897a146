"""The one-dimensional CNN of Carrera (2022), which convolves over time alone."""

import keras
from keras import layers

from hpo.models.networks.layers.blocks import activate, batch_norm, dropout, pool
from hpo.models.networks.layers.convolution import TemporalConv


def build(
    n_times: int,
    n_channels: int,
    n_classes: int,
    *,
    filters: int,
    kernel_size: int,
    first_stride_size: int,
    pool_stride: int,
    pool_size: int,
    pooling: str,
    activation: str,
    dropout_rate: float,
    dense_units: int,
    dense_dropout_rate: float,
) -> keras.Model:
    """Three blocks of 3/3, 2/3 and 1/3 of `filters`, then a small dense layer.

    The paper's Table 2 has a fourth block and pools of 4, which cannot give the 64 inputs that it
    states for the classifier. Its code, with three blocks and pools of 2 at strides of 10, 4 and
    4, does, and is followed here. Padding keeps the length, where the code loses one sample.
    """
    crops = x = keras.Input((n_times, n_channels))
    blocks = ((3, kernel_size, first_stride_size), (2, 11, pool_stride), (1, 7, pool_stride))
    for thirds, taps, stride in blocks:
        x = TemporalConv(max(1, filters * thirds // 3), taps, "same")(x)
        x = dropout(activate(batch_norm(x), activation), dropout_rate)
        x = pool(x, pool_size, pooling, stride)
    x = activate(layers.Dense(dense_units)(layers.Flatten()(x)), activation)
    return keras.Model(crops, layers.Dense(n_classes)(dropout(x, dense_dropout_rate)))
