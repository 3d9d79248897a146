"""Convolutions over time that avoid the slow paths of TensorFlow's CPU kernels.

Time is the second axis and maps are the last. Weights start as those of the Keras layers that
these stand in for.
"""

import math
from functools import cache
from typing import Any, Literal

import keras
from keras import ops

from hpo.errors import ImpossibleCandidate
from hpo.models.networks.layers import banded, fourier
from hpo.models.networks.layers.banded import convolve_banded, convolve_depthwise, fit_length
from hpo.models.networks.layers.device import COPY, LANES, on_gpu, product

Shape = tuple[Any, ...]

# oneDNN's convolution is tuned for short kernels over whole vectors of maps. Elsewhere it may fall
# back on code that is 30 to 400 times slower: with AVX2, from 14 taps on. Products of matrices
# have no such cliff.
_LONGEST_DIRECT = 9


def require_length(n_times: int, needed: int, what: str) -> None:
    if n_times < needed:
        raise ImpossibleCandidate(
            f"The window is too short for this network: {what} needs {needed} samples, and "
            f"{n_times} reach it. Use a longer window, or shorter kernels and pools."
        )


def convolve(x: Any, kernel: Any, stride: int = 1) -> Any:
    """Valid convolution of (batch, time, in) with (taps, in, out), in its cheapest form."""
    if on_gpu():
        return ops.conv(x, kernel, strides=stride, padding="valid")
    if stride > 1:
        return convolve(*_without_stride(x, kernel, stride))
    form, block = cheapest_form(x.shape[1], *kernel.shape)
    if form == "banded":
        return convolve_banded(x, kernel, block)
    if form == "spectra":
        n_frames = x.shape[1] - kernel.shape[0] + 1
        return fit_length(fourier.convolve_spectra(x, kernel, block), n_frames)
    return ops.conv(x, kernel, padding="valid")


@cache
def cheapest_form(
    n_times: int, taps: int, n_in: int, n_out: int
) -> tuple[Literal["banded", "spectra", "direct"], int]:
    """With the number of outputs to a block."""
    cost, block = banded.cheapest_block(n_times, taps, n_in, n_out)
    spectra_cost, spectra_block = fourier.cheapest_block(n_times, taps, n_in, n_out)
    if taps <= _LONGEST_DIRECT and n_in % LANES == n_out % LANES == 0:
        n_frames = n_times - taps + 1
        direct_cost = product(n_frames, taps * n_in, n_out) + COPY * n_frames * (n_in + n_out)
        if direct_cost < min(cost, spectra_cost):
            return "direct", 1
    return ("banded", block) if cost <= spectra_cost else ("spectra", spectra_block)


def _without_stride(x: Any, kernel: Any, stride: int) -> tuple[Any, Any]:
    """The same convolution, with each `stride` samples taken as one of that many times the maps."""
    taps, n_in, n_out = kernel.shape
    n_frames, reach = (x.shape[1] - taps) // stride + 1, math.ceil(taps / stride)
    n_read = n_frames + reach - 1
    filled = ops.pad(kernel, ((0, reach * stride - taps), (0, 0), (0, 0)))
    return (
        ops.reshape(fit_length(x, n_read * stride), (-1, n_read, stride * n_in)),
        ops.reshape(filled, (reach, stride * n_in, n_out)),
    )


