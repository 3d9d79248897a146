"""Convolutions over time that avoid the slow paths of TensorFlow's CPU kernels."""

from typing import Any

import keras
import numpy as np
from keras import ops

from hpo.errors import ImpossibleCandidate

# From this many taps on, oneDNN's filter gradient is 30 to 400 times slower than one matmul.
LONG_KERNEL = 15


def require_length(n_times: int, needed: int, what: str) -> None:
    if n_times < needed:
        raise ImpossibleCandidate(
            f"The window is too short for this network: {what} needs {needed} samples, and "
            f"{n_times} reach it. Use a longer window, or shorter kernels and pools."
        )


def convolve(x: Any, kernel: Any) -> Any:
    """Valid convolution of (batch, time, in) with a kernel of (taps, in, out)."""
    taps, n_in, n_out = kernel.shape
    if taps < LONG_KERNEL:
        return ops.conv(x, kernel, padding="valid")
    n_frames = x.shape[1] - taps + 1
    frames = ops.take(x, np.arange(n_frames)[:, None] + np.arange(taps), axis=1)
    product = ops.reshape(frames, (-1, taps * n_in)) @ ops.reshape(kernel, (taps * n_in, n_out))
    return ops.reshape(product, (-1, n_frames, n_out))


@keras.saving.register_keras_serializable("hpo")
class TemporalSpatialConv(keras.layers.Layer):
    """A temporal convolution, then a spatial one over all channels and maps, run as one.

    Nothing non-linear lies between the two, so their kernels are multiplied at each step. Both
    factors stay the trained weights, which makes it the same model as the two layers.
    """

    def __init__(self, temporal_filters: int, filters: int, kernel_size: int, **kwargs: Any):
        super().__init__(**kwargs)
        self.temporal_filters = temporal_filters
        self.filters = filters
        self.kernel_size = kernel_size

    def build(self, shape: tuple[int, ...]) -> None:
        # The shapes, and so the initial scales, are those of two Conv2D layers.
        maps = self.temporal_filters
        self.temporal = self.add_weight((self.kernel_size, 1, 1, maps), "glorot_uniform")
        self.temporal_bias = self.add_weight((maps,), "zeros")
        self.spatial = self.add_weight((1, shape[-1], maps, self.filters), "glorot_uniform")
        self.spatial_bias = self.add_weight((self.filters,), "zeros")

    def effective_kernel(self) -> Any:
        """The one kernel that the two amount to, of shape (taps, n_channels, filters)."""
        return ops.einsum("km,cmf->kcf", self.temporal[:, 0, 0], self.spatial[0])

    def call(self, x: Any) -> Any:
        bias = self.spatial_bias + ops.einsum("m,cmf->f", self.temporal_bias, self.spatial[0])
        return convolve(x, self.effective_kernel()) + bias

    def compute_output_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        require_length(shape[1], self.kernel_size, "the first convolution")
        return shape[0], shape[1] - self.kernel_size + 1, self.filters


@keras.saving.register_keras_serializable("hpo")
class TemporalConv(keras.layers.Layer):
    """`keras.layers.Conv1D` with valid padding, fast at any kernel size."""

    def __init__(self, filters: int, kernel_size: int, **kwargs: Any):
        super().__init__(**kwargs)
        self.filters = filters
        self.kernel_size = kernel_size

    def build(self, shape: tuple[int, ...]) -> None:
        self.kernel = self.add_weight((self.kernel_size, shape[-1], self.filters), "glorot_uniform")
        self.bias = self.add_weight((self.filters,), "zeros")

    def call(self, x: Any) -> Any:
        return convolve(x, self.kernel) + self.bias

    def compute_output_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        require_length(shape[1], self.kernel_size, "a convolution")
        return shape[0], shape[1] - self.kernel_size + 1, self.filters
