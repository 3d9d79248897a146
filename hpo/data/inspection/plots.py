"""The traces, spectra and time-frequency maps that `hpo inspect --plot` draws."""

from dataclasses import dataclass

import numpy as np
from mne.time_frequency import tfr_array_morlet
from scipy import signal

from hpo.data.events.cues import find_cues
from hpo.data.inspection.classes import guess_classes
from hpo.data.inspection.paradigm import guess_paradigm
from hpo.data.inspection.summary import Summary
from hpo.data.inspection.trial import WINDOW
from hpo.data.preprocessing import filters
from hpo.data.recording import Array, Recording, channels
from hpo.errors import InputError

MAX_CLASSES = 6
_MAX_TRACES = 16
_MAX_TRIALS = 60
_TRACE_SECONDS = 10
_TOP_HZ = 45
_LANDMARK_CHANNELS = ("C3", "C4", "Oz", "POz", "Right AUX")


@dataclass(frozen=True, eq=False)
class Preview:
    ch_names: list[str]
    unit: str
    times: Array
    traces: Array  # (n_channels, n_times)
    events: list[tuple[float, str]]
    frequencies: Array
    spectra: dict[str, Array]  # by class: power density, averaged over trials and channels
    map_channel: str
    map_times: Array
    map_frequencies: Array
    maps: dict[str, Array]  # by class: (n_frequencies, n_times), dB from the mean of all classes


def preview(recording: Recording, summary: Summary, channel: str | None = None) -> Preview:
    if recording.sfreq is None:
        raise InputError("the file does not give its sampling rate. Add --sfreq to plot it.")
    if not summary.eeg:
        raise InputError("no channel looks like EEG, so there is nothing to plot.")
    sfreq, names = recording.sfreq, summary.eeg
    channel = channel or next((n for n in _LANDMARK_CHANNELS if channels.has(names, n)), names[0])
    (row,) = channels.pick(names, [channel])
    signals = np.nan_to_num(recording.signals[..., channels.pick(recording.ch_names, names), :])
    trials = _trials_by_class(recording, summary, signals)
    n_times = next(iter(trials.values())).shape[-1]

    spectra = {}
    for name, of_class in trials.items():
        frequencies, power = signal.welch(of_class, sfreq, nperseg=min(n_times, round(4 * sfreq)))
        shown = (frequencies > 0) & (frequencies <= 1.5 * _TOP_HZ)
        spectra[name] = power.mean(axis=(0, 1))[shown]
    top = min(_TOP_HZ, sfreq / 2.2)
    # Outside the band of a filtered file there is nothing to map but the edges of the trials.
    mean = np.mean(list(spectra.values()), axis=0)
    present = frequencies[shown][mean >= mean[frequencies[shown] >= min(8, top)].max() / 1000]
    present = present[present >= min(3, present.max())]
    top = min(top, present.max())
    wavelets = np.linspace(min(max(4, present.min() + 1), top / 2), top, 60)
    powers = {name: _power(trials[name][:, [row]], sfreq, wavelets) for name in trials}
    usual = np.mean(list(powers.values()), axis=(0, 2))[:, None]

    rows = np.unique(np.linspace(0, len(names) - 1, _MAX_TRACES).round().astype(int))
    times, traces, events = _stretch(recording, signals[..., rows, :])
    return Preview(
        [names[index] for index in rows],
        "µV" if summary.unit else "file units",
        times,
        traces,
        events,
        frequencies[shown],
        spectra,
        names[row],
        recording.tmin + np.arange(n_times) / sfreq,
        wavelets,
        {name: 10 * np.log10(power / usual + 1e-12) for name, power in powers.items()},
    )


def _trials_by_class(recording: Recording, summary: Summary, signals: Array) -> dict[str, Array]:
    labelling = guess_classes([summary]).value
    codes = dict(list(labelling.classes.items())[:MAX_CLASSES])
    cues = find_cues(recording, codes, labelling.cue)
    positions, labels = cues.positions, cues.labels
    if not recording.is_cut:
        _, cut = guess_paradigm([summary], labelling)
        seconds = cut.value.trial[1] if codes and cut.value.trial else WINDOW
        n_times = min(max(16, round(min(seconds, 10) * recording.rate)), signals.shape[-1])
        fits = (positions >= 0) & (positions + n_times <= signals.shape[-1])
        positions, labels = positions[fits], labels[fits]
    if not len(positions):
        positions = (
            np.arange(len(signals))
            if recording.is_cut
            else np.arange(0, signals.shape[-1] - n_times + 1, n_times)
        )
        codes, labels = {"no events": ()}, np.zeros(len(positions))
    trials = {}
    for number, name in enumerate(codes):
        starts = positions[labels == number][:_MAX_TRIALS].astype(int)
        if len(starts) and recording.is_cut:
            trials[name] = signals[starts]
        elif len(starts):
            trials[name] = np.stack([signals[:, start : start + n_times] for start in starts])
    return trials


def _power(trials: Array, sfreq: float, frequencies: Array) -> Array:
    """Morlet power, of trials mirrored at both ends so that the longest wavelet fits."""
    margin = round(sfreq * 2)
    padded = np.pad(signal.detrend(trials), [(0, 0), (0, 0), (margin, margin)], mode="reflect")
    cycles = np.maximum(frequencies * min(0.6, trials.shape[-1] / sfreq / 2), 1)
    power = tfr_array_morlet(
        padded, sfreq, frequencies, cycles, output="avg_power", verbose="ERROR"
    )
    return power[0, :, margin:-margin]


def _stretch(recording: Recording, signals: Array) -> tuple[Array, Array, list[tuple[float, str]]]:
    """A few seconds from the middle, without their drift; cut trials are laid end to end."""
    sfreq, onsets = recording.rate, recording.onsets
    n_samples = round(_TRACE_SECONDS * sfreq)
    if recording.is_cut:
        trials = signal.detrend(signals[: n_samples // signals.shape[-1] + 1], type="constant")
        onsets = np.arange(len(trials)) * trials.shape[-1] - recording.tmin * sfreq
        start, traces = 0, np.concatenate(list(trials), axis=-1)[:, :n_samples]
    else:
        middle = onsets[len(onsets) // 2] - sfreq if len(onsets) else 0
        start = int(max(0, min(middle, signals.shape[-1] - n_samples)))
        traces = signals[:, start : start + n_samples].astype(float)
        traces = filters.apply_filters(traces, sfreq, (0.4, None), "butterworth", 4, ())
    events = [
        (onset / sfreq, recording.names.get(code, code))
        for onset, code in zip(onsets, recording.codes, strict=False)
        if start <= onset < start + traces.shape[-1]
    ]
    return (start + np.arange(traces.shape[-1])) / sfreq, traces, events
