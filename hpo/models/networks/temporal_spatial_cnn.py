"""The two-dimensional CNN of Carrera (2022): blocks over time and over channels take turns."""

from typing import Any

import keras
from keras import layers

from hpo.models.networks.layers.blocks import activate, batch_norm, channel_maps, dropout, pool
from hpo.models.networks.layers.convolution import TemporalConv


def build(
    n_times: int,
    n_channels: int,
    n_classes: int,
    *,
    filters: int,
    kernel_size: int,
    pool_stride: int,
    pool_size: int,
    pooling: str,
    activation: str,
    dropout_rate: float,
    dense_units: int,
    dense_dropout_rate: float,
) -> keras.Model:
    """Four temporal blocks of 1 to 4 times `filters`, with a spatial block between each two.

    The paper's Table 3 pools 3 samples and its code 2, both at a stride of 3; the code is followed.
    Spatial kernels span neighbours in the order of the channels. They were sized for 15 channels:
    where fewer rows are left than a kernel spans, the rows are padded with zeros.
    """

    def tail(x: Any) -> Any:
        return dropout(activate(batch_norm(x), activation), dropout_rate)

    def temporal(x: Any, n_maps: int, taps: int) -> Any:
        return pool(tail(TemporalConv(n_maps, taps, "same")(x)), pool_size, pooling, pool_stride)

    def spatial(x: Any, rows: int, stride: int) -> Any:
        padding = "valid" if x.shape[2] >= rows else "same"
        return tail(layers.Conv2D(x.shape[-1] + 1, (1, rows), (1, stride), padding)(x))

    crops = keras.Input((n_times, n_channels))
    x = spatial(temporal(channel_maps(crops), filters, kernel_size), rows=5, stride=1)
    x = spatial(temporal(x, 2 * filters, 7), rows=3, stride=2)
    x = spatial(temporal(x, 3 * filters, 5), rows=3, stride=2)
    x = temporal(x, 4 * filters, 3)
    x = activate(layers.Dense(dense_units)(layers.Flatten()(x)), activation)
    return keras.Model(crops, layers.Dense(n_classes)(dropout(x, dense_dropout_rate)))
