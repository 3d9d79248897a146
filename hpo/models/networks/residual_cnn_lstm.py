"""The residual 3-D CNN beside an LSTM with attention, of van der Doorn et al."""

import math
from typing import Any

import keras
import numpy as np
from keras import layers, ops

from hpo.models.networks.layers.blocks import batch_norm, dropout
from hpo.models.networks.layers.convolution import Shape, require_length
from hpo.models.networks.layers.folded import FoldedConv3D
from hpo.models.networks.layers.recurrent import LSTM, MultiHeadAttention


def build(
    n_times: int,
    n_channels: int,
    n_classes: int,
    *,
    filters: int,
    n_conv_layers: int,
    pooling: str,
    lstm_units: int,
    embedding_units: int,
    dropout_rate: float,
    dense_dropout_rate: float,
) -> keras.Model:
    """The CNN sees time folded into a square, the LSTM sees it in order, and a spline joins them.

    A window that is no square number is filled up with zeros. The paper gives the LSTM both 265
    and 256 units; its code has 256. That code hands the attention the last states of the whole
    batch, which would make a prediction depend on other trials: here each crop's last state attends
    to that crop's earlier ones. The triplet loss acts on the unit vector before the spline.
    """
    require_length(n_times, (2**n_conv_layers - 1) ** 2 + 1, "folding and pooling time")
    side = math.isqrt(n_times - 1) + 1

    crops = keras.Input((n_times, n_channels))
    cube = layers.ZeroPadding1D((0, side**2 - n_times))(crops)
    cube = layers.Reshape((side, side, n_channels, 1))(cube)
    for depth in range(n_conv_layers):
        cube = _block(cube, filters * 3**depth, pooling, residual=depth > 0)
        cube = layers.SpatialDropout3D(dropout_rate)(cube)

    states = LSTM(lstm_units, return_sequences=True)(crops)
    attended = MultiHeadAttention(1, lstm_units)(states[:, -1:], states)

    x = layers.Concatenate()([layers.Flatten()(cube), layers.Flatten()(attended)])
    x = layers.Dense(embedding_units, use_bias=False)(dropout(x, dense_dropout_rate))
    x = BSpline()(layers.UnitNormalization(name="embedding")(batch_norm(x)))
    return keras.Model(crops, layers.Dense(n_classes)(dropout(x, dense_dropout_rate)))


def _block(cube: Any, filters: int, pooling: str, *, residual: bool) -> Any:
    def conv(x: Any, size: int) -> Any:
        return FoldedConv3D(filters, size, padding="same", use_bias=False)(x)

    x = layers.Concatenate()([conv(conv(cube, 3), 3), conv(conv(cube, 5), 5), conv(cube, 7)])
    if residual:
        x += layers.Concatenate()([cube] * 3)
    x = layers.LeakyReLU(0.01)(batch_norm(x))
    pool = {"max": layers.MaxPooling3D, "average": layers.AveragePooling3D}[pooling]
    return pool((2, 2, min(2, x.shape[3])))(x)


@keras.saving.register_keras_serializable("hpo")
class BSpline(keras.layers.Layer):
    """A learnt activation for each unit: a cubic spline on `grid` equal intervals of [-1, 1]."""

    def __init__(self, grid: int = 5, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.grid = grid

    def build(self, shape: Shape) -> None:
        uniform = keras.initializers.RandomUniform(0, 1)
        self.coefficients = self.add_weight((shape[-1], self.grid + 3), uniform)

    def call(self, x: Any) -> Any:
        # On even knots, the Cox-de Boor recursion gives shifted copies of one bump.
        centres = np.arange(-1, self.grid + 2, dtype=np.float32)
        distance = ops.abs((x[..., None] + 1) * (self.grid / 2) - centres)
        bumps = (ops.relu(2 - distance) ** 3 - 4 * ops.relu(1 - distance) ** 3) / 6
        return ops.sum(bumps * self.coefficients, axis=-1)

    def compute_output_shape(self, shape: Shape) -> Shape:
        return shape
