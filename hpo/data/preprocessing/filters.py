"""A study's filters, and zero-phase filtering and resampling along the last axis."""

from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy import fft

from hpo.data.preprocessing import fir, iir
from hpo.data.recording import Array

_NOTCH_QUALITY = 30
STOPBAND_DB = 20  # of each pass
_MAX_CACHED_LENGTH = 20_000

Edges = tuple[float | None, float | None]


def apply_filters(
    signals: Array, sfreq: float, band: Edges, design: str, order: int, notch: tuple[float, ...]
) -> Array:
    """Band-pass and notch, as if run forward and backward over the endlessly mirrored signal.

    Scaling the cosine transform does exactly that. It leaves no start-up transient, which for a
    0.1 Hz high-pass would outlast a whole trial.
    """
    if not any(band) and not notch:
        return signals
    n_times = signals.shape[-1]
    gain = _short_gain if n_times <= _MAX_CACHED_LENGTH else _long_gain
    return fft.idct(fft.dct(signals) * gain(n_times, sfreq, band, design, order, notch))


def _gain(
    n_times: int, sfreq: float, band: Edges, design: str, order: int, notch: tuple[float, ...]
) -> Array:
    gain, angles = np.ones(n_times), np.pi * np.arange(n_times) / n_times
    for edge, kind in zip(band, ("highpass", "lowpass"), strict=True):
        if edge and design == "fir":
            gain *= fir.gains(fir.hamming(edge, kind, sfreq), n_times)
        elif edge:
            recursive = recursive_filter(edge, kind, sfreq, design, order, STOPBAND_DB)
            gain *= np.abs(recursive.response(angles)) ** 2
    for frequency in notch:
        gain *= np.abs(notch_filter(frequency, sfreq).response(angles)) ** 2
    if band[0]:
        gain[0] = 0  # a stopband's ripple would let through some of an offset, which can be huge
    return gain


_short_gain = lru_cache(maxsize=32)(_gain)
_long_gain = lru_cache(maxsize=1)(_gain)


def recursive_filter(
    edge: float, kind: str, sfreq: float, design: str, order: int, stopband_db: float
) -> iir.IIR:
    if design == "butterworth":
        return iir.butterworth(order, edge, kind, sfreq)
    return iir.chebyshev2(order, edge, kind, sfreq, stopband_db)


def notch_filter(frequency: float, sfreq: float) -> iir.IIR:
    return iir.notch(frequency, _NOTCH_QUALITY, sfreq)


def rate_ratio(sfreq: float, target: float) -> Fraction:
    return Fraction(target / sfreq).limit_denominator(max(2000, round(sfreq)))


def resample(signals: Array, ratio: Fraction) -> Array:
    if ratio == 1:
        return signals
    mean = signals.mean(axis=-1, keepdims=True)
    return fir.resample(signals - mean, *ratio.as_integer_ratio()) + mean
