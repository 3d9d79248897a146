"""Simulated recordings of two commands and rest, with idle time between the cues."""

import mne
import numpy as np

from tests.data.recordings import eeg

SFREQ, TRIAL = 64, 3
NAMES = ["F3", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4"]
CLASSES = ["left", "right", "rest"]
_MIXING = np.exp(-np.abs(np.arange(8)[:, None] - np.arange(0, 8, 2) - 0.5) / 2)


def rest(seed, seconds):
    n_samples = round(seconds * SFREQ)
    return _MIXING @ eeg(seed, (4, n_samples)) + eeg(seed + 100, (8, n_samples)) / 3


def add_command(signals, name, onset, seconds=TRIAL, size=12):
    """A rhythm over one side."""
    samples = np.arange(round(onset * SFREQ), round((onset + seconds) * SFREQ))
    rhythm = size * np.sin(2 * np.pi * 11 * samples / SFREQ)
    signals[:, samples] += np.outer(_MIXING[:, {"left": 0, "right": 3}[name]], rhythm)


def cued(seed, n_trials=12, seconds=TRIAL, size=12):
    """The signals, and each cue's onset and class."""
    rng = np.random.default_rng(seed)
    names = rng.permuted(np.tile(CLASSES, (n_trials // 3, 1)), axis=1).ravel()
    onsets = 6 + 9 * np.arange(n_trials) + rng.integers(0, 8, n_trials) / 8
    signals = rest(seed, onsets[-1] + 9)
    for onset, name in zip(onsets[names != "rest"], names[names != "rest"], strict=True):
        add_command(signals, name, onset, seconds, size)
    return signals, onsets, names


def save(path, signals, onsets=(), names=()):
    raw = mne.io.RawArray(1e-6 * signals, mne.create_info(NAMES, SFREQ, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(onsets, 0, names)).save(path, verbose="error")
    return path


def study(folder, files=None, **sections):
    files = files or {"train": ["rest_raw.fif", "day1_raw.fif"], "holdout": "day2_raw.fif"}
    data = {"root": str(folder), "subjects": {"S": files}, "classes": CLASSES, "trial": [0, TRIAL]}
    return {
        "preprocess": {"band": [4, 28], "causal": True},
        "search": {"space": "band_power", "candidates": 1, "folds": 2},
        "validation": {"baselines": []},
        "self_paced": {"idle": ["rest"]},
        **sections,
        "data": data | sections.get("data", {}),
    }


def commands_of(stream, signals, n_at_once=16):
    """Each command, by the seconds that had been pushed when it was fetched."""
    sent = {}
    for stop in range(n_at_once, signals.shape[1] + 1, n_at_once):
        stream.push(signals[:, stop - n_at_once : stop])
        if command := stream.command():
            sent[stop / SFREQ] = command
    return sent
