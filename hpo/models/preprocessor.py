"""The reference, rate, band and span at which a model sees a trial."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hpo.data.positions import locate
from hpo.data.preprocessing import iir
from hpo.data.trials import Trials
from hpo.data.trials.derived import derived
from hpo.errors import ImpossibleCandidate
from hpo.models.interface import Array, Preprocessing, Shape

_SAMPLES_AT_ONCE = 4_000_000  # that are filtered
_VALUES_IN_CACHE = 250_000  # work on so few stays in the CPU's cache
# Up to this size, a product with a matrix is faster than filtering.
_LARGEST_MATRIX = 500_000
_ORDER = 4  # of the Butterworth filters
_N_NEIGHBOURS = 4
_FEWEST_PLACED = 3


@dataclass(frozen=True)
class Preprocessor:
    n_resampled: int  # samples of a whole trial
    sfreq: float  # after resampling
    band: tuple[float | None, float | None]
    span: tuple[int, int]  # the samples that are used
    reference: tuple[str, tuple[str, ...], int] | None = None  # as `reference_matrix` takes it

    @staticmethod
    def resolve(values: Mapping[str, Any], shape: Shape) -> "Preprocessor":
        share = min(1, (values.get("max_rate") or shape.sfreq) / shape.sfreq)
        n_times = max(1, round(shape.n_times * share))
        sfreq = shape.sfreq * (n_times / shape.n_times)
        band = _band(values.get("band_low"), values.get("band_high"), sfreq)
        start, end = values.get("trial_start"), values.get("trial_end")
        first = 0 if start is None else round((start - shape.tmin) * sfreq)
        last = n_times if end is None else round((end - shape.tmin) * sfreq)
        if not 0 <= first < last <= n_times:
            raise ImpossibleCandidate(
                f"trial_start and trial_end ({start}, {end}) must lie in order within the trial, "
                f"{shape.tmin:g} to {shape.tmin + n_times / sfreq:g} s from the cue."
            )
        first += int(values.get("skip", 0) * (last - first))
        reference = None
        if values.get("reference") not in (None, "none"):
            reference = values["reference"], shape.ch_names, shape.n_channels
            reference_matrix(*reference)  # which refuses channels that it cannot place
        return Preprocessor(n_times, sfreq, band, (first, last), reference)

    @property
    def n_times(self) -> int:
        return self.span[1] - self.span[0]

    def apply(self, signals: Array) -> NDArray[np.float32]:
        """(n_trials, n_channels, n_times) → (n_trials, n_times, n_channels), trial by trial."""
        n_times = signals.shape[-1]
        if self.reference:
            signals = reference_matrix(*self.reference) @ signals
        only_cuts = not any(self.band) and self.n_resampled >= n_times
        if only_cuts or n_times * self.n_times > _LARGEST_MATRIX:
            return self.by_filtering(signals)
        # Each channel's first sample is taken out, or an offset would swamp single precision.
        level, matrix = signals[..., :1], _as_matrix(self, n_times)
        selected = (signals - level).astype(np.float32, copy=False).reshape(-1, n_times) @ matrix.T
        selected = selected.reshape(*signals.shape[:2], -1)
        if not self.band[0]:
            selected += level
        return selected.transpose(0, 2, 1)

    def by_filtering(self, signals: Array) -> NDArray[np.float32]:
        """What `apply` does, for trials of any length."""
        selected = np.empty((len(signals), self.n_times, signals.shape[1]), np.float32)
        for some in chunks(signals, _SAMPLES_AT_ONCE):
            filtered = self._filter(resample(signals[some], self.n_resampled))
            selected[some] = filtered[:, :, slice(*self.span)].transpose(0, 2, 1)
        return selected

    def _filter(self, signals: Array) -> Array:
        low, high = self.band
        if low and high:
            band = iir.butterworth_band(_ORDER, low, high, self.sfreq)
        elif low:
            band = iir.butterworth(_ORDER, low, "highpass", self.sfreq)
        elif high:
            band = iir.butterworth(_ORDER, high, "lowpass", self.sfreq)
        else:
            return signals
        return band.forward_and_back(signals, min(signals.shape[-1] - 1, round(self.sfreq / 2)))


def preprocessed(trials: Trials, preprocessor: Preprocessing) -> NDArray[np.float32]:
    """`Preprocessor.apply` for training trials, shared among the models that see them alike."""
    return derived(trials, preprocessor, lambda: preprocessor.apply(trials.signals))


@lru_cache(64)
def _as_matrix(preprocessor: Preprocessor, n_times: int) -> Array:
    """A preprocessor is linear, so its responses to single samples say all that it does."""
    matrix = preprocessor.by_filtering(np.eye(n_times)[None])[0]
    return np.where(abs(matrix) > 1e-12, matrix, 0)  # subnormal numbers are slow


def chunks(trials: Array, n_values: int = _VALUES_IN_CACHE) -> list[slice]:
    """Slices of the trials, each small enough to be copied a few times over."""
    size = max(1, n_values // max(1, math.prod(trials.shape[1:])))
    return [slice(first, first + size) for first in range(0, len(trials), size)]


def resample(signals: Array, n_times: int) -> Array:
    """Fewer samples along the last axis. The cosine transform leaves no step at a trial's ends."""
    if n_times >= signals.shape[-1]:
        return signals
    return fft.idct(fft.dct(signals, norm="forward")[..., :n_times], norm="forward")


def _band(low: float | None, high: float | None, sfreq: float) -> tuple[float | None, float | None]:
    if max(low or 0, high or 0) >= sfreq / 2:
        raise ImpossibleCandidate(
            f"The band reaches {max(low or 0, high or 0):g} Hz, and trials at {sfreq:g} Hz hold "
            f"nothing from {sfreq / 2:g} Hz up. Lower band_high."
        )
    if low and high and low >= high:
        raise ImpossibleCandidate(f"band_low ({low:g} Hz) is not below band_high ({high:g} Hz).")
    return low or None, high


@lru_cache(16)
def reference_matrix(kind: str, ch_names: tuple[str, ...], n_channels: int) -> Array:
    """(n_channels, n_channels), for `average` or `laplacian`.

    The Laplacian takes from each channel the mean of its four nearest, weighted by the inverse of
    their distance. A channel whose place is not known stays as it is.
    """
    matrix = np.eye(n_channels, dtype=np.float32)
    if kind == "average":
        if n_channels < 2:
            raise ImpossibleCandidate("The average reference of one channel is zero.")
        return matrix - np.float32(1 / n_channels)
    if len(known := locate(list(ch_names))) < _FEWEST_PLACED:
        raise ImpossibleCandidate(
            f"A Laplacian needs {_FEWEST_PLACED} channels or more with names of the 10-05 system. "
            "Name them in data.channels."
        )
    indices, places = np.array(list(known)), np.array(list(known.values()))
    for index, place in known.items():
        distances = np.linalg.norm(places - place, axis=1).round(6)
        nearest = np.argsort(distances, kind="stable")[1 : _N_NEIGHBOURS + 1]
        matrix[index, indices[nearest]] = -(1 / distances[nearest]) / (1 / distances[nearest]).sum()
    return matrix
