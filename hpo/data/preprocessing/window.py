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
        # Otherwise each window is filtered by itself, as the training trials were.
        self._keeps_running = pipeline.causal and n_recorded is None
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
        self._raw = self._passed = np.empty((len(self._pipeline.ch_names), 0))
        self._waiting: list[Array] = []
        self._n_waiting = 0

    def push(self, chunk: Array) -> None:
        """A call to the filter costs more than a small chunk does, so chunks wait for others."""
        self._waiting.append(chunk)
        self._n_waiting += chunk.shape[1]
        self.n_samples += chunk.shape[1]
        if self._n_waiting >= self._sfreq:
            self._catch_up()

    def _catch_up(self) -> None:
        if self._n_waiting:
            new = np.concatenate(self._waiting, axis=1)
            self._raw = self._extended(self._raw, new)
            if self._keeps_running:
                self._passed = self._extended(self._passed, self._filter(new))
        self._waiting, self._n_waiting = [], 0

    def _extended(self, old: Array, new: Array) -> Array:
        return np.concatenate([old, new[:, -self._n_kept :]], axis=1)[:, -self._n_kept :]

    def raw(self) -> Array:
        """The samples that the trial and its baseline cover, as they came."""
        self._catch_up()
        return self._raw[:, -self.n_needed :]

    def span(self) -> Array:
        """(1, n_channels, n_times), in the signal's own unit, for `cutting.finish`."""
        self._catch_up()
        if self._keeps_running:
            spans = causal.resample(self._passed[None], self._sfreq, self._pipeline)
        else:
            x = self._raw
            if missing := self._n_kept - x.shape[1]:
                mode: Any = "edge" if self._pipeline.causal else "symmetric"
                x = np.pad(x, [(0, 0), (missing, 0)], mode)
            spans = cutting.spans_of(x[None], self._sfreq, self._tmin, self._pipeline)
        return np.array(spans, np.float32)
