"""A signal that arrives in chunks → the preprocessed trial that ends at its latest sample."""

import math
from typing import Any

import numpy as np

from hpo.data.preprocessing import causal, cutting, filters
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.recording import Array

# A zero-phase filter is given two cycles of its lowest frequency before the trial, within limits.
_LEAD_SECONDS = (1, 10)


class SlidingWindow:
    """Keeps only what the next trial needs. Samples must be finite, and follow without a gap."""

    def __init__(self, sfreq: float, pipeline: Pipeline) -> None:
        cutting.check_rate(sfreq, pipeline)
        self._sfreq, self._pipeline = sfreq, pipeline
        first, last = pipeline.span
        self.n_needed = max(1, math.floor((last - first) * causal.step(sfreq, pipeline) + 1e-9))
        n_recorded = pipeline.n_recorded(sfreq)
        # Only a causal filter that ran through whole training recordings runs through the stream.
        # Any other filters each window by itself.
        self._filters_continuously = pipeline.causal and n_recorded is None
        self._n_kept = n_recorded or self._history()
        self._tmin = last / pipeline.sfreq - self._n_kept / sfreq
        if n_recorded:
            self._tmin = pipeline.reading.tmin
        self.restart()

    def _history(self) -> int:
        if self._pipeline.causal:
            return causal.reach(self._sfreq, self._pipeline)
        lead = np.clip(2 / (self._pipeline.band[0] or np.inf), *_LEAD_SECONDS) * self._sfreq
        # With a whole number of the resampler's periods, its grid ends where the window does.
        period = filters.rate_ratio(self._sfreq, self._pipeline.sfreq).denominator
        return period * math.ceil((self.n_needed + lead) / period)

    def restart(self) -> None:
        self.n_samples = 0
        self._filter = causal.RunningFilter(self._sfreq, self._pipeline)
        self._raw = self._filtered = np.empty((len(self._pipeline.ch_names), 0))
        self._waiting: list[Array] = []
        self._n_waiting = 0

    def push(self, chunk: Array) -> None:
        """Chunks are collected for up to a second, since each call of the filter costs time."""
        self._waiting.append(chunk)
        self._n_waiting += chunk.shape[1]
        self.n_samples += chunk.shape[1]
        if self._n_waiting >= self._sfreq:
            self._process_waiting()

    def _process_waiting(self) -> None:
        if self._n_waiting:
            new = np.concatenate(self._waiting, axis=1)
            self._raw = self._extended(self._raw, new)
            if self._filters_continuously:
                self._filtered = self._extended(self._filtered, self._filter(new))
        self._waiting, self._n_waiting = [], 0

    def _extended(self, old: Array, new: Array) -> Array:
        return np.concatenate([old, new[:, -self._n_kept :]], axis=1)[:, -self._n_kept :]

    def raw(self) -> Array:
        """The samples that the trial and its baseline cover, as they came."""
        self._process_waiting()
        return self._raw[:, -self.n_needed :]

    def span(self) -> Array:
        """(1, n_channels, n_times), in the signal's own unit, for `cutting.finish`."""
        self._process_waiting()
        if self._filters_continuously:
            spans = causal.resample(self._filtered[None], self._sfreq, self._pipeline)
        else:
            samples = self._raw
            if n_missing := self._n_kept - samples.shape[1]:
                mode: Any = "edge" if self._pipeline.causal else "symmetric"
                samples = np.pad(samples, [(0, 0), (n_missing, 0)], mode)
            spans = cutting.spans_of(samples[None], self._sfreq, self._tmin, self._pipeline)
        return np.array(spans, np.float32)
