"""Filters and resampling that look backwards only. Files and streams both come here.

The filters run at the recording's own rate. A trial is then resampled on a grid that is counted
back from its end, so it does not depend on where a file or a chunk happened to begin.
"""

import math
from functools import cache, lru_cache

import numpy as np
from scipy import sparse

from hpo.data.preprocessing import filters, fir, iir
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.recording import Array

# A zero-phase filter runs twice and a causal one once, so this one needs twice the attenuation.
_STOPBAND_DB = 2 * filters.STOPBAND_DB
# The anti-alias filter is tabulated at this many points for each sample of the lower rate.
_RESOLUTION = 64


class RunningFilter:
    """The pipeline's band and notches, over the successive chunks of one unbroken signal.

    It starts as if the first sample had always been there, so an offset causes no transient.
    """

    def __init__(self, sfreq: float, pipeline: Pipeline) -> None:
        self._recursive, self._taps = _design(
            sfreq, pipeline.band, pipeline.filter, pipeline.order, pipeline.notch
        )
        self._keeps_offset = not pipeline.band[0]
        self._offset: Array | None = None

    def __call__(self, chunk: Array) -> Array:
        """Filter the next samples, along the last axis."""
        if self._offset is None:
            self._offset = np.array(chunk[..., :1], float)
            self._state = self._recursive.at_rest(chunk)
            self._past = np.zeros((*chunk.shape[:-1], len(self._taps) - 1))
        filtered = chunk - self._offset
        if len(self._recursive.poles):
            filtered, self._state = self._recursive.run(filtered, self._state)
        if len(self._taps) > 1:
            joined = np.concatenate([self._past, filtered], axis=-1)
            self._past = joined[..., chunk.shape[-1] :]
            filtered = fir.convolve(joined, self._taps)
        return filtered + self._offset if self._keeps_offset else filtered


@lru_cache(maxsize=8)
def _design(
    sfreq: float, band: filters.Edges, design: str, order: int, notch: tuple[float, ...]
) -> tuple[iir.IIR, Array]:
    """A recursive filter, and the taps of an FIR filter that follows it."""
    recursive, taps = [], np.ones(1)
    for edge, kind in zip(band, ("highpass", "lowpass"), strict=True):
        if edge and design == "fir":
            # Linear phase would delay a 1 Hz high-pass by 1.6 s.
            taps = np.convolve(taps, fir.minimum_phase(fir.hamming(edge, kind, sfreq)))
        elif edge:
            # Only at an odd order does a Chebyshev II high-pass remove an offset altogether.
            must_be_odd = design == "chebyshev2" and kind == "highpass"
            used_order = order + 1 if must_be_odd and order % 2 == 0 else order
            recursive.append(
                filters.recursive_filter(edge, kind, sfreq, design, used_order, _STOPBAND_DB)
            )
    if design == "fir":
        taps = taps - taps.mean() if band[0] else taps / taps.sum()
    recursive += [filters.notch_filter(hertz, sfreq) for hertz in notch]
    return iir.chain(recursive), taps


def step(sfreq: float, pipeline: Pipeline) -> float:
    """How many of the recording's samples lie between two of a trial's."""
    return float(1 / filters.rate_ratio(sfreq, pipeline.sfreq))


def reach(sfreq: float, pipeline: Pipeline) -> int:
    """How many samples before a trial's end `resample` reads."""
    first, last = pipeline.span
    return int(_weights(step(sfreq, pipeline), last - first).shape[1])


def resample(signals: Array, sfreq: float, pipeline: Pipeline) -> Array:
    """The pipeline's span that ends where these filtered signals end, at the pipeline's rate."""
    first, last = pipeline.span
    weights = _weights(step(sfreq, pipeline), last - first)
    rows = signals.reshape(-1, signals.shape[-1])[:, -weights.shape[1] :]
    if n_missing := weights.shape[1] - rows.shape[1]:
        rows = np.pad(rows, [(0, 0), (n_missing, 0)], "edge")
    return (weights @ rows.T).T.reshape(*signals.shape[:-1], -1)


@lru_cache(maxsize=8)
def _weights(step: float, n_times: int) -> sparse.csr_array:
    """(n_times, reach): each new sample as a weighted sum of the old ones up to its own time."""
    if step == 1:
        return sparse.eye_array(n_times, format="csr")
    kernel, stretch = _anti_alias(), _RESOLUTION / max(step, 1)
    times = np.arange(-n_times, 0)[:, None] * step
    samples = np.floor(times + 1e-9).astype(int) - np.arange(math.ceil(len(kernel) / stretch))
    weights = np.interp((times - samples) * stretch, np.arange(len(kernel)), kernel, right=0)
    weights /= weights.sum(axis=1, keepdims=True)
    rows_and_columns = np.indices(samples.shape)[0].ravel(), (samples - samples.min()).ravel()
    return sparse.csr_array((weights.ravel(), rows_and_columns), shape=(n_times, -samples.min()))


@cache
def _anti_alias() -> Array:
    return fir.minimum_phase(fir.anti_alias(_RESOLUTION))
