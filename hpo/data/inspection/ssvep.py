"""The flicker rate of each class, from the spectra of its training trials."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from hpo.data.events.cues import find_cues
from hpo.data.events.windows import Windows, in_windows
from hpo.data.inspection.classes import Labelling
from hpo.data.inspection.named_classes import numbers_among
from hpo.data.inspection.summary import Summary
from hpo.data.recording import Array, Recording, channels

_BAND = (5, 45)  # Hz
_RESOLUTION = 0.02  # Hz
_LONGEST = 4  # seconds of a trial that its spectrum is taken over
# The log of a noise bin's power has a deviation of 1.28; that of its neighbours adds a little.
_DEVIATION = 1.4
_PEAK, _HARMONIC = 5.0, 3.5  # standard errors
_NUMBER = r"\d+[.,p]\d+|(?<![\d.])\d\d?_\d\d?(?!\d)|\d+"
_REFRESH_RATE = 60  # Hz: screens flicker at whole fractions of it
_ENOUGH_TRIALS = 400
_MOST_CHANNELS, _MOST_UNPLACED_CHANNELS = 12, 64
_FROM_THE_BACK = ("o", "po", "i", "aux", "rightaux", "p", "tp")  # how channels' names start


@dataclass(frozen=True)
class Flicker:
    frequencies: dict[str, float]  # in Hz, of each class that shows one
    span: tuple[float, float] | None = None  # when the trials show it, in seconds from the cue


def frequencies_in_names(names: Collection[str]) -> dict[str, float]:
    """From ``12Hz``, ``freq_12`` or ``ON_8p57``. One number with decimals, which is no trigger's
    code, makes the others frequencies too."""
    matches = {name: re.search(rf"({_NUMBER})[ _-]?hz", name, re.IGNORECASE) for name in names}
    if not any(matches.values()):
        matches = {name: re.fullmatch(rf"\D*({_NUMBER})\D*", name) for name in names}
    rates = {
        name: float(re.sub("[,_p]", ".", match[1]))
        for name, match in matches.items()
        if match and not match[1].startswith("0")
    }
    if all("hz" in name.lower() for name in rates):
        return rates
    rates = {name: rate for name, rate in rates.items() if _BAND[0] <= rate < 100}
    are_called_so = all(re.search(r"(?i)freq|flicker|ssvep|^f\W?\d", name) for name in rates)
    return rates if are_called_so or any(rate % 1 for rate in rates.values()) else {}


def could_all_be_frequencies(codes: Collection[str]) -> bool:
    return all(_BAND[0] <= float(code) <= _BAND[1] for code in numbers_among(codes))


def find_flicker(
    training: Iterable[Recording],
    first: Summary,
    labelling: Labelling,
    seconds: float,
    *,
    in_stretches: bool,
) -> Flicker:
    """Look in trials of this many `seconds` for a frequency of each class's own."""
    if first.sfreq is None:
        return Flicker({})
    trials, labels = _some_trials(training, first, labelling, seconds, in_stretches=in_stretches)
    peaks = _find_peaks(trials, labels, first.sfreq) if len(labels) else {}
    names = list(labelling.classes)
    frequencies = {names[label]: frequency for label, (frequency, _) in peaks.items()}
    if not peaks or in_stretches or first.is_cut:
        return Flicker(frequencies)
    return Flicker(frequencies, _response_span(trials, labels, first.sfreq, peaks))


def _channels_at_the_back(names: list[str]) -> list[str]:
    """Those nearest the visual cortex, or many if their names do not tell."""
    ranks = {}
    for name in names:
        key = channels.channel_key(name)
        places = [n for n, prefix in enumerate(_FROM_THE_BACK) if key.startswith(prefix)]
        ranks[name] = min(places, default=len(_FROM_THE_BACK))
    are_placed = any(rank < len(_FROM_THE_BACK) for rank in ranks.values())
    n_used = _MOST_CHANNELS if are_placed else _MOST_UNPLACED_CHANNELS
    return sorted(names, key=lambda name: ranks[name])[:n_used]


def _some_trials(
    recordings: Iterable[Recording],
    first: Summary,
    labelling: Labelling,
    seconds: float,
    *,
    in_stretches: bool,
) -> tuple[Array, Array]:
    """Raw trials (n_trials, n_channels, n_times) and their labels."""
    names = _channels_at_the_back(first.eeg)
    trials: list[Array] = []
    labels: list[int] = []
    for recording in recordings:
        has_channels = all(channels.has(recording.ch_names, name) for name in names)
        if recording.sfreq != first.sfreq or not has_channels:
            continue
        picks, n_times = channels.pick(recording.ch_names, names), int(seconds * recording.rate)
        cues = find_cues(recording, labelling.classes, labelling.cue)
        if in_stretches and not recording.is_cut:
            cues = in_windows(cues, recording, Windows(seconds, seconds))
        for position, label in zip(cues.positions.astype(int), cues.labels, strict=True):
            if recording.is_cut:
                start = max(0, round(-recording.tmin * recording.rate))
                trial = recording.signals[position, picks, start : start + n_times]
            else:
                trial = recording.signals[picks, position : position + n_times]
            if trial.size and trial.shape[1] == n_times and np.isfinite(trial).all():
                trials.append(trial.astype(float))
                labels.append(label)
        if len(trials) >= _ENOUGH_TRIALS:
            break
    return np.array(trials[: 2 * _ENOUGH_TRIALS]), np.array(labels[: 2 * _ENOUGH_TRIALS])


def _find_peaks(trials: Array, labels: Array, sfreq: float) -> dict[int, tuple[float, int]]:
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
    peaks = {}
    for row, (label, size) in enumerate(zip(classes.tolist(), sizes, strict=True)):
        in_class, n_others = sums[row] / size, len(labels) - size
        others = (sums.sum(axis=0) - sums[row]) / n_others
        # It must stand above its neighbours too, or another class's peak would be a dip here.
        standard_error = _DEVIATION * np.sqrt(1 / size + 1 / n_others)
        scores = np.minimum(in_class - others, 1.5 * in_class) / standard_error
        channel, peak = np.unravel_index(scores.argmax(), scores.shape)
        if scores[channel, peak] < _PEAK:
            continue
        reach = round(0.5 / seconds / _RESOLUTION)
        frequency = _summit(in_class[channel], int(peak), reach) + bins[0]
        for divisor in (3, 2):  # the second or third harmonic may be the strongest
            place = round(frequency / divisor) - bins[0]
            if place >= 0 and scores[:, place].max() > _HARMONIC:
                frequency /= divisor
                break
        peaks[label] = (_rounded(frequency * _RESOLUTION), int(channel))
    return peaks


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


def _response_span(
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
