"""What the repair of channels reads of each trial. It depends on that trial alone, so it is
measured once, and serves every fit that is given the trial."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hpo.data.recording import Array

# Trials are taken a few at a time, so that their copy in double precision stays in the CPU's cache.
_VALUES_AT_ONCE = 100_000
# Larger covariances are not kept, and are computed again for the few trials that need theirs.
_MOST_BYTES = 64_000_000


@dataclass(frozen=True, eq=False)
class Moments:
    """Indexing picks trials, and copies neither signals nor covariances."""

    variances: Array  # (n_trials, n_channels), as are the next two
    roughness: Array  # the power of the steps between samples, over the variance
    nearest: Array  # the least power of a channel's difference from another
    _rows: Array  # the trials' places in the next two
    _signals: Array
    _covariances: Array | None

    @staticmethod
    def of(signals: Array) -> "Moments":
        """From (n_trials, n_channels, n_times)."""
        n_trials, n_channels, n_times = signals.shape
        variances, squared_steps, nearest = np.empty((3, n_trials, n_channels))
        fit_in_memory = 8 * n_trials * n_channels**2 <= _MOST_BYTES
        kept = np.empty((n_trials, n_channels, n_channels)) if fit_in_memory else None
        for batch, trials in _centred_batches(signals):
            covariances = _covariances_of(trials)
            variances[batch] = diagonal(covariances)
            nearest[batch] = distances(covariances).min(axis=-1)
            # The squares of the steps are multiplied out, so that no step is stored.
            neighbours = np.vecdot(trials[..., 1:], trials[..., :-1])
            ends = trials[..., 0] ** 2 + trials[..., -1] ** 2
            squared_steps[batch] = 2 * n_times * variances[batch] - ends - 2 * neighbours
            if kept is not None:
                kept[batch] = covariances
        roughness = squared_steps.clip(0) / max(1, n_times - 1) / np.maximum(variances, 1e-300)
        return Moments(variances, roughness, nearest, np.arange(n_trials), signals, kept)

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, which: slice | Array) -> "Moments":
        return replace(
            self,
            variances=self.variances[which],
            roughness=self.roughness[which],
            nearest=self.nearest[which],
            _rows=self._rows[which],
        )

    def covariances(self) -> Array:
        """(n_trials, n_channels, n_channels)."""
        if self._covariances is None:
            return _covariances_of(centred(self._signals[self._rows]))
        return self._covariances[self._rows]


def channel_variances(signals: Array) -> Array:
    """(n_trials, n_channels), in double precision."""
    variances = np.empty(signals.shape[:2])
    for batch, trials in _centred_batches(signals):
        variances[batch] = np.vecdot(trials, trials) / signals.shape[-1]
    return variances


def centred(signals: Array) -> Array:
    copy = signals.astype(float)
    copy -= copy.mean(axis=-1, keepdims=True)
    return copy


def diagonal(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def distances(covariances: Array) -> Array:
    """The power of the difference between each two channels; infinite from one to itself."""
    variances = diagonal(covariances)
    powers = variances[..., :, None] + variances[..., None, :] - 2 * covariances
    np.einsum("...ii->...i", powers)[...] = np.inf
    return np.asarray(powers)


def _centred_batches(signals: Array) -> Iterator[tuple[slice, Array]]:
    size = max(1, _VALUES_AT_ONCE // max(1, math.prod(signals.shape[1:])))
    for start in range(0, len(signals), size):
        batch = slice(start, start + size)
        yield batch, centred(signals[batch])


def _covariances_of(trials: Array) -> Array:
    return np.asarray(trials @ trials.swapaxes(1, 2) / trials.shape[-1])
