"""Convolutions over time that avoid the slow paths of TensorFlow's CPU kernels.

Time is the second axis and maps are the last. Weights start as those of the Keras layers that
these stand in for.
"""

import math
from typing import Any

import keras
from keras import ops

from hpo.errors import ImpossibleCandidate
from hpo.models.networks.layers.fourier import best_block, convolve_spectra

Shape = tuple[Any, ...]

# From this many taps on, oneDNN's filter gradient is 30 to 400 times slower than it should be.
LONG_KERNEL = 15
# A matrix product runs near its peak from about this many columns on.
_WIDE = 96
# With fewer output maps than this, much of the vector unit is idle.
_NARROW = 16
# The longest block of a depthwise convolution.
_STRETCH = 32


def require_length(n_times: int, needed: int, what: str) -> None:
    if n_times < needed:
        raise ImpossibleCandidate(
            f"The window is too short for this network: {what} needs {needed} samples, and "
            f"{n_times} reach it. Use a longer window, or shorter kernels and pools."
        )


def convolve(x: Any, kernel: Any, stride: int = 1) -> Any:
    """Valid convolution of (batch, time, in) with a kernel of (taps, in, out).

    A kernel with many maps runs as a product of spectra. Otherwise a long or narrow one runs as a
    short, wide one over blocks of samples.
    """
    taps, n_in, n_out = kernel.shape
    if stride == 1 and (size := best_block(x.shape[1], taps, n_in, n_out)):
        return _fit(convolve_spectra(x, kernel, size), x.shape[1] - taps + 1)
    per_block = _outputs_per_block(math.ceil(taps / stride), n_out)
    if per_block == 1 and taps < LONG_KERNEL:
        return ops.conv(x, kernel, strides=stride, padding="valid")
    block = per_block * stride
    reach = math.ceil((taps + block - stride) / block)
    n_frames = (x.shape[1] - taps) // stride + 1
    n_blocks = math.ceil(n_frames / per_block)

    shifted = _shifted(ops.reshape(kernel, (1, taps, -1)), per_block, reach * block, stride)
    wide = ops.reshape(
        ops.transpose(ops.reshape(shifted, (per_block, -1, n_out)), (1, 0, 2)),
        (reach, block * n_in, per_block * n_out),
    )
    n_read = n_blocks + reach - 1
    blocks = ops.reshape(_fit(x, n_read * block), (-1, n_read, block * n_in))
    y = ops.conv(blocks, wide, padding="valid")
    return _fit(ops.reshape(y, (-1, n_blocks * per_block, n_out)), n_frames)


def _outputs_per_block(taps: int, n_out: int) -> int:
    """Larger blocks make a wider product, but one with more zeros in it."""
    if taps < LONG_KERNEL:
        return min(taps, math.ceil(_NARROW / n_out))
    least = max(math.ceil(taps / (LONG_KERNEL - 2)), min(taps // 4, math.ceil(_WIDE / n_out)))
    return next((n for n in range(least, least + 4) if n * n_out % 8 == 0), least)


def convolve_depthwise(x: Any, kernel: Any) -> Any:
    """Valid convolution of each map of (batch, time, in) with its own (taps, in, multiplier).

    Each map's overlapping stretches are multiplied by one banded matrix.
    """
    taps, n_in, multiplier = kernel.shape
    n_frames = x.shape[1] - taps + 1
    reach = 1 + math.ceil((taps - 1) / _STRETCH)
    block = max(_STRETCH // 2, math.ceil((taps - 1) / max(1, reach - 1)))
    n_blocks = math.ceil(n_frames / block)
    banded = _shifted(ops.transpose(kernel, (1, 0, 2)), block, reach * block, 1)
    banded = ops.reshape(ops.transpose(banded, (0, 2, 1, 3)), (n_in, reach * block, -1))

    n_read = n_blocks + reach - 1
    maps = ops.transpose(ops.reshape(_fit(x, n_read * block), (-1, n_in)))
    blocks = ops.reshape(maps, (-1, n_read, block))
    stretches = ops.concatenate([_cut(blocks, i, n_blocks) for i in range(reach)], axis=2)
    y = ops.matmul(ops.reshape(stretches, (n_in, -1, reach * block)), banded)
    y = ops.transpose(ops.reshape(y, (n_in, -1, multiplier)), (1, 0, 2))
    return _fit(ops.reshape(y, (-1, n_blocks * block, n_in * multiplier)), n_frames)


def _shifted(kernels: Any, n_rows: int, length: int, shift: int) -> Any:
    """(n, taps, m) → (n, n_rows, length, m), where row i holds the kernel from i × shift on."""
    n, _, m = kernels.shape
    # Rows that are too long, laid end to end and cut to size, each slip by the excess.
    repeated = ops.tile(ops.reshape(_fit(kernels, length + shift), (n, -1)), (1, n_rows))
    kept = ops.slice(repeated, (0, 0), (n, n_rows * length * m))
    return ops.reshape(kept, (n, n_rows, length, m))


def _cut(x: Any, start: int, n_times: int) -> Any:
    """x[:, start : start + n_times], whose own gradient is ten times slower than this one's."""
    _, length, width = x.shape
    rows = ops.reshape(x, (-1, length * width))
    kept = ops.slice(rows, (0, start * width), (-1, n_times * width))
    return ops.reshape(kept, (-1, n_times, width))


def _fit(x: Any, n_times: int) -> Any:
    """Cut the second of three axes to this length, or fill it up with zeros."""
    missing = n_times - x.shape[1]
    if missing > 0:
        return ops.pad(x, ((0, 0), (0, missing), (0, 0)))
    return _cut(x, 0, n_times) if missing else x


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
