"""EEGNet (Lawhern et al. 2018)."""

from typing import Any

import keras
from keras import layers, ops
from keras.constraints import MaxNorm

from hpo.models.networks.layers.banded import convolve_depthwise
from hpo.models.networks.layers.blocks import activate_and_pool, batch_norm, dropout
from hpo.models.networks.layers.convolution import (
    CheckedLayer,
    DepthwiseTemporalConv,
    Shape,
    convolve,
    length_after,
    pad,
)

# A dense convolution with the kernels' product multiplies twice for each channel, as its input
# needs no gradient. A depthwise one multiplies three times, and copies more.
_FEW_CHANNELS = 2


def build(
    n_times: int,
    n_channels: int,
    n_classes: int,
    *,
    filters: int,
    depth_multiplier: int,
    kernel_size: int,
    pool_size: int,
    separable_size: int,
    second_pool_size: int,
    pooling: str,
    activation: str,
    dropout_rate: float,
) -> keras.Model:
    """EEGNet-F1,D with F1 = `filters`, D = `depth_multiplier` and F2 = F1 × D."""
    crops = keras.Input((n_times, n_channels))
    x = TemporalDepthwiseSpatialConv(filters, depth_multiplier, kernel_size)(crops)
    x = dropout(activate_and_pool(batch_norm(x), activation, pool_size, pooling), dropout_rate)
    x = DepthwiseTemporalConv(1, separable_size, "same")(x)
    x = layers.Dense(filters * depth_multiplier, use_bias=False)(x)
    x = activate_and_pool(batch_norm(x), activation, second_pool_size, pooling)
    x = dropout(layers.Flatten()(x), dropout_rate)
    return keras.Model(crops, layers.Dense(n_classes, kernel_constraint=MaxNorm(0.25))(x))


@keras.saving.register_keras_serializable("hpo")
class TemporalDepthwiseSpatialConv(CheckedLayer):
    """EEGNet's temporal convolution, batch norm and depthwise spatial convolution, spatial first.

    The two convolutions commute, so time is filtered once for each map and not for each channel
    as well. The batch norm between them keeps its learnt scale and offset, and so the weights are
    the published ones, but it measures no mean or variance. Those would only shift and stretch
    each map, which the batch norm that follows undoes: after it, training outputs and gradients
    are the original's, but for the effect of its epsilon.
    """

    def __init__(self, filters: int, multiplier: int, kernel_size: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.filters = filters
        self.multiplier = multiplier
        self.kernel_size = kernel_size

    def build(self, shape: Shape) -> None:
        super().build(shape)
        self.temporal = self.add_weight((self.kernel_size, 1, self.filters), "glorot_uniform")
        self.scale = self.add_weight((self.filters, 1), "ones")
        self.offset = self.add_weight((self.filters, 1), "zeros")
        spatial = (shape[-1], self.filters, self.multiplier)
        self.spatial = self.add_weight(spatial, "glorot_uniform", constraint=MaxNorm(1.0))

    def _factors(self) -> tuple[Any, Any]:
        """The kernels of each map: (taps, maps) and (n_channels, maps)."""
        maps = self.filters * self.multiplier
        temporal = ops.tile(self.temporal[:, 0, :, None] * self.scale, (1, 1, self.multiplier))
        return ops.reshape(temporal, (-1, maps)), ops.reshape(self.spatial, (-1, maps))

    def effective_kernel(self) -> Any:
        """The one kernel that the two amount to, of shape (taps, n_channels, maps)."""
        temporal, spatial = self._factors()
        return temporal[:, None] * spatial

    def call(self, x: Any) -> Any:
        x = pad(x, self.kernel_size, "same")
        bias = ops.reshape(self.offset * ops.sum(self.spatial, axis=0), (-1,))
        if x.shape[-1] <= _FEW_CHANNELS:
            return convolve(x, self.effective_kernel()) + bias
        temporal, spatial = self._factors()
        return convolve_depthwise(ops.matmul(x, spatial), temporal[..., None]) + bias

    def compute_output_shape(self, shape: Shape) -> Shape:
        n_times = length_after(shape[1], self.kernel_size, "same", "the first convolution")
        return shape[0], n_times, self.filters * self.multiplier
