"""Covariances, and their tangent space. Leading axes are free; the last two are a matrix's."""

from functools import lru_cache

import numpy as np
from scipy import linalg

from hpo.models.interface import Array

# The eigenvalues' floor once a typical trial's are 1. Without it, a flat trial would lie infinitely
# far from all others.
FLOOR = 1e-3
_TINY = 1e-60


def covariance(x: Array) -> Array:
    """Of signals without a mean, (..., n_channels, n_times)."""
    return np.divide(x @ x.swapaxes(-1, -2), x.shape[-1], dtype=np.float64)


def mean_power(matrices: Array) -> Array:
    """The mean of each diagonal, in a shape that broadcasts with the matrices."""
    return matrices.trace(axis1=-2, axis2=-1)[..., None, None] / matrices.shape[-1] + _TINY


def shrink(matrices: Array, share: float) -> Array:
    """Keeps a covariance invertible under an average reference, a flat channel or a short trial."""
    shrunk = (1 - share) * np.asarray(matrices, np.float64)
    np.einsum("...ii->...i", shrunk)[...] += share * mean_power(matrices)[..., 0]
    return shrunk


def typical(matrices: Array) -> Array:
    """A mean over the first axis in which a loud trial weighs no more than a quiet one."""
    power = mean_power(matrices)
    mean = np.einsum("n...ij,n...->...ij", matrices, 1 / power[..., 0, 0]) / len(matrices)
    return mean * np.median(power, axis=0)


def whitener(reference: Array, share: float, most: int | None = None) -> Array:
    """(..., n_components, n_channels). Each component stays as near to its channel as it can,
    unless only the `most` strongest ones are kept."""
    # pyRiemann has this root, but takes seconds to import where PyTorch is installed.
    powers, axes = np.linalg.eigh(shrink(reference, share))
    if most is None or reference.shape[-1] <= most:
        return (axes / np.sqrt(powers[..., None, :])) @ axes.swapaxes(-1, -2)
    return (axes[..., -most:] / np.sqrt(powers[..., None, -most:])).swapaxes(-1, -2)


def project(matrices: Array, filters: Array) -> Array:
    """The covariances of the filters' outputs, at the precision of the matrices."""
    filters = filters.astype(matrices.dtype, copy=False)
    return filters @ matrices @ filters.swapaxes(-1, -2)


def strongest_filters(signal: Array, noise: Array, n_filters: int) -> Array:
    """(n_filters, n_channels): those that raise one covariance most above another."""
    return linalg.eigh(signal, noise)[1][:, ::-1][:, :n_filters].T


def tangent_vectors(
    whitened: Array, *, n_channels: int | None = None, within: float = 1, overall: float = 1
) -> Array:
    """The logarithms of whitened covariances, as vectors.

    `within` weighs what a channel shares with itself and its delayed copies, against what it shares
    with other channels. `overall` weighs the power that all channels have in common.
    """
    size = whitened.shape[-1]
    if len(whitened) == 1:
        logs = _remembered_logarithm(whitened.tobytes(), whitened.dtype, whitened.shape)
    else:
        logs = _logarithm(whitened)
    rows, columns, weights = _upper_triangle(size, n_channels or size, within)
    vectors = logs.reshape(*logs.shape[:-2], -1).take(rows * size + columns, axis=-1) * weights
    if overall != 1:
        diagonal = vectors[..., rows == columns]
        vectors[..., rows == columns] -= (1 - overall) * diagonal.mean(axis=-1, keepdims=True)
    return vectors


def _logarithm(whitened: Array) -> Array:
    """For one trial, the checks of pyRiemann's `logm` take longer than the logarithm."""
    powers, axes = np.linalg.eigh(whitened)
    powers = powers.clip(0) + FLOOR * np.maximum(powers.mean(axis=-1, keepdims=True), 1)
    return (axes * np.log(powers)[..., None, :]) @ axes.swapaxes(-1, -2)


@lru_cache(4)
def _remembered_logarithm(content: bytes, dtype: np.dtype, shape: tuple[int, ...]) -> Array:
    """Members that differ only in their classifier ask for the same one, one after another."""
    return _logarithm(np.frombuffer(content, dtype).reshape(shape))


@lru_cache(64)
def _upper_triangle(size: int, n_channels: int, within: float) -> tuple[Array, Array, Array]:
    rows, columns = np.triu_indices(size)
    same = (rows - columns) % n_channels == 0
    return rows, columns, np.where(rows == columns, 1, 2**0.5) * np.where(same, within, 1)
