"""Filters of finite length: their designs, and running them along the last axis.

As in `iir`, these are kept equal to those of `scipy.signal`, which is too slow to import.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from hpo.data.recording import Array

# Resampling computes about this many new samples in each product of matrices.
_SAMPLES_AT_ONCE = 32


def hamming(edge: float, kind: str, sfreq: float) -> Array:
    """A Hamming window, with the transition band outside the edge and as wide as MNE's."""
    room, outward = (edge, -1) if kind == "highpass" else (sfreq / 2 - edge, 1)
    width = min(max(edge / 4, 2), room)
    n_taps = min(int(3.3 * sfreq / width), 2**20) | 1
    cutoff = (edge + outward * width / 2) / (sfreq / 2)
    if kind == "lowpass":
        return _lowpass(cutoff, np.hamming(n_taps))
    # Changing the sign of every other tap mirrors the gains between 0 Hz and the Nyquist frequency.
    return _lowpass(1 - cutoff, np.hamming(n_taps)) * (-1.0) ** (np.arange(n_taps) - n_taps // 2)


@lru_cache(maxsize=8)
def anti_alias(factor: int) -> Array:
    return _lowpass(1 / factor, np.kaiser(20 * factor + 1, 5.0))


def _lowpass(cutoff: float, window: Array) -> Array:
    """A windowed sinc. The cutoff is a share of the Nyquist frequency."""
    taps = np.sinc(cutoff * (np.arange(len(window)) - len(window) // 2)) * window
    return taps / taps.sum()


def minimum_phase(taps: Array) -> Array:
    """The same gains with the least delay, by folding the cepstrum onto its causal half."""
    n_fft = fft.next_fast_len(min(64 * len(taps), 2**23))
    magnitudes = abs(fft.fft(taps, n_fft))
    cepstrum = fft.ifft(np.log(magnitudes + 1e-7 * magnitudes[magnitudes > 0].min())).real
    folding = np.zeros(n_fft)
    folding[0], folding[1 : n_fft // 2], folding[n_fft // 2] = 1, 2, n_fft % 2
    return fft.ifft(np.exp(fft.fft(folding * cepstrum))).real[: len(taps)]


def gains(taps: Array, n_frequencies: int) -> Array:
    """At evenly spaced frequencies, from 0 Hz up to but without the Nyquist frequency."""
    n_fft = 2 * n_frequencies
    wrapped = np.bincount(np.arange(len(taps)) % n_fft, taps, n_fft)
    return abs(fft.rfft(wrapped))[:n_frequencies]


def convolve(signals: Array, taps: Array) -> Array:
    """Only where all taps lie on the signal, so without the first len(taps) - 1 samples."""
    n_times = signals.shape[-1]
    n_fft = fft.next_fast_len(n_times, real=True)
    filtered = fft.irfft(fft.rfft(signals, n_fft) * fft.rfft(taps, n_fft), n_fft)
    return filtered[..., len(taps) - 1 : n_times]


def resample(signals: Array, up: int, down: int) -> Array:
    """To up / down times the rate, with zero phase. The signals are mirrored beyond their ends."""
    n_times, phases = signals.shape[-1], _phases(up, down)
    new_period = sum(weights.shape[1] for _, weights in phases)
    old_period = new_period * down // up
    n_periods, margin = math.ceil(n_times / old_period), -phases[0][0]
    widths = [(0, 0)] * (signals.ndim - 1) + [(margin, old_period + margin)]
    padded = np.pad(signals, widths, "symmetric")
    parts = []
    for first, weights in phases:
        windows = sliding_window_view(padded[..., margin + first :], len(weights), axis=-1)
        each_period = windows[..., : n_periods * old_period : old_period, :]
        parts.append(np.ascontiguousarray(each_period) @ weights)
    resampled = np.concatenate(parts, axis=-1).reshape(*signals.shape[:-1], -1)
    return resampled[..., : math.ceil(n_times * up / down)]


@lru_cache(maxsize=8)
def _phases(up: int, down: int) -> list[tuple[int, Array]]:
    """The old and the new samples meet again after a period. For each few new samples of one: the
    first old sample that they read, and the weights, (n_old, n_new)."""
    taps = up * anti_alias(max(up, down))
    half, period = len(taps) // 2, up * math.ceil(_SAMPLES_AT_ONCE / up)
    phases = []
    for new in np.array_split(np.arange(period), period // _SAMPLES_AT_ONCE):
        old = np.arange(math.ceil((new[0] * down - half) / up), (new[-1] * down + half) // up + 1)
        distances = new * down - old[:, None] * up
        weights = np.where(abs(distances) <= half, taps.take(half + distances, mode="clip"), 0)
        phases.append((int(old[0]), weights))
    return phases
