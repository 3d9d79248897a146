"""The filters' designs, and zero-phase filtering and resampling along the last axis."""

from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy import fft, signal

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
    gain = np.ones(n_times)
    for edge, kind in zip(band, ("highpass", "lowpass"), strict=True):
        if edge and design == "fir":
            gain *= np.abs(signal.freqz(fir(edge, kind, sfreq), worN=n_times)[1])
        elif edge:
            sections = iir(edge, kind, sfreq, design, order, STOPBAND_DB)
            gain *= np.abs(signal.sosfreqz(sections, worN=n_times)[1]) ** 2
    for frequency in notch:
        gain *= np.abs(signal.freqz(*iir_notch(frequency, sfreq), worN=n_times)[1]) ** 2
    if band[0]:
        gain[0] = 0  # a stopband's ripple would let through some of an offset, which can be huge
    return gain


_short_gain = lru_cache(maxsize=32)(_gain)
_long_gain = lru_cache(maxsize=1)(_gain)


def fir(edge: float, kind: str, sfreq: float) -> Array:
    """A Hamming window, with the transition band outside the edge and as wide as MNE's."""
    room, outward = (edge, -1) if kind == "highpass" else (sfreq / 2 - edge, 1)
    width = min(max(edge / 4, 2), room)
    n_taps = min(int(3.3 * sfreq / width), 2**20) | 1
    return signal.firwin(n_taps, edge + outward * width / 2, pass_zero=kind, fs=sfreq)


def iir(edge: float, kind: str, sfreq: float, design: str, order: int, stopband: float) -> Array:
    if design == "butterworth":
        return signal.butter(order, edge, kind, fs=sfreq, output="sos")
    # SciPy takes the stopband's edge. Move it out, so that the band ends at half power here too.
    ratio = np.cosh(np.arccosh(np.sqrt(10 ** (stopband / 10) - 1)) / order)
    warped = np.tan(np.pi * edge / sfreq) * (ratio if kind == "lowpass" else 1 / ratio)
    stop = np.arctan(warped) * sfreq / np.pi
    return signal.cheby2(order, stopband, stop, kind, fs=sfreq, output="sos")


def iir_notch(frequency: float, sfreq: float) -> tuple[Array, Array]:
    return signal.iirnotch(frequency, _NOTCH_QUALITY, fs=sfreq)


def rate_ratio(sfreq: float, target: float) -> Fraction:
    return Fraction(target / sfreq).limit_denominator(max(2000, round(sfreq)))


def resample(signals: Array, ratio: Fraction) -> Array:
    if ratio == 1:
        return signals
    up, down = ratio.as_integer_ratio()
    mean = signals.mean(axis=-1, keepdims=True)
    window = anti_alias(max(up, down))
    resampled = signal.resample_poly(signals - mean, up, down, -1, window, padtype="symmetric")
    return resampled + mean


@lru_cache(maxsize=8)
def anti_alias(factor: int) -> Array:
    return signal.firwin(20 * factor + 1, 1 / factor, window=("kaiser", 5.0))
