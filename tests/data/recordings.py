"""Small recordings, written in each format from the same arrays."""

import struct

import edfio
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


def write_edf(path, signals, extra=(), **options):
    """`extra` channels are (name, whole numbers, rate)."""
    rows = [
        edfio.EdfSignal(row, SFREQ, label=name, physical_dimension="uV")
        for name, row in zip(CHANNELS, signals, strict=True)
    ]
    rows += [
        edfio.EdfSignal(values * 1.0, rate, label=name, physical_range=(-32768, 32767))
        for name, values, rate in extra
    ]
    edfio.Edf(rows, **options).write(path)


def eeg_stream(signals, times=None, names=CHANNELS):
    times = 500 + np.arange(signals.shape[1]) / SFREQ if times is None else times
    return "Amp", "EEG", SFREQ, times, signals.T, names


def marker_stream(codes=CODES, times=500 + ONSETS / SFREQ, name="Cues", kind="Markers"):
    return name, kind, 0, times, [[str(code)] for code in codes], ()


def write_xdf(path, *streams):
    """Each stream is (name, type, rate, times, rows, channel names)."""

    def chunk(tag, content):
        return b"\4" + struct.pack("<IH", len(content) + 2, tag) + content

    def packed(row):
        if isinstance(row[0], str):
            return b"".join(bytes([1, len(cell.encode())]) + cell.encode() for cell in row)
        return np.asarray(row, float).tobytes()

    content = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (name, kind, rate, times, rows, names) in enumerate(streams, 1):
        form = "string" if isinstance(rows[0][0], str) else "double64"
        labels = "".join(f"<channel><label>{label}</label></channel>" for label in names)
        header = (
            f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
            f"<channel_count>{len(rows[0])}</channel_count><channel_format>{form}</channel_format>"
            f"<desc><channels>{labels}</channels></desc></info>"
        )
        pairs = zip(times, rows, strict=True)
        samples = b"".join(b"\10" + struct.pack("<d", time) + packed(row) for time, row in pairs)
        key = struct.pack("<I", number)
        content += chunk(2, key + header.encode())
        content += chunk(3, key + b"\4" + struct.pack("<I", len(times)) + samples)
    path.write_bytes(content)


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


def assert_trials(dataset, lost=(), signals=None, atol=0.02):
    """The trials of `eeg(0)` at `ONSETS`, with `CODES` as their classes, but for those `lost`."""
    trials, expected = all_trials(dataset), cut(eeg(0) if signals is None else signals)
    np.testing.assert_array_equal(trials.labels, np.delete(CODES - 1, list(lost)))
    np.testing.assert_allclose(trials.signals, np.delete(expected, list(lost), 0), atol=atol)
