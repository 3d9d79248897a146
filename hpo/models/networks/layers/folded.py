"""A 3-D convolution as a 2-D one. With padding, oneDNN's own is 30 to 60 times slower."""

import math
from typing import Any

import keras
import numpy as np
from keras import ops

from hpo.models.networks.layers.banded import fit_length, stretches
from hpo.models.networks.layers.device import COPY, on_gpu, whole_vectors


@keras.saving.register_keras_serializable("hpo")
class FoldedConv3D(keras.layers.Conv3D):
    """For cubic kernels of an odd size, with `same` padding.

    The third axis, the channels, is cut into blocks. Each block is an image of its own, whose maps
    hold all the channels that it reads.
    """

    def convolution_op(self, inputs: Any, kernel: Any) -> Any:
        if on_gpu():
            return super().convolution_op(inputs, kernel)
        _, height, width, n_channels, n_maps = inputs.shape
        size, half = kernel.shape[0], kernel.shape[0] // 2
        block = _cheapest_block(n_channels, size, n_maps, self.filters)
        n_blocks, n_read = math.ceil(n_channels / block), _n_read(n_channels, size, block)

        x = ops.reshape(inputs, (-1, n_channels, n_maps))
        if n_blocks > 1:
            x = stretches(ops.pad(x, ((0, 0), (half, half), (0, 0))), size, block)
        x = ops.transpose(ops.reshape(x, (-1, n_blocks, n_read * n_maps)), (1, 0, 2))
        offset = half if n_blocks == 1 else 0
        bands = np.stack([np.eye(n_read, block, offset - tap, np.float32) for tap in range(size)])
        wide = ops.einsum("hwkio,kcd->hwcido", kernel, bands)
        y = _convolve_images(
            ops.reshape(x, (-1, height, width, n_read * n_maps)),
            ops.reshape(wide, (size, size, n_read * n_maps, -1)),
        )
        y = ops.transpose(ops.reshape(y, (n_blocks, -1, block * self.filters)), (1, 0, 2))
        y = fit_length(ops.reshape(y, (-1, n_blocks * block, self.filters)), n_channels)
        return ops.reshape(y, (-1, height, width, n_channels, self.filters))


def _n_read(n_channels: int, size: int, block: int) -> int:
    return n_channels if block == n_channels else block + size - 1


def _cheapest_block(n_channels: int, size: int, n_in: int, n_out: int) -> int:
    def cost(block: int) -> float:
        read = whole_vectors(_n_read(n_channels, size, block) * n_in)
        written = whole_vectors(block * n_out)
        of_block = size * size * read * written + 2 * COPY * (read + written)
        return math.ceil(n_channels / block) * of_block

    return min(range(1, n_channels + 1), key=cost)


def _convolve_images(x: Any, kernel: Any) -> Any:
    """With `same` padding, in the form that oneDNN is tuned for: whole vectors and no padding."""
    (_, height, width, _), (size, _, n_in, n_out) = x.shape, kernel.shape
    half, n_maps = size // 2, whole_vectors(n_in)
    more_in, more_out = (0, n_maps - n_in), (0, whole_vectors(n_out) - n_out)
    x = ops.pad(ops.reshape(x, (-1, n_in)), ((0, 0), more_in))
    # TensorFlow merges a padding into the convolution that it feeds, and aborts if it is the
    # kernel's. So both are padded in another shape.
    kernel = ops.pad(ops.reshape(kernel, (-1, n_in, n_out)), ((0, 0), more_in, more_out))
    rows = ops.reshape(x, (-1, height, width * n_maps))
    rows = ops.pad(rows, ((0, 0), (half, half), (half * n_maps, half * n_maps)))
    y = ops.conv(
        ops.reshape(rows, (-1, height + size - 1, width + size - 1, n_maps)),
        ops.reshape(kernel, (size, size, n_maps, -1)),
        padding="valid",
    )
    return ops.slice(ops.reshape(y, (-1, y.shape[-1])), (0, 0), (-1, n_out))
