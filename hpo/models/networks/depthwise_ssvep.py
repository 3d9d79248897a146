"""The depthwise SSVEP network of Correia (2025)."""

import math
from typing import Any

import keras
import numpy as np
from keras import layers, ops

from hpo.errors import ImpossibleCandidate
from hpo.models.networks.layers.blocks import (
    activate,
    activate_and_pool,
    batch_norm,
    channel_maps,
    dropout,
)
from hpo.models.networks.layers.convolution import (
    CheckedLayer,
    DepthwiseTemporalConv,
    Shape,
    TemporalConv,
)


def build(
    n_times: int,
    n_channels: int,
    n_classes: int,
    *,
    filters: int,
    depth_multiplier: int,
    second_multiplier: int,
    third_multiplier: int,
    kernel_size: int,
    second_kernel_size: int,
    third_kernel_size: int,
    padding: str,
    pool_size: int,
    pooling: str,
    activation: str,
    dropout_rate: float,
    head: str,
) -> keras.Model:
    """A temporal convolution, a depthwise spatial one, two depthwise temporal ones and a head.

    The paper's F1 is `filters`, and the multipliers are F2/F1, F3/F2 and F4/F3. An activation lies
    between the first two convolutions, so they cannot be fused.
    """
    if head not in ("dense", "convolutional"):
        raise ImpossibleCandidate(f"head should be dense or convolutional; got {head!r}.")

    def tail(x: Any) -> Any:
        x = activate_and_pool(batch_norm(x), activation, pool_size, pooling)
        return dropout(x, dropout_rate)

    crops = keras.Input((n_times, n_channels))
    x = TemporalConv(filters, kernel_size, padding, use_bias=False)(channel_maps(crops))
    x = tail(DepthwiseSpatialConv(depth_multiplier)(activate(batch_norm(x), activation)))
    x = tail(DepthwiseTemporalConv(second_multiplier, second_kernel_size, padding)(x))
    x = tail(DepthwiseTemporalConv(third_multiplier, third_kernel_size, padding)(x))
    if head == "dense":
        return keras.Model(crops, layers.Dense(n_classes)(layers.Flatten()(x)))
    return keras.Model(crops, ClassTemplates(n_classes)(x))


@keras.saving.register_keras_serializable("hpo")
class DepthwiseSpatialConv(keras.layers.Layer):
    """(batch, time, channels, maps) → (batch, time, maps × multiplier): no two maps are mixed."""

    def __init__(self, multiplier: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.multiplier = multiplier

    def build(self, shape: Shape) -> None:
        self.kernel = self.add_weight((*shape[2:], self.multiplier), "glorot_uniform")

    def call(self, x: Any) -> Any:
        _, n_times, n_channels, n_maps = x.shape
        # One product with a matrix of mostly zeros is faster than reordering x.
        sparse = self.kernel[:, :, None] * np.eye(n_maps, dtype=np.float32)[..., None]
        rows = ops.reshape(x, (-1, n_times, n_channels * n_maps))
        return ops.matmul(rows, ops.reshape(sparse, (n_channels * n_maps, -1)))

    def compute_output_shape(self, shape: Shape) -> Shape:
        return shape[0], shape[1], shape[3] * self.multiplier


@keras.saving.register_keras_serializable("hpo")
class ClassTemplates(CheckedLayer):
    """A convolution as long as its input, in which each class sees only its own run of maps.

    The paper needs the maps to be a multiple of the classes; here the runs may differ by one.
    """

    def __init__(self, n_classes: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.n_classes = n_classes

    def build(self, shape: Shape) -> None:
        super().build(shape)
        _, n_times, n_maps = shape
        limit = math.sqrt(self.n_classes / (n_times * n_maps))
        self.kernel = self.add_weight(shape[1:], keras.initializers.RandomUniform(-limit, limit))

    def call(self, x: Any) -> Any:
        owners = np.arange(x.shape[-1]) * self.n_classes // x.shape[-1]
        membership = np.eye(self.n_classes, dtype=np.float32)[owners]
        return ops.matmul(ops.sum(x * self.kernel, axis=1), membership)

    def compute_output_shape(self, shape: Shape) -> Shape:
        if shape[-1] < self.n_classes:
            raise ImpossibleCandidate(
                f"The convolutional head needs a map for each of {self.n_classes} classes, and "
                f"{shape[-1]} reach it. Raise filters or a multiplier, or use the dense head."
            )
        return shape[0], self.n_classes
