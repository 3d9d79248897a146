"""A convolution as a product of spectra, for kernels with many maps in and out.

Time is cut into blocks. For each block, y = back · ((forth · x) ⊙ (of_kernel · kernel)), where the
three matrices hold a real Fourier transform, and ⊙ is one matrix product over the maps for each
frequency. That product, which is most of the work, shrinks about fourfold for 9 taps.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from keras import ops

from hpo.models.networks.layers.device import COPY, USUAL_BATCH, product

# With up to this many blocks, one wider matrix is faster than gathering each block's samples.
_FEW_BLOCKS = 2


def cheapest_block(n_times: int, taps: int, n_in: int, n_out: int) -> tuple[float, int]:
    """The least cost for one crop, and the number of outputs to a block that has it."""
    n_frames = n_times - taps + 1

    def cost(block: int) -> float:
        n_blocks, length = math.ceil(n_frames / block), block + taps - 1
        read = n_times if n_blocks <= _FEW_BLOCKS else length
        transforms = read * n_in + block * n_out + 1.5 * COPY * (n_in + n_out)
        gains = taps * n_in * n_out / USUAL_BATCH
        return 1.5 * length * (product(n_blocks, n_in, n_out) + n_blocks * transforms + gains)

    blocks = {math.ceil(n_frames / n_blocks) for n_blocks in range(1, n_frames + 1)}
    return min((cost(block), block) for block in blocks)


def convolve_spectra(x: Any, kernel: Any, block: int) -> Any:
    """Valid convolution of (batch, time, in) with (taps, in, out).

    The result is filled up to a whole number of blocks with values that mean nothing.
    """
    n_times, (taps, n_in, n_out) = x.shape[1], kernel.shape
    n_blocks = math.ceil((n_times - taps + 1) / block)
    forth, of_kernel, back = _transforms(block, taps)
    n_products, length = forth.shape
    times = np.minimum(np.arange(length)[:, None] + block * np.arange(n_blocks), n_times - 1)

    rows = ops.reshape(ops.transpose(x, (1, 0, 2)), (n_times, -1))
    if n_blocks <= _FEW_BLOCKS:
        picks = np.eye(n_times, dtype=np.float32)[times].reshape(length, -1)
        spectra = ops.matmul((forth @ picks).reshape(-1, n_times), rows)
    else:
        blocks = ops.take(rows, times.ravel(), axis=0)
        spectra = ops.matmul(forth, ops.reshape(blocks, (length, -1)))
    gains = ops.matmul(of_kernel, ops.reshape(kernel, (taps, -1)))
    products = ops.matmul(
        ops.reshape(spectra, (n_products, -1, n_in)), ops.reshape(gains, (n_products, n_in, n_out))
    )
    y = ops.matmul(back, ops.reshape(products, (n_products, -1)))
    y = ops.transpose(ops.reshape(y, (block, n_blocks, -1, n_out)), (2, 1, 0, 3))
    return ops.reshape(y, (-1, n_blocks * block, n_out))


@cache
def _transforms(block: int, taps: int) -> tuple[np.ndarray, ...]:
    """Each complex product is taken as three real ones, by Gauss' trick."""
    length = block + taps - 1
    products = []
    for frequency in range(length // 2 + 1):
        angles = 2 * np.pi * frequency * np.arange(length) / length
        cos, sin = np.cos(angles), np.sin(angles)
        if 2 * frequency in (0, length):
            products.append((cos, cos, cos))
        else:
            products.append((cos + sin, cos, 2 * (cos + sin)))
            products.append((cos, cos + sin, -2 * sin))
            products.append((sin, sin - cos, 2 * cos))
    forth, of_kernel, back = np.array(products).transpose(1, 0, 2)
    matrices = forth, of_kernel[:, :taps], back.T[:block] / length
    return tuple(np.ascontiguousarray(matrix, np.float32) for matrix in matrices)