def pad(x: Any, taps: int, padding: str) -> Any:
    """With `same`, add the zeros that keep the length under a kernel of this many taps."""
    if padding == "valid":
        return x
    return ops.pad(x, ((0, 0), ((taps - 1) // 2, taps // 2), *[(0, 0)] * (len(x.shape) - 2)))


def length_after(n_times: int, taps: int, padding: str, what: str) -> int:
    """Even with padding, a kernel is refused if its ends would never meet a sample."""
    if padding not in ("valid", "same"):
        raise ImpossibleCandidate(f"padding should be valid or same; got {padding!r}.")
    require_length(n_times, taps if padding == "valid" else taps // 2 + 1, what)
    return n_times if padding == "same" else n_times - taps + 1


class CheckedLayer(keras.layers.Layer):
    """Refuses an input when it is built: a later error is buried in Keras' debugging text."""

    def build(self, shape: Shape) -> None:
        self.compute_output_shape(shape)


@keras.saving.register_keras_serializable("hpo")
class TemporalSpatialConv(CheckedLayer):
    """A temporal convolution, then a spatial one over all channels and maps, run as one.

    Nothing non-linear lies between the two, so their kernels are multiplied at each step. Both
    factors stay the trained weights, which makes it the same model as the two layers.
    `use_spatial_bias=False` leaves out the bias that a following batch norm would remove.
    """

    def __init__(
        self,
        temporal_filters: int,
        filters: int,
        kernel_size: int,
        use_spatial_bias: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.temporal_filters = temporal_filters
        self.filters = filters
        self.kernel_size = kernel_size
        self.use_spatial_bias = use_spatial_bias

    def build(self, shape: Shape) -> None:
        super().build(shape)
        # The shapes, and so the initial scales, are those of two Conv2D layers.
        maps = self.temporal_filters
        self.temporal = self.add_weight((self.kernel_size, 1, 1, maps), "glorot_uniform")
        self.temporal_bias = self.add_weight((maps,), "zeros")
        self.spatial = self.add_weight((1, shape[-1], maps, self.filters), "glorot_uniform")
        if self.use_spatial_bias:
            self.spatial_bias = self.add_weight((self.filters,), "zeros")

    def effective_kernel(self) -> Any:
        """The one kernel that the two amount to, of shape (taps, n_channels, filters)."""
        temporal = ops.reshape(self.temporal, (self.kernel_size, -1))
        spatial = ops.transpose(ops.squeeze(self.spatial, 0), (1, 0, 2))
        product = ops.matmul(temporal, ops.reshape(spatial, (self.temporal_filters, -1)))
        return ops.reshape(product, (self.kernel_size, -1, self.filters))

    def call(self, x: Any) -> Any:
        summed = ops.sum(self.spatial, axis=(0, 1))
        bias = ops.reshape(ops.matmul(ops.expand_dims(self.temporal_bias, 0), summed), (-1,))
        if self.use_spatial_bias:
            bias += self.spatial_bias
        return convolve(x, self.effective_kernel()) + bias

    def compute_output_shape(self, shape: Shape) -> Shape:
        n_times = length_after(shape[1], self.kernel_size, "valid", "the first convolution")
        return shape[0], n_times, self.filters


@keras.saving.register_keras_serializable("hpo")
class TemporalConv(CheckedLayer):
    """`keras.layers.Conv1D`, fast at any kernel size.

    It also takes (batch, time, channels, maps), and then filters every channel alike.
    """

    def __init__(
        self,
        filters: int,
        kernel_size: int,
        padding: str = "valid",
        stride: int = 1,
        dilation: int = 1,
        use_bias: bool = True,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.filters = filters
        self.kernel_size = kernel_size
        self.padding = padding
        self.stride = stride
        self.dilation = dilation
        self.use_bias = use_bias
        self.taps = (kernel_size - 1) * dilation + 1

    def build(self, shape: Shape) -> None:
        super().build(shape)
        self.kernel = self.add_weight((self.kernel_size, shape[-1], self.filters), "glorot_uniform")
        if self.use_bias:
            self.bias = self.add_weight((self.filters,), "zeros")

    def effective_kernel(self) -> Any:
        """The kernel with its dilation written out as zeros: (taps, in, filters)."""
        kernel = ops.convert_to_tensor(self.kernel)
        if self.dilation == 1:
            return kernel
        spread = ops.pad(kernel[:, None], ((0, 0), (0, self.dilation - 1), (0, 0), (0, 0)))
        return ops.reshape(spread, (-1, *kernel.shape[1:]))[: self.taps]

    def call(self, x: Any) -> Any:
        x, kernel = pad(x, self.taps, self.padding), self.effective_kernel()
        if len(x.shape) == 3:
            y = convolve(x, kernel, self.stride)
        else:
            _, n_times, n_channels, n_maps = x.shape
            rows = ops.reshape(ops.transpose(x, (0, 2, 1, 3)), (-1, n_times, n_maps))
            y = convolve(rows, kernel, self.stride)
            y = ops.transpose(ops.reshape(y, (-1, n_channels, *y.shape[1:])), (0, 2, 1, 3))
        return y + self.bias if self.use_bias else y

    def compute_output_shape(self, shape: Shape) -> Shape:
        n_times = length_after(shape[1], self.taps, self.padding, "a convolution")
        return shape[0], math.ceil(n_times / self.stride), *shape[2:-1], self.filters


@keras.saving.register_keras_serializable("hpo")
class DepthwiseTemporalConv(CheckedLayer):
    """`keras.layers.DepthwiseConv1D` without a bias, fast at any kernel size."""

    def __init__(self, multiplier: int, kernel_size: int, padding: str, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.multiplier = multiplier
        self.kernel_size = kernel_size
        self.padding = padding

    def build(self, shape: Shape) -> None:
        super().build(shape)
        kernel = (self.kernel_size, shape[-1], self.multiplier)
        self.kernel = self.add_weight(kernel, "glorot_uniform")

    def call(self, x: Any) -> Any:
        return convolve_depthwise(pad(x, self.kernel_size, self.padding), self.kernel)

    def compute_output_shape(self, shape: Shape) -> Shape:
        n_times = length_after(shape[1], self.kernel_size, self.padding, "a depthwise convolution")
        return shape[0], n_times, shape[2] * self.multiplier
