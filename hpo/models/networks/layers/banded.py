"""A convolution as one product of overlapping stretches of time with a banded matrix.

Each stretch gives a block of outputs. A longer block copies each sample less often and makes a
wider product, but one with more zeros in it.
"""

import math
from typing import Any

from keras import ops

from hpo.models.networks.layers.device import COPY, USUAL_BATCH, on_gpu, product

# Each piece of a stretch is an operation of its own.
_MOST_PIECES = 16
# The longest block of a depthwise convolution.
_STRETCH = 32


def cheapest_block(n_times: int, taps: int, n_in: int, n_out: int) -> tuple[float, int]:
    """The least cost for one crop, and the number of outputs to a block that has it."""
    n_frames = n_times - taps + 1

    def cost(block: int) -> float:
        n_blocks, length = math.ceil(n_frames / block), block + taps - 1
        copied = length * n_in + block * n_out / 2 + 2 * math.ceil(length / block)
        matrix = 0 if block == 1 else 3 * length * n_in * block * n_out / USUAL_BATCH
        return product(n_blocks, length * n_in, block * n_out) + COPY * (n_blocks * copied + matrix)

    least = math.ceil(taps / _MOST_PIECES)
    return min((cost(block), block) for block in range(least, least + 32))


def convolve_banded(x: Any, kernel: Any, block: int) -> Any:
    """Valid convolution of (batch, time, in) with (taps, in, out)."""
    taps, n_in, n_out = kernel.shape
    n_frames, length = x.shape[1] - taps + 1, block + taps - 1
    if block > 1:
        shifted = _shifted(ops.reshape(kernel, (1, taps, -1)), block, length)
        kernel = ops.transpose(ops.reshape(shifted, (block, -1, n_out)), (1, 0, 2))
    y = ops.matmul(stretches(x, taps, block), ops.reshape(kernel, (length * n_in, -1)))
    return fit_length(ops.reshape(y, (-1, math.ceil(n_frames / block) * block, n_out)), n_frames)


def stretches(x: Any, taps: int, block: int) -> Any:
    """(batch, time, in) → a row for each block of outputs, with all the samples that it reads."""
    _, n_times, n_in = x.shape
    length, width = block + taps - 1, block * n_in
    n_blocks, n_pieces = math.ceil((n_times - taps + 1) / block), math.ceil(length / block)
    n_read = n_blocks + n_pieces - 1
    blocks = ops.reshape(fit_length(x, n_read * block), (-1, n_read, width))
    pieces = [ops.reshape(_cut(blocks, i, n_blocks), (-1, width)) for i in range(n_pieces)]
    if excess := n_pieces * width - length * n_in:
        pieces[-1] = ops.slice(pieces[-1], (0, 0), (-1, width - excess))
    return ops.concatenate(pieces, axis=1)


def convolve_depthwise(x: Any, kernel: Any) -> Any:
    """Valid convolution of each map of (batch, time, in) with its own (taps, in, multiplier)."""
    if on_gpu():
        return ops.depthwise_conv(x, kernel, padding="valid")
    taps, n_in, multiplier = kernel.shape
    n_frames = x.shape[1] - taps + 1
    reach = 1 + math.ceil((taps - 1) / _STRETCH)
    block = max(_STRETCH // 2, math.ceil((taps - 1) / max(1, reach - 1)))
    n_blocks = math.ceil(n_frames / block)
    banded = _shifted(ops.transpose(kernel, (1, 0, 2)), block, reach * block)
    banded = ops.reshape(ops.transpose(banded, (0, 2, 1, 3)), (n_in, reach * block, -1))

    n_read = n_blocks + reach - 1
    maps = ops.transpose(ops.reshape(fit_length(x, n_read * block), (-1, n_in)))
    blocks = ops.reshape(maps, (-1, n_read, block))
    read = ops.concatenate([_cut(blocks, i, n_blocks) for i in range(reach)], axis=2)
    y = ops.matmul(ops.reshape(read, (n_in, -1, reach * block)), banded)
    y = ops.transpose(ops.reshape(y, (n_in, -1, multiplier)), (1, 0, 2))
    return fit_length(ops.reshape(y, (-1, n_blocks * block, n_in * multiplier)), n_frames)


def fit_length(x: Any, n_times: int) -> Any:
    """Cut the second of three axes to this length, or fill it up with zeros."""
    missing = n_times - x.shape[1]
    if missing > 0:
        return ops.pad(x, ((0, 0), (0, missing), (0, 0)))
    return _cut(x, 0, n_times) if missing else x


def _shifted(kernels: Any, n_rows: int, length: int) -> Any:
    """(n, taps, m) → (n, n_rows, length, m), where row i holds the kernel from i on."""
    n, _, m = kernels.shape
    # Rows that are too long, laid end to end and cut to size, each slip by the excess.
    repeated = ops.tile(ops.reshape(fit_length(kernels, length + 1), (n, -1)), (1, n_rows))
    kept = ops.slice(repeated, (0, 0), (n, n_rows * length * m))
    return ops.reshape(kept, (n, n_rows, length, m))


def _cut(x: Any, start: int, n_times: int) -> Any:
    """x[:, start : start + n_times], whose own gradient is ten times slower than this one's."""
    _, length, width = x.shape
    rows = ops.reshape(x, (-1, length * width))
    kept = ops.slice(rows, (0, start * width), (-1, n_times * width))
    return ops.reshape(kept, (-1, n_times, width))
