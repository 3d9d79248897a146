"""Learnt band power: the smallest network that does what a filter bank and CSP do."""

import keras
from keras import layers, ops
from keras.regularizers import L2

from hpo.models.networks.layers.blocks import Centring, dropout, log
from hpo.models.networks.layers.convolution import TemporalConv, require_length


def build(
    n_times: int,
    n_channels: int,
    n_classes: int,
    *,
    filters: int,
    kernel_size: int,
    stride: int,
    n_segments: int,
    dropout_rate: float,
    l2: float,
) -> keras.Model:
    """Filters over time and all channels, then the log of their power in each part of the window.

    Power changes slowly, so it may be estimated from every `stride`-th output alone. `l2` is
    the penalty on the last layer's squared weights, as in ridge regression.
    """
    require_length(n_times, kernel_size + (n_segments - 1) * stride, "the filter bank")
    # Samples that would not fill a segment are dropped here, where there are the fewest maps.
    per_segment = ((n_times - kernel_size) // stride + 1) // n_segments
    unused = n_times - kernel_size - (per_segment * n_segments - 1) * stride

    crops = keras.Input((n_times, n_channels))
    x = layers.Cropping1D((0, unused))(crops) if unused else crops
    x = TemporalConv(filters, kernel_size, stride=stride, use_bias=False)(x)
    x = layers.Reshape((n_segments, per_segment, filters))(ops.square(x))
    x = layers.Flatten()(log(ops.mean(x, axis=2)))
    x = dropout(Centring()(x), dropout_rate)
    head = layers.Dense(n_classes, kernel_initializer="zeros", kernel_regularizer=L2(l2))
    return keras.Model(crops, head(x))
