"""Every format gives the trials that were written into it."""

import h5py
import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from hpo.data.dataset import load_dataset
from hpo.data.formats.layouts import KAYA_CHANNELS
from hpo.errors import InputError
from hpo.study import load_study
from tests.data.recordings import (
    CHANNELS,
    CODES,
    N_SAMPLES,
    ONSETS,
    SFREQ,
    all_trials,
    as_frame,
    as_raw,
    cut,
    eeg,
    eeg_stream,
    load,
    marker,
    marker_stream,
    write_xdf,
)

SIGNALS = eeg(0)
TRIALS = cut(SIGNALS)


def exported(name):
    return lambda folder: (as_raw(SIGNALS).export(folder / name), name, {})[1:]


def brainvision(folder):
    as_raw(SIGNALS, codes=[f"Stimulus/S  {code}" for code in CODES]).export(folder / "a.vhdr")
    return "a.*", {}


def stimulus_channel(folder):
    info = mne.create_info([*CHANNELS, "STI 014"], SFREQ, ["eeg"] * 4 + ["stim"])
    mne.io.RawArray(np.r_[SIGNALS * 1e-6, [marker()]], info, 77).save(folder / "a_raw.fif")
    return "a_raw.fif", {}


def eve_fif(folder):
    info = mne.create_info(CHANNELS, SFREQ, "eeg")
    mne.io.RawArray(SIGNALS * 1e-6, info, first_samp=500).save(folder / "a_raw.fif")
    mne.write_events(folder / "a-eve.fif", np.c_[ONSETS + 500, 0 * CODES, CODES])
    return "*.fif", {}


def late_annotations(folder):
    as_raw(np.c_[eeg(5, (4, 64)), SIGNALS], seconds=ONSETS / SFREQ + 0.5).crop(0.5).save(
        folder / "a_raw.fif"
    )
    return "a_raw.fif", {}


def events_tsv(folder):
    as_frame(SIGNALS).drop(columns="Marker0").to_csv(folder / "a.csv", index=False)
    events = {"onset": ONSETS / SFREQ, "trial_type": np.array(["", "l", "r"])[CODES], "value": 9}
    pd.DataFrame(events).to_csv(
        folder / "a_events.tsv", sep="\t", index=False, encoding="utf-8-sig"
    )
    return "a.csv", {"classes": {"left": "l", "right": "r"}}


def label_before_cue(folder):
    seconds = np.r_[ONSETS / SFREQ - 0.5, ONSETS / SFREQ]
    as_raw(SIGNALS, codes=[*CODES, *[32779] * 20], seconds=seconds).save(folder / "a_raw.fif")
    return "a_raw.fif", {"cue": 32779}


def competition_labels(folder):
    as_raw(SIGNALS, codes=[768, *[783] * 20], seconds=np.r_[0, ONSETS / SFREQ]).export(
        folder / "A01E.edf"
    )
    (folder / "true").mkdir()
    savemat(folder / "true" / "A01E.mat", {"classlabel": CODES[:, None]})
    return "A01E.edf", {"labels": "true/{stem}.mat"}


def epochs(name):
    def write(folder):
        events, info = np.c_[ONSETS, 0 * CODES, CODES], mne.create_info(CHANNELS, SFREQ, "eeg")
        made = mne.EpochsArray(TRIALS * 1e-6, info, events, event_id={"l": 1, "r": 2})
        (made.save if name.endswith(".fif") else made.export)(folder / name)
        return name, {"classes": {"left": "l", "right": "r"}}

    return write


def bids(folder):
    raw = as_raw(SIGNALS, codes=np.array(["", "l", "r"])[CODES])
    path = mne_bids.BIDSPath("01", "1", "mi", root=folder, datatype="eeg")
    mne_bids.write_raw_bids(raw, path, event_id={"l": 7, "r": 8}, allow_preload=True, format="EDF")
    return "sub-01/**/*.edf", {"classes": {"left": "l", "right": "r"}}


def matlab_arrays(folder):
    savemat(
        folder / "a.mat", {"eeg": TRIALS.T, "answer": CODES, "Fs": SFREQ, "t": np.arange(SFREQ)}
    )
    return "a.mat", {}


