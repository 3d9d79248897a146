"""MATLAB's structs and Neuroscan's files: where time 0 is, and which event is the class."""

import struct

import numpy as np
import pytest
from scipy.io import savemat

from hpo.errors import InputError
from tests.data.recordings import (
    CHANNELS,
    CODES,
    N_SAMPLES,
    ONSETS,
    SFREQ,
    all_trials,
    assert_trials,
    eeg,
    load,
)

TIMES = np.arange(-32, SFREQ + 16) / SFREQ
EPOCHS = np.stack([eeg(0)[:, onset - 32 : onset + SFREQ + 16] for onset in ONSETS])
NAMES = np.array(CHANNELS, object)


def cell(items):
    made = np.empty(len(items), object)
    for index, item in enumerate(items):
        made[index] = item
    return made


def structs(fields, rows):
    return np.array(list(rows), [(name, object) for name in fields.split()])


def eeglab(data, events, xmin=0.0):
    places = structs("labels", [(name,) for name in CHANNELS])
    sizes = {"nbchan": 4, "pnts": data.shape[1], "trials": data[0, 0].size, "srate": SFREQ}
    return {"data": data, "xmin": xmin, "chanlocs": places, "event": events, **sizes}


def eeglab_epochs():
    """A fixation cross comes before each cue, and the other hand's key after it."""
    rows = [
        (kind, n * len(TIMES) + 33.0 + lag, n + 1)
        for n, code in enumerate(CODES)
        for kind, lag in (("cross", -20), (str(code), 0), (str(3 - code), 50))
    ]
    return eeglab(EPOCHS.transpose(1, 2, 0), structs("type latency epoch", rows), TIMES[0])


def fieldtrip(info):
    trials = {"trial": cell(EPOCHS), "time": cell([TIMES] * 20), "trialinfo": info}
    return {"data": trials | {"label": NAMES, "fsample": SFREQ}}


FILES = {
    "EEGLAB epochs": {"EEG": eeglab_epochs()},
    "EEGLAB epochs as variables": eeglab_epochs(),
    "EEGLAB continuous": {
        "EEG": eeglab(eeg(0), structs("type latency", zip(CODES, ONSETS + 1.0, strict=True)))
    },
    "FieldTrip": fieldtrip(CODES[:, None]),
    "FieldTrip with numbered trials": fieldtrip(np.c_[np.arange(1, 21), CODES]),
    "times in ms": {"X": EPOCHS, "y": CODES, "times": TIMES * 1000, "fs": SFREQ},
    "BBCI": {
        "cnt": eeg(0).T,
        "mrk": {"pos": ONSETS + 1, "y": CODES, "className": np.array(["l", "r"], object)},
        "nfo": {"fs": SFREQ, "clab": NAMES, "classes": np.array(["l", "r"], object)},
    },
    "a sparse vector": {"y": eeg(0).T, "u": np.bincount(ONSETS, CODES, N_SAMPLES), "fs": SFREQ},
}


@pytest.mark.parametrize("name", FILES)
def test_trials_start_at_the_cue(tmp_path, name):
    savemat(tmp_path / "a.mat", FILES[name])
    assert_trials(load(tmp_path, "a.mat"))


def test_an_eeglab_epoch_is_of_its_event_at_time_zero(tmp_path):
    from eeglabio.epochs import export_set
    from scipy.io import loadmat

    events = np.c_[ONSETS, 0 * CODES, CODES]
    export_set(str(tmp_path / "a.set"), EPOCHS * 1e-6, SFREQ, events, TIMES[0], TIMES[-1], CHANNELS)
    saved = {k: v for k, v in loadmat(tmp_path / "a.set").items() if not k.startswith("__")}
    kinds = [(cell(["cross", str(code), str(3 - code)]), cell([1, 2, 3])) for code in CODES]
    saved |= {"event": eeglab_epochs()["event"], "epoch": structs("eventtype event", kinds)}
    savemat(tmp_path / "a.set", saved)
    assert_trials(load(tmp_path, "a.set"))


def test_trials_on_a_dc_level_are_centred(tmp_path):
    np.savez(tmp_path / "a.npz", X=EPOCHS[..., 32:] + 30_000, y=CODES, fs=SFREQ)
    trials = all_trials(load(tmp_path, "a.npz", preprocess={"band": "auto"}))
    assert np.abs(trials.signals.mean(axis=-1)).max() < 0.1


def test_cues_in_seconds_are_not_taken_for_samples(tmp_path):
    np.savez(tmp_path / "a.npz", data=eeg(0), onsets=ONSETS / SFREQ, labels=CODES, fs=SFREQ)
    with pytest.raises(InputError, match="not in samples"):
        load(tmp_path, "a.npz")


def write_cnt(path, width, n_stated):
    """Neuroscan's layout: a header, a block for each channel, samples, and a table of events."""
    header, start = bytearray(900 + 75 * 4), 900 + 75 * 4
    samples = np.rint(eeg(0).T * 100).astype(f"<i{width}").tobytes()
    header[:11], header[225:243] = b"Version 3.0", b"03/05/24\0\00010:00:00"
    for form, place, value in (("H", 370, 4), ("H", 376, SFREQ), ("i", 864, n_stated)):
        struct.pack_into(f"<{form}", header, place, value)
    struct.pack_into("<i", header, 886, start + len(samples))
    for index, name in enumerate(CHANNELS):
        own = 900 + 75 * index
        struct.pack_into("<10s9xff", header, own, name.encode(), index + 1, index**2 + 1)
        struct.pack_into("<f8xf", header, own + 59, 2.048, 1)
    rows = zip(CODES, start + (ONSETS + 1) * 4 * width, strict=True)
    events = b"".join(struct.pack("<H2xi11x", code, offset) for code, offset in rows)
    path.write_bytes(header + samples + struct.pack("<Bii", 2, len(events), 0) + events)


@pytest.mark.parametrize("width", [2, 4])
@pytest.mark.parametrize("n_stated", [N_SAMPLES, 0, 77])
def test_neuroscan_is_read_whatever_its_header_counts(tmp_path, width, n_stated):
    write_cnt(tmp_path / "a.cnt", width, n_stated)
    assert_trials(load(tmp_path, "a.cnt"))


@pytest.mark.parametrize(
    "ending", ["cnt", "cdt", "dat", "raw", "nedf", "lay", "eeg", "data", "ns3"]
)
def test_each_of_mnes_formats_reaches_its_reader(tmp_path, ending):
    (tmp_path / f"a.{ending}").write_bytes(b"RIFF" + bytes(range(256)) * 9)
    with pytest.raises(InputError, match=r"cannot be read as|pip install \w+$"):
        load(tmp_path, f"a.{ending}")
