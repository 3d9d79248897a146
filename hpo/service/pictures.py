"""A first look at a subject's training trials, as lines for the page to draw."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from hpo.data.trials import Trials
from hpo.service.schemas import Chart

_MOST_CLASSES = 6
_MOST_TRACES = 8
_MOST_TRIALS = 300  # of each class
_MOST_POINTS = 400
_TOP_HZ = 45

Array = NDArray[np.floating]


def charts(trials: Trials) -> list[Chart]:
    """One trial; and each class's mean and spectrum, on the channel where they differ most."""
    by_class = {
        trials.classes[label]: trials.signals[np.flatnonzero(trials.labels == label)[:_MOST_TRIALS]]
        for label in np.unique(trials.labels)[:_MOST_CLASSES]
    }
    n_times = trials.signals.shape[-1]
    times = trials.tmin + np.arange(n_times) / trials.sfreq
    means, spectra = {}, {}
    for name, signals in by_class.items():
        means[name] = signals.mean(axis=0)
        segment = min(n_times, round(2 * trials.sfreq))
        frequencies, power = signal.welch(signals, trials.sfreq, nperseg=segment)
        spectra[name] = power.mean(axis=0)[:, frequencies <= _TOP_HZ]
    # What the filters have removed would only differ by its rounding.
    floor = 1e-4 * max(power.max() for power in spectra.values()) + 1e-30
    spectra = {name: 10 * np.log10(power + floor) for name, power in spectra.items()}
    frequencies = frequencies[frequencies <= _TOP_HZ]
    return [
        _traces(trials, times),
        _most_different("Mean", _time_label(trials), times, means, trials),
        _most_different("Spectrum (dB)", "Hz", frequencies, spectra, trials),
    ]


def _time_label(trials: Trials) -> str:
    return "Seconds into the window" if trials.are_windows else "Seconds from the cue"


def _traces(trials: Trials, times: Array) -> Chart:
    rows = np.unique(np.linspace(0, len(trials.ch_names) - 1, _MOST_TRACES).round().astype(int))
    middle = len(trials) // 2
    traces = {trials.ch_names[row]: trials.signals[middle, row] for row in rows}
    title = f"One trial of “{trials.classes[trials.labels[middle]]}”"
    return _chart(title, _time_label(trials), times, traces, stacked=True)


def _most_different(
    title: str, x_label: str, x: Array, by_class: Mapping[str, Array], trials: Trials
) -> Chart:
    """Each of `by_class` is (n_channels, len(x))."""
    row = int(np.var(list(by_class.values()), axis=0).sum(axis=-1).argmax())
    lines = {name: values[row] for name, values in by_class.items()}
    return _chart(f"{title} at {trials.ch_names[row]}", x_label, x, lines)


def _chart(
    title: str, x_label: str, x: Array, lines: Mapping[str, Array], *, stacked: bool = False
) -> Chart:
    def thinned(values: Array) -> list[float]:
        return [float(f"{value:.4g}") for value in values[:: 1 + len(x) // _MOST_POINTS]]

    thin = [(name, thinned(values)) for name, values in lines.items()]
    return Chart(title=title, x_label=x_label, x=thinned(x), lines=thin, stacked=stacked)
