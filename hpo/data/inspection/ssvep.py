"""The flicker rate of each class, from the spectra of its training trials."""

import re
from collections.abc import Collection

import numpy as np
from scipy import fft, signal

from hpo.data.recording import Array

_BAND = (5, 45)  # Hz
_RESOLUTION = 0.02  # Hz
_LONGEST = 4  # seconds of a trial that its spectrum is taken over
# The log of a noise bin's power has a deviation of 1.28; that of its neighbours adds a little.
_DEVIATION = 1.4
_PEAK, _HARMONIC = 5.0, 3.5  # standard errors
_NUMBER = r"\d+[.,p]\d+|(?<![\d.])\d\d?_\d\d?(?!\d)|\d+"
_REFRESH_RATE = 60  # Hz: screens flicker at whole fractions of it


def frequencies_in_names(names: Collection[str]) -> dict[str, float]:
    """From ``12Hz``, ``freq_12`` or ``ON_8p57``. One number with decimals, which is no trigger's
    code, makes the others frequencies too."""
    found = {name: re.search(rf"({_NUMBER})[ _-]?hz", name, re.IGNORECASE) for name in names}
    if not any(found.values()):
        found = {name: re.fullmatch(rf"\D*({_NUMBER})\D*", name) for name in names}
    rates = {n: float(re.sub("[,_p]", ".", m[1])) for n, m in found.items() if m and int(m[1][0])}
    if all("hz" in name.lower() for name in rates):
        return rates
    rates = {name: rate for name, rate in rates.items() if _BAND[0] <= rate < 100}
    are_said = all(re.search(r"(?i)freq|flicker|ssvep|^f\W?\d", name) for name in rates)
    return rates if are_said or any(rate % 1 for rate in rates.values()) else {}


def find_frequencies(trials: Array, labels: Array, sfreq: float) -> dict[int, tuple[float, int]]:
    """For each class that has a narrow peak of its own: the frequency, and its clearest channel.

    `trials` is (n_trials, n_channels, n_times). A peak that all classes share, such as the alpha
    rhythm or the mains, counts for none.
    """
    trials = trials[..., : round(_LONGEST * sfreq)]
    seconds, n_points = trials.shape[-1] / sfreq, round(sfreq / _RESOLUTION)
    offsets = np.rint(np.arange(2, 5) / seconds / _RESOLUTION).astype(int)
    bins = np.arange(round(_BAND[0] / _RESOLUTION), round(min(_BAND[1], sfreq / 2.2) / _RESOLUTION))
    classes, sizes = np.unique(labels, return_counts=True)
    if len(classes) < 2 or not len(bins):
        return {}
    window = signal.windows.tukey(trials.shape[-1], 0.25)
    sums = np.zeros((len(classes), trials.shape[1], len(bins)))
    for trial, row in zip(trials, np.searchsorted(classes, labels), strict=True):
        # Differences flatten the spectrum, so that slow drifts do not leak into the band.
        spectrum = fft.rfft(np.diff(trial, prepend=trial[:, :1]) * window, n_points)
        power = np.log(np.abs(spectrum) ** 2 + 1e-30)
        around = np.take(power, bins + np.r_[-offsets, offsets][:, None], axis=1, mode="clip")
        sums[row] += power[:, bins] - around.mean(axis=1)
    found = {}
    for row, (label, size) in enumerate(zip(classes.tolist(), sizes, strict=True)):
        own, n_others = sums[row] / size, len(labels) - size
        others = (sums.sum(axis=0) - sums[row]) / n_others
        # It must stand above its neighbours too, or another class's peak would be a dip here.
        scores = np.minimum(own - others, 1.5 * own) / _DEVIATION / np.sqrt(1 / size + 1 / n_others)
        channel, peak = np.unravel_index(scores.argmax(), scores.shape)
        if scores[channel, peak] < _PEAK:
            continue
        frequency = _summit(own[channel], int(peak), round(0.5 / seconds / _RESOLUTION)) + bins[0]
        for divisor in (3, 2):  # the second or third harmonic may be the strongest
            place = round(frequency / divisor) - bins[0]
            if place >= 0 and scores[:, place].max() > _HARMONIC:
                frequency /= divisor
                break
        found[label] = (_rounded(frequency * _RESOLUTION), int(channel))
    return found


def _summit(values: Array, near: int, reach: int) -> float:
    """The middle of the peak around this place."""
    places = np.arange(max(0, near - reach), min(len(values), near + reach + 1))
    weights = np.maximum(values[places] - values[places].max() / 2, 0)
    return float(np.average(places, weights=weights))


def _rounded(frequency: float) -> float:
    fraction = _REFRESH_RATE / round(_REFRESH_RATE / frequency)
    for usual, tolerance in ((round(frequency), 0.12), (fraction, 0.04)):
        if abs(usual - frequency) < tolerance:
            return round(usual, 2)
    return round(frequency, 1)


def response_span(
    trials: Array, labels: Array, sfreq: float, peaks: dict[int, tuple[float, int]]
) -> tuple[float, float]:
    """The seconds from the cue in which a class's frequency is stronger in its own trials."""
    times = np.arange(trials.shape[-1]) / sfreq
    window = signal.windows.hann(round(sfreq))
    contrast = np.zeros(len(times))
    for label, (frequency, channel) in peaks.items():
        steps = np.diff(trials[:, channel], prepend=trials[:, channel, :1])
        shifted = steps * np.exp(-2j * np.pi * frequency * times)
        power = np.log(np.abs(signal.fftconvolve(shifted, window[None], "same", axes=1)) + 1e-30)
        contrast += power[labels == label].mean(axis=0) - power[labels != label].mean(axis=0)
    strong = times[contrast > 0.5 * np.percentile(contrast, 90)]
    return (float(strong[0]), float(strong[-1]) + 1 / sfreq) if len(strong) else (0.0, times[-1])