def matlab_73(folder):
    with h5py.File(folder / "a.mat", "w", userblock_size=512) as file:
        for name, value in {"X": TRIALS, "y": CODES[None], "fs": [[SFREQ]]}.items():
            file.create_dataset(name, data=np.array(value, float).T).attrs["MATLAB_class"] = (
                np.bytes_("double")
            )
    with (folder / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return "a.mat", {}


def matlab_continuous(folder):
    variables = {"cnt": SIGNALS.T, "mrk": {"pos": ONSETS + 1, "y": CODES}, "nfo": {"fs": SFREQ}}
    savemat(folder / "a.mat", variables)
    return "a.mat", {}


def bnci(folder):
    def run(signals, cues, labels):
        classes = np.array(["left hand", "right hand"], object)
        return {"X": signals.T, "trial": cues + 1, "y": labels, "fs": SFREQ, "classes": classes}

    runs, edge = np.empty(3, object), ONSETS[10] - 5
    runs[0] = run(eeg(9, (4, 300)), np.empty(0), np.empty(0))
    runs[1] = run(SIGNALS[:, :edge], ONSETS[:10], CODES[:10])
    runs[2] = run(SIGNALS[:, edge:], ONSETS[10:] - edge, CODES[10:])
    savemat(folder / "S01T.mat", {"data": runs})
    return "S01T.mat", {"classes": {"left": "left hand", "right": 2}}


def npz(folder):
    np.savez(folder / "a.npz", X=TRIALS, y=np.eye(2)[CODES - 1], sfreq=SFREQ, ch_names=CHANNELS)
    return "a.npz", {"classes": {"left": 0, "right": 1}}


def npy(folder):
    np.save(folder / "X.npy", TRIALS * 1e-6)
    np.save(folder / "y.npy", CODES)
    return "X.npy", {"sfreq": SFREQ}


def class_folders(folder):
    for index, (trial, code) in enumerate(zip(TRIALS, CODES, strict=True)):
        own = folder / "day" / ["", "l", "r"][code]
        own.mkdir(parents=True, exist_ok=True)
        np.savetxt(own / f"trial{index}.csv", trial.T, delimiter=",")
    return "day", {"sfreq": SFREQ, "classes": {"left": "l", "right": "r"}}


def xdf(folder):
    write_xdf(folder / "a.xdf", eeg_stream(SIGNALS), marker_stream())
    return "a.xdf", {}


WRITERS = {
    **{name: exported(name) for name in ("a.edf", "a.bdf", "a.set")},
    **{name: epochs(name) for name in ("a-epo.fif", "cut.set")},
    **{
        write.__name__: write
        for write in (
            brainvision,
            stimulus_channel,
            eve_fif,
            late_annotations,
            events_tsv,
            label_before_cue,
            competition_labels,
            bids,
            matlab_arrays,
            matlab_73,
            matlab_continuous,
            bnci,
            npz,
            npy,
            class_folders,
            xdf,
        )
    },
}


@pytest.mark.parametrize("name", WRITERS)
def test_format_gives_what_was_written(tmp_path, name):
    file, data = WRITERS[name](tmp_path)
    trials = all_trials(load(tmp_path, file, data_root=tmp_path, **data))
    np.testing.assert_allclose(trials.signals, TRIALS, atol=0.01)
    np.testing.assert_array_equal(trials.labels, CODES - 1)
    assert (trials.sfreq, trials.classes) == (SFREQ, ("left", "right"))


@pytest.mark.parametrize("name", sorted(set(WRITERS) - {"class_folders", "bids"}))
@pytest.mark.parametrize("share", [0, 0.01, 0.61])
def test_cut_off_file_is_named(tmp_path, name, share):
    file, data = WRITERS[name](tmp_path)
    path = max((p for p in tmp_path.iterdir() if p.is_file()), key=lambda p: p.stat().st_size)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
    with pytest.raises(InputError, match=f"^{path.stem}"):
        load(tmp_path, file, **data)


@pytest.mark.parametrize("names", [KAYA_CHANNELS, (*KAYA_CHANNELS, "X3")])
def test_kaya_drops_the_sync_channel_and_the_pauses(tmp_path, names):
    signals, held = eeg(0, (22, N_SAMPLES)), np.convolve(marker(), np.ones(SFREQ))[:N_SAMPLES]
    held[:50] = 99
    fields = {"marker_old": held * 0, "marker": held, "data": signals.T, "sampFreq": SFREQ}
    savemat(tmp_path / "a.mat", {"x": 1, "o": fields | {"chnames": np.array(names, object)}})
    trials = all_trials(load(tmp_path, "a.mat", classes=None, trial=None))
    assert (trials.ch_names, trials.classes) == (KAYA_CHANNELS, ("left", "right"))
    np.testing.assert_allclose(trials.signals, cut(signals[:21]), atol=1e-4)


def test_tsinghua_holds_out_the_last_block(tmp_path):
    blocks = eeg(0, (5, 3, 64, 500)).transpose(2, 3, 1, 0)
    savemat(tmp_path / "S1.mat", {"data": blocks})
    subject = load(tmp_path, "S1.mat", classes=None, trial=None, channels=["Oz"]).subjects["S"]
    assert subject.holdout.labels.tolist() == [0, 1, 2]
    np.testing.assert_allclose(
        subject.holdout.signals[:, 0], blocks[61, 125:375, :, 4].T, atol=1e-4
    )


def test_ambiguous_axes_are_asked_for(tmp_path):
    trials = np.random.default_rng(0).normal(size=(20, 60, 64))
    np.savez(tmp_path / "a.npz", X=trials, y=CODES, fs=SFREQ)
    with pytest.raises(InputError, match=r"a\.npz.*axes: \[trials"):
        load(tmp_path, "a.npz", trial=None)
    loaded = load(tmp_path, "a.npz", trial=None, axes=["trials", "times", "channels"])
    assert all_trials(loaded).signals.shape == (20, 64, 60)


def test_ambiguous_variables_are_asked_for(tmp_path):
    savemat(tmp_path / "a.mat", {"raw": TRIALS, "clean": TRIALS / 2, "y": CODES, "fs": SFREQ})
    with pytest.raises(InputError, match="several variables could be the signals"):
        load(tmp_path, "a.mat")
    np.testing.assert_allclose(
        all_trials(load(tmp_path, "a.mat", signals="clean")).signals, TRIALS / 2, atol=1e-4
    )


def test_pickles_and_pointers_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}], object))
    np.savez(tmp_path / "a.npz", X=np.array([{}], object))
    (tmp_path / "a.pkl").write_bytes(b"\x80\x04.")
    (tmp_path / "a.edf").write_text("version https://git-lfs.github.com/spec/v1\n")
    for name, cause in {
        "a.npy": "pickle",
        "a.npz": "pickle",
        "a.pkl": "pickle",
        "a.edf": "LFS",
    }.items():
        with pytest.raises(InputError, match=f"{name}.*{cause}"):
            load(tmp_path, name)


