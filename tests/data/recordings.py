"""Small recordings, written in each format from the same arrays."""

import mne
import numpy as np
import pandas as pd
from scipy import signal

from hpo.data.dataset import load_dataset
from hpo.study import load_study

SFREQ = 128
CHANNELS = ["FC5", "C3", "Cz", "C4"]
N_SAMPLES = 44 * SFREQ
ONSETS = np.arange(1, 21) * 2 * SFREQ
CODES = np.array([1, 2, 2, 1] * 5)


def eeg(seed, shape=(4, N_SAMPLES)):
    """Noise with a falling spectrum, in µV."""
    return signal.lfilter([8], [1, -0.7], np.random.default_rng(seed).normal(size=shape))


def marker(codes=CODES, onsets=ONSETS, n_samples=N_SAMPLES):
    values = np.zeros(n_samples, int)
    values[onsets] = codes
    return values


def cut(signals):
    return np.stack([signals[:, onset : onset + SFREQ] for onset in ONSETS])


def as_raw(signals, names=CHANNELS, sfreq=SFREQ, codes=CODES, seconds=ONSETS / SFREQ):
    raw = mne.io.RawArray(signals * 1e-6, mne.create_info(list(names), sfreq, "eeg"))
    return raw.set_annotations(mne.Annotations(seconds, 0, [str(code) for code in codes]))


def write_fif(path, signals, **options):
    as_raw(signals, **options).save(path, fmt="double", overwrite=True)


def as_frame(signals):
    columns = dict(zip(CHANNELS, signals.round(3), strict=True))
    times = 1000 + np.arange(signals.shape[1]) / SFREQ
    return pd.DataFrame({"timestamps": times.round(3), **columns, "Marker0": marker()})


def study(root, train, holdout=(), preprocess=None, **data):
    subjects = {"S": {"train": train, "holdout": holdout}}
    defaults = {"root": str(root), "subjects": subjects, "classes": {"left": 1, "right": 2}}
    return {"data": defaults | {"trial": [0, 1]} | data, "preprocess": preprocess or {"band": None}}


def load(*args, data_root=None, **options):
    settings = load_study(study(*args, **options), data_root=data_root)
    return load_dataset(settings.data, settings.preprocess)


def all_trials(dataset):
    subject = dataset.subjects["S"]
    return subject.train.join([subject.train, subject.holdout])


def notes(dataset):
    return "\n".join(dataset.notes)
