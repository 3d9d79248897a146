import json

import mne
import numpy as np
import pytest

from hpo.data.preprocessing.cleaning import clean, fit_cleaning
from hpo.data.trials.decoding import prepare, read_trials
from hpo.errors import InputError
from tests.data.recordings import (
    CHANNELS,
    CODES,
    ONSETS,
    SFREQ,
    as_frame,
    cut,
    eeg,
    load,
    write_fif,
)

A, B = "a_raw.fif", "b_raw.fif"
PREPROCESS = {
    "band": [1, 30],
    "notch": 50,
    "resample": 100,
    "reference": "average",
    "baseline": [0, 0.2],
}


@pytest.fixture
def subject(folder):
    return load(folder, A, B, PREPROCESS).subjects["S"]


def test_the_holdout_file_gives_the_holdout(folder, subject):
    stored = json.dumps(subject.pipeline)
    assert folder.parent.name not in stored
    trials = read_trials(folder / B, json.loads(stored))
    for field in ("signals", "labels", "numbers", "onsets"):
        np.testing.assert_array_equal(getattr(trials, field), getattr(subject.holdout, field))


def test_a_held_out_last_part_is_found_again(folder):
    subject = load(folder, A, (), PREPROCESS).subjects["S"]
    trials = read_trials(folder / A, subject.pipeline)
    np.testing.assert_array_equal(trials.signals[subject.holdout.numbers], subject.holdout.signals)


def test_order_spelling_and_unit_do_not_matter(folder, subject):
    write_fif(folder / B, eeg(1)[::-1] * 1e6, names=[f"{name.lower()}." for name in CHANNELS[::-1]])
    cleaned = clean(read_trials(folder / B, subject.pipeline), fit_cleaning(subject.train).pipeline)
    np.testing.assert_allclose(cleaned.trials.signals, subject.holdout.signals, atol=1e-3)
    write_fif(folder / B, eeg(1)[:2], names=CHANNELS[:2])
    with pytest.raises(InputError, match="channels Cz, C4 are missing"):
        read_trials(folder / B, subject.pipeline)


def test_windows_slide_where_there_are_no_cues(folder, subject):
    as_frame(eeg(1)).drop(columns="Marker0").to_csv(folder / "c.csv", index=False)
    trials = read_trials(folder / "c.csv", subject.pipeline)
    np.testing.assert_allclose(trials.onsets, np.arange(431) / 10)
    assert f"{trials.onsets[0]:g}" == "0"
    assert set(trials.labels) == {-1}
    stepped = read_trials(folder / B, subject.pipeline, step=2)
    np.testing.assert_array_equal(stepped.signals[1:21], subject.holdout.signals)


def test_cut_trials_are_prepared_as_their_file_was(tmp_path):
    for seed, name in enumerate("ab"):
        np.savez(tmp_path / name, X=cut(eeg(seed)), y=CODES, fs=SFREQ)
    subject = load(
        tmp_path, "a.npz", "b.npz", PREPROCESS, trial=[0.2, 0.9], channels=CHANNELS
    ).subjects["S"]
    trials, expected = cut(eeg(1)), subject.holdout.signals
    np.testing.assert_array_equal(prepare(trials, subject.pipeline).signals, expected)
    np.testing.assert_allclose(
        prepare(trials[3], subject.pipeline).signals, expected[3:4], atol=1e-5
    )
    epochs = mne.EpochsArray(trials[:, ::-1] / 1e6, mne.create_info(CHANNELS[::-1], SFREQ, "eeg"))
    np.testing.assert_allclose(prepare(epochs, subject.pipeline).signals, expected, atol=1e-4)
    np.savez(tmp_path / "c", X=trials)
    unlabelled = read_trials(tmp_path / "c.npz", subject.pipeline)
    np.testing.assert_array_equal(unlabelled.signals, expected)
    assert set(unlabelled.labels) == {-1}


def test_longer_epochs_come_close_to_the_continuous_result(subject):
    wide = np.stack([eeg(1)[:, onset - SFREQ : onset + 2 * SFREQ] for onset in ONSETS])
    epochs = mne.EpochsArray(wide / 1e6, mne.create_info(CHANNELS, SFREQ, "eeg"), tmin=-1)
    np.testing.assert_allclose(
        prepare(epochs, subject.pipeline).signals, subject.holdout.signals, atol=0.5
    )


@pytest.mark.parametrize(
    ("trials", "expected"),
    [
        (np.ones((2, 3, 128)), r"should be \(n_trials, 4, 128\)"),
        (np.ones((2, 128, 4)), "their shape is"),
        (np.full((2, 4, 128), np.nan), "trial 0 holds NaN"),
        ("text", "not an array"),
    ],
)
def test_bad_arrays_are_explained(subject, trials, expected):
    with pytest.raises(InputError, match=expected):
        prepare(trials, subject.pipeline)