def test_a_huge_array_is_refused_unread(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file.create_dataset("X", shape=(10**5, 10**5), dtype=float, chunks=(10, 10))
    with pytest.raises(InputError, match="over the limit"):
        load(tmp_path, "a.mat")


def test_bids_root_needs_no_subjects(tmp_path):
    for session in (2, 10):
        path = mne_bids.BIDSPath("01", str(session), "mi", root=tmp_path, datatype="eeg")
        options = {"event_id": {"1": 1, "2": 2}, "allow_preload": True, "format": "BrainVision"}
        mne_bids.write_raw_bids(as_raw(eeg(session)), path, **options)
    subject = load(tmp_path, (), subjects={}).subjects["01"]
    assert (set(subject.train.sessions), set(subject.holdout.sessions)) == ({"01/2"}, {"01/10"})


@pytest.mark.slow
def test_moabb_by_name(tmp_path, monkeypatch):
    datasets = pytest.importorskip("moabb.datasets")
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    from moabb.datasets.fake import FakeDataset

    for annotations in (False, True):
        fake = FakeDataset(
            n_subjects=2, n_runs=1, seed=0, stim=not annotations, annotations=annotations
        )
        kind = type("Fake", (FakeDataset,), {"__new__": lambda _, fake=fake: fake})
        monkeypatch.setattr(datasets, "Fake", kind, raising=False)
        study = load_study({"data": {"moabb": "Fake", "subjects": [2]}})
        (subject,) = load_dataset(study.data, study.preprocess).subjects.values()
        assert (subject.name, subject.train.classes) == ("2", ("fake1", "fake2", "fake3"))
        assert (subject.holdout_kind, subject.train.duration) == ("session", 3)
    study = load_study({"data": {"moabb": "Fake"}}, data_root=tmp_path)
    with pytest.raises(InputError, match="not allowed under a data root"):
        load_dataset(study.data, study.preprocess)
