"""Simulated trials of each paradigm, in which only one kind of signal tells the classes apart."""

import numpy as np

from hpo.data.trials import Trials


def simulate(
    kind, n_trials=60, n_channels=4, seconds=1.0, n_classes=2, sfreq=100.0, effect=1.0, seed=0
):
    """The trials, and for flicker each class's frequency. Seeds share the head and the classes."""
    rng, fixed = np.random.default_rng(seed), np.random.default_rng(1234)
    labels = rng.permutation(np.arange(n_trials) % n_classes)
    times = np.arange(round(seconds * sfreq)) / sfreq
    patterns = fixed.standard_normal((n_classes, n_channels))
    patterns /= np.linalg.norm(patterns, axis=1, keepdims=True)
    phases, hertz = rng.uniform(0, 2 * np.pi, (n_trials, 1)), None
    if kind == "rhythm":
        patterns *= 1 + 0.8 * np.arange(n_classes)[:, None]
        courses = np.sin(2 * np.pi * 11 * times + phases)
    elif kind == "evoked":
        peaks = np.linspace(0.25, 0.75, n_classes)[labels, None] * min(seconds, 1)
        courses = 2 * np.exp(-(((times - peaks) / 0.06) ** 2))
    else:
        hertz = 8 + np.arange(n_classes) * max(0.2, 6 / n_classes)
        patterns[:] = patterns[0]
        start = phases if kind == "ssvep" else np.pi / 2 * labels[:, None]
        courses = np.sin(2 * np.pi * hertz[labels, None] * times + start)
    signals = rng.standard_normal((n_trials, n_channels, len(times)))
    signals += effect * patterns[labels, :, None] * courses[:, None]
    trials = Trials.from_arrays(10 * signals, labels, sfreq=sfreq)
    return trials, None if hertz is None else dict(zip(trials.classes, hertz.tolist(), strict=True))
