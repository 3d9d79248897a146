"""Steps that several networks share."""

import math
from typing import Any

import keras
from keras import layers, ops

from hpo.models.networks.layers.convolution import require_length
from hpo.models.networks.layers.device import on_gpu

# Keras' 0.99 averages over about a hundred steps, which is much of a short fit.
_MOMENTUM = 0.9


@keras.saving.register_keras_serializable("hpo")
class RowwiseBatchNorm(layers.BatchNormalization):
    """Batch norm of the last axis, in fewer and faster passes over the batch.

    Sums and products along an axis of a few maps are slow, so each crop is taken as one long row.
    """

    def call(self, inputs: Any, training: bool | None = None) -> Any:
        if not (training and self.trainable) or on_gpu():
            return super().call(inputs, training=training)
        n_maps, n_places = inputs.shape[-1], math.prod(inputs.shape[1:-1])
        rows = ops.reshape(inputs, (-1, n_places * n_maps))
        count = ops.cast(ops.shape(rows)[0] * n_places, rows.dtype)

        def average(values: Any) -> Any:
            return ops.sum(ops.reshape(ops.sum(values, axis=0), (-1, n_maps)), axis=0) / count

        mean = average(rows)
        variance = ops.relu(average(ops.square(rows)) - ops.square(mean))
        for moving, now in ((self.moving_mean, mean), (self.moving_variance, variance)):
            moving.assign(self.momentum * moving + (1 - self.momentum) * now)
        scale = self.gamma * ops.rsqrt(variance + self.epsilon)
        rows = rows * ops.tile(scale, [n_places]) + ops.tile(self.beta - mean * scale, [n_places])
        return ops.reshape(rows, (-1, *inputs.shape[1:]))


@keras.saving.register_keras_serializable("hpo")
class Centring(layers.BatchNormalization):
    """Batch norm of (batch, features) that only subtracts the mean, so features keep their units.

    Scaled to one variance, a feature that is mere noise would weigh as much as any other.
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs | {"momentum": _MOMENTUM, "center": False, "scale": False})

    def call(self, inputs: Any, training: bool | None = None) -> Any:
        if not (training and self.trainable):
            return inputs - self.moving_mean
        mean = ops.mean(inputs, axis=0)
        self.moving_mean.assign(self.momentum * self.moving_mean + (1 - self.momentum) * mean)
        return inputs - mean


def batch_norm(x: Any) -> Any:
    kind = layers.BatchNormalization if len(x.shape) == 2 else RowwiseBatchNorm
    return kind(momentum=_MOMENTUM)(x)


def activate(x: Any, activation: str) -> Any:
    return layers.Activation(activation)(x)


def dropout(x: Any, rate: float) -> Any:
    return layers.Dropout(rate)(x) if rate else x


def pool(x: Any, size: int, pooling: str, stride: int | None = None) -> Any:
    """Max or average pooling over time, without overlap unless given a shorter stride."""
    require_length(x.shape[1], size, "a pooling layer")
    stride = stride or size
    if size == stride == 1:
        return x
    if len(x.shape) == 4:
        planar = {"max": layers.MaxPooling2D, "average": layers.AveragePooling2D}[pooling]
        return planar((size, 1), (stride, 1))(x)
    linear = {"max": layers.MaxPooling1D, "average": layers.AveragePooling1D}[pooling]
    # Windows that overlap share their parts, which are pooled only once.
    if 1 < (part := math.gcd(size, stride)) < size and stride < size:
        x, size, stride = linear(part)(x), size // part, stride // part
    return linear(size, stride)(x)


def activate_and_pool(x: Any, activation: str, size: int, pooling: str) -> Any:
    # A maximum commutes with an activation that never falls, and leaves it less to do.
    if pooling == "max" and activation != "gelu":
        return activate(pool(x, size, pooling), activation)
    return pool(activate(x, activation), size, pooling)


def log(power: Any) -> Any:
    return ops.log(ops.maximum(power, 1e-6))


def channel_maps(crops: Any) -> Any:
    """(batch, time, channels) → (batch, time, channels, 1): one map for each channel."""
    return layers.Reshape((*crops.shape[1:], 1))(crops)


def mix_channels(x: Any, filters: int) -> Any:
    """A spatial convolution of (batch, time, channels, maps) over all its channels and maps."""
    return layers.Dense(filters)(layers.Reshape((x.shape[1], -1))(x))


def sigmoid_head(x: Any, n_classes: int) -> Any:
    """For two classes one unit z, as the scores (0, z): their softmax is z's sigmoid."""
    if n_classes > 2:
        return layers.Dense(n_classes)(x)
    return ops.pad(layers.Dense(1)(x), ((0, 0), (1, 0)))
