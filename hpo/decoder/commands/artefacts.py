"""Tells a burst of muscle, or an electrode that comes loose, from the signal around it.

A model has seen neither, and may be sure of any class there. Each window is compared with the
stream's own recent past, so a session that is noisier throughout is still decoded.
"""

import numpy as np

from hpo.data.recording import Array

_BLOCK = 0.25  # seconds
# How many times its usual level a block may have. A channel's roughness is the size of its steps
# from sample to sample, which muscle raises far more than a blink does.
_ROUGHNESS, _AMPLITUDE, _TYPICAL_ROUGHNESS = 4.0, 8.0, 2.5
# A command may itself be loud, as alpha is when the eyes close. So each limit is raised to this
# many times the level that most of a command's training trials stay under.
_MARGIN, _MOST_TRIALS = 1.25, 0.8
# The usual level takes this many seconds to rise, and to fall, by a factor of √e at most.
_RISE, _FALL = 30.0, 10.0
# A bad channel has to last this long before commands go on with its rebuilt signal.
_LASTING = 45.0


class Meter:
    """It is given a window every `step` seconds."""

    def __init__(self, sfreq: float, step: float) -> None:
        self._n_block, self._step = max(2, round(_BLOCK * sfreq)), step
        self._usual: Array | None = None
        self._seconds_bad = np.empty(0)

    def loudness(self, window: Array, is_bad: Array) -> Array:
        """The loudest block of (n_channels, n_times), as a multiple of the usual level: each
        channel's roughness, each channel's amplitude, and the median channel's roughness. It is
        infinite while a channel has lately gone bad."""
        n_channels, n_block = len(window), min(self._n_block, window.shape[1] - 1)
        n_times = (window.shape[1] - 1) // n_block * n_block
        centred = window - window.mean(axis=1, keepdims=True)
        both = np.vstack([np.diff(window)[:, -n_times:], centred[:, -n_times:]]).astype(float)
        levels = np.log((both.reshape(len(both), -1, n_block) ** 2).mean(axis=-1) + 1e-30) / 2
        middle = np.sort(levels)[:, levels.shape[1] // 2]
        if self._usual is None:
            self._usual, self._seconds_bad = middle, is_bad * 2 * _LASTING
        excess = levels - self._usual[:, None]
        change = (middle - self._usual).clip(-0.5, 0.5)
        self._usual = self._usual + change * self._step / np.where(change > 0, _RISE, _FALL)
        self._seconds_bad += np.where(is_bad, self._step, -self._step)
        self._seconds_bad = self._seconds_bad.clip(0, 2 * _LASTING)
        if (is_bad & (self._seconds_bad < _LASTING)).any():
            return np.full(len(both) + 1, np.inf)
        typical = np.sort(excess[:n_channels], axis=0)[(n_channels - 1) // 2]
        return np.asarray(np.exp(np.append(excess.max(axis=1), typical.max())))


def limits_for(n_channels: int, peaks_by_command: list[Array]) -> Array:
    """Of `Meter.loudness`. Each command has a row of peaks for each of its training trials."""
    limits = np.repeat([_ROUGHNESS, _AMPLITUDE, _TYPICAL_ROUGHNESS], [n_channels, n_channels, 1])
    for peaks in filter(len, peaks_by_command):
        limits = np.maximum(limits, _MARGIN * np.quantile(peaks, _MOST_TRIALS, 0, method="lower"))
    return np.asarray(limits)
