"""Filters along time, the last axis. Through the cosine transform, no trial is too short."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from scipy import fft

from hpo.errors import ImpossibleCandidate
from hpo.models.interface import Array
from hpo.models.preprocessor import Preprocessor

Band = tuple[float, float]

_LOWEST_RHYTHM = 4.0
_HIGHEST_RHYTHM = 45.0
_OVERLAP = 0.2


def split_band(preprocessor: Preprocessor, n_bands: int) -> tuple[Band, ...]:
    """Bands that widen with their frequency, and overlap so that no edge cuts a rhythm in two."""
    high = preprocessor.band[1] or min(_HIGHEST_RHYTHM, 0.45 * preprocessor.sfreq)
    low = preprocessor.band[0] or min(_LOWEST_RHYTHM, high / 4)
    return _bands(low, high, n_bands)


@lru_cache(256)
def _bands(low: float, high: float, n_bands: int) -> tuple[Band, ...]:
    edges = np.geomspace(low, max(high, 1.1 * low), n_bands + 1)
    margins = _OVERLAP * np.diff(edges)
    return tuple(zip((edges[:-1] - margins).tolist(), (edges[1:] + margins).tolist(), strict=True))


def filter_bank(x: Array, sfreq: float, bands: Sequence[Band]) -> Array:
    """(n_trials, n_channels, n_times) → (n_trials, n_bands, n_channels, n_times)."""
    gains = _gains(x.shape[-1], sfreq, tuple(bands))
    return fft.idct(fft.dct(x.astype(np.float32))[:, None] * gains[:, None], overwrite_x=True)


def each_band(x: Array, sfreq: float, bands: Sequence[Band]) -> Iterator[Array]:
    """`filter_bank`, with only one band in memory at a time."""
    spectrum = fft.dct(x.astype(np.float32, copy=False))
    for gain in _gains(x.shape[-1], sfreq, tuple(bands)):
        yield fft.idct(spectrum * gain, overwrite_x=True)


def band_spectra(x: Array, sfreq: float, bands: Sequence[Band]) -> Array:
    """`filter_bank` in an orthonormal basis. The covariances over a whole trial are the same there,
    so they need no transform back."""
    gains = _gains(x.shape[-1], sfreq, tuple(bands))
    return fft.dct(x.astype(np.float32, copy=False), norm="ortho")[:, None] * gains[:, None]


@lru_cache(256)
def _gains(n_times: int, sfreq: float, bands: tuple[Band, ...]) -> Array:
    """Of second-order Butterworth band-passes, run forwards and backwards."""
    hertz = frequencies(n_times, sfreq)
    low, high = np.transpose(bands)[..., None]
    inside = (hertz * (high - low)) ** 4
    return (inside / (inside + (hertz**2 - low * high) ** 4 + 1e-30)).astype(np.float32)


def frequencies(n_times: int, sfreq: float) -> Array:
    """Of the cosine transform's coefficients, in Hz."""
    return np.arange(n_times) * sfreq / 2 / n_times


def with_delays(x: Array, n_copies: int, lag: int) -> Array:
    """Delayed copies of the channels as further channels, so that a spatial filter of them also
    filters in time."""
    n_times = x.shape[-1] - (n_copies - 1) * lag
    return np.concatenate([x[..., i * lag : i * lag + n_times] for i in range(n_copies)], axis=-2)


def check_delays(n_copies: int, lag: int, n_times: int) -> None:
    if 2 * (n_copies - 1) * lag > n_times:
        raise ImpossibleCandidate(
            f"{n_copies} delayed copies would take over half of the trial's {n_times} samples. "
            "Lower n_delays."
        )
