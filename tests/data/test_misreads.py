"""Each flaw gives the clean files' trials, or a message that names the file and the cause."""

import shutil

import numpy as np
import pytest
from scipy import signal

from hpo.errors import InputError
from tests.data.recordings import (
    CHANNELS,
    CODES,
    ONSETS,
    SFREQ,
    all_trials,
    as_raw,
    cut,
    eeg,
    load,
    marker,
    notes,
    write_fif,
)

A, B = "a_raw.fif", "b_raw.fif"


def copy_as_edf(folder):
    as_raw(eeg(0)).export(folder / "c.edf")
    return "c.edf"


def copy_as_trials(folder):
    np.savez(folder / "c.npz", X=cut(eeg(0))[4:9] / 1e6, y=CODES[4:9], fs=SFREQ, ch_names=CHANNELS)
    return "c.npz"


def copy_as(signals, **options):
    return lambda folder: (write_fif(folder / "c_raw.fif", signals, **options), "c_raw.fif")[1]


COPIES = {
    "name": lambda folder: shutil.copy(folder / A, folder / "c_raw.fif").name,
    "format": copy_as_edf,
    "cut": copy_as_trials,
    "unit": copy_as(eeg(0) * 1e6),
    "channel order": copy_as(eeg(0)[::-1], names=CHANNELS[::-1]),
    "rate": copy_as(signal.resample_poly(eeg(0), 2, 1, axis=1), sfreq=2 * SFREQ),
    "overlap with other cues": copy_as(np.c_[eeg(0)[:, -777:], eeg(7)[:, 777:]]),
}


@pytest.mark.parametrize("kind", COPIES)
def test_a_copy_is_refused_on_either_side(folder, kind):
    copy = COPIES[kind](folder)
    for train, holdout in ((A, copy), ([A, copy], B)):
        with pytest.raises(InputError, match=f"{A}.*{copy}.*same recording"):
            load(folder, train, holdout)


def test_a_copy_under_another_subject_is_refused(folder):
    write_fif(folder / "c_raw.fif", eeg(0))
    with pytest.raises(InputError, match=r"S's training set.*T's holdout"):
        load(folder, (), subjects={"S": A, "T": [B, "c_raw.fif"]})


def test_one_file_on_both_sides_is_refused(folder):
    with pytest.raises(InputError, match=f"{B} is in both"):
        load(folder, "*.fif", B)


def test_mains_hum_and_spikes_do_not_make_recordings_alike(folder):
    shared = 3000 * np.sin(np.arange(eeg(0).shape[1]) * 2 * np.pi * 49.7 / SFREQ)
    shared[ONSETS - 20] += 9000
    write_fif(folder / A, eeg(0) + shared)
    write_fif(folder / B, eeg(1) + shared)
    assert len(load(folder, A, B).subjects["S"].holdout) == 20


@pytest.mark.parametrize("top", [2, 10])
def test_smooth_trials_are_alike_only_when_copied(tmp_path, top):
    trials = signal.sosfiltfilt(
        signal.butter(8, top, fs=SFREQ, output="sos"), eeg(0, (600, 1, 512))
    )[..., 200:328]
    for name, part in {"a": trials[:300], "b": trials[300:], "c": trials[290:310] * 1e-6}.items():
        np.savez(tmp_path / name, X=part, y=np.resize(CODES, len(part)), fs=SFREQ)
    assert len(all_trials(load(tmp_path, "a.npz", "b.npz"))) == 600
    with pytest.raises(InputError, match="10 of their trials are the same"):
        load(tmp_path, "a.npz", "c.npz")


def test_a_trial_repeated_within_a_file_is_used_once(folder):
    order = [*range(20), 3]
    np.savez(folder / "c.npz", X=cut(eeg(0))[order], y=CODES[order], fs=SFREQ, ch_names=CHANNELS)
    dataset = load(folder, "c.npz", B)
    assert len(dataset.subjects["S"].train) == 20
    assert "duplicate" in notes(dataset)
    with pytest.raises(InputError, match="same recording"):
        load(folder, "c.npz")


@pytest.mark.parametrize(
    ("signals", "names"),
    [
        (eeg(1) * 1e6, CHANNELS),
        (eeg(1) * 1e-3, CHANNELS),
        (eeg(1)[::-1], ["c4..", "EEG CZ-Ref", "C3", "Fc5."]),
        (np.r_[eeg(2)[:1], eeg(1)], ["Pz", *CHANNELS]),
    ],
)
def test_other_units_and_spellings_give_the_clean_trials(folder, signals, names):
    write_fif(folder / B, signals, names=names)
    holdout = load(folder, A, B).subjects["S"].holdout
    np.testing.assert_allclose(holdout.signals, cut(eeg(1)), atol=1e-3)


def test_another_rate_is_resampled(folder):
    clean = load(folder, A, B, {"band": [1, 30]}).subjects["S"].holdout
    write_fif(folder / B, signal.resample_poly(eeg(1), 2, 1, axis=1), sfreq=2 * SFREQ)
    dataset = load(folder, A, B, {"band": [1, 30]})
    assert f"{B}: its rate is 256 Hz" in notes(dataset)
    assert (
        np.corrcoef(dataset.subjects["S"].holdout.signals.ravel(), clean.signals.ravel())[0, 1]
        > 0.99
    )


def test_a_missing_channel_is_named(folder):
    write_fif(folder / B, eeg(1)[:3], names=CHANNELS[:3])
    with pytest.raises(InputError, match=f"{B}: channel C4 is missing"):
        load(folder, A, B)


def test_channels_that_are_no_eeg_are_left_out(folder):
    noise = eeg(3)[0]
    extra = {
        "Sync": noise,
        "u": marker() * 9.0,
        "v": np.arange(len(noise)),
        "w": 0 * noise,
        "x": np.nan * noise,
    }
    write_fif(folder / A, np.r_[eeg(0), list(extra.values())], names=[*CHANNELS, *extra])
    dataset = load(folder, A, B)
    assert list(dataset.subjects["S"].train.ch_names) == CHANNELS
    assert all(f"{A}: left out {name}:" in notes(dataset) for name in extra)


def test_a_noisy_channel_that_tells_the_label_is_reported(folder):
    signals = eeg(0)
    signals[2] += 100 * np.convolve(marker(), np.ones(SFREQ))[: signals.shape[1]]
    write_fif(folder / A, signals)
    assert "channel Cz alone gives the label away" in notes(load(folder, A, B))


def test_nan_costs_only_its_own_trial(folder):
    signals = eeg(0)
    signals[1, ONSETS[2] + 5] = np.nan
    write_fif(folder / A, signals)
    dataset = load(folder, A, B, {"band": [1, 40]})
    train = dataset.subjects["S"].train
    assert f"{A}: left out 1 trial: NaN" in notes(dataset)
    assert train.numbers.tolist() == [0, 1, *range(3, 20)]
    assert np.isfinite(train.signals).all()


@pytest.mark.parametrize(
    ("codes", "trial", "expected"),
    [
        (CODES, [0, 5], "too near the start or end"),
        (CODES, [0, 3], "overlap the next"),
        ([1] * 16 + [2] * 4, [0, 1], "unbalanced (left 16, right 4)"),
    ],
)
def test_what_bears_on_the_score_is_noted(folder, codes, trial, expected):
    write_fif(folder / A, eeg(0), codes=codes)
    assert expected in notes(load(folder, A, B, trial=trial))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"classes": {"left": 1, "foot": 4}}, f"'foot'.*missing.*{A}"),
        ({"classes": {"a": 5, "b": 6}}, f"{A}: none of.*'1' \\(10\\)"),
        ({"preprocess": {"band": [1, 70]}}, f"{A}.*Nyquist"),
        ({"preprocess": {"notch": 100}}, f"{A}.*Nyquist"),
        ({"preprocess": {"reject": 1}}, f"{A}: every trial's peak-to-peak"),
        ({"trial": None}, f"{A}.*Add `trial:"),
        ({"trial": [0, 100]}, f"{A}: no trial is left"),
        ({"channels": ["C3", "Oz"]}, f"{A}: channel Oz is missing"),
    ],
)
def test_impossible_settings_are_explained(folder, options, expected):
    with pytest.raises(InputError, match=expected):
        load(folder, A, B, **options)


def test_a_window_longer_than_the_cut_trial_is_refused(tmp_path):
    np.savez(tmp_path / "a.npz", X=cut(eeg(0)), y=CODES, fs=SFREQ)
    with pytest.raises(InputError, match=r"a\.npz: its trials run from 0 to 1 s"):
        load(tmp_path, "a.npz", trial=[0, 2])


@pytest.mark.parametrize("holdout", [(), B])
def test_the_holdout_cannot_change_the_training_trials(folder, holdout):
    preprocess = {"band": [0.1, 40], "reference": "average", "resample": 100, "reject": 60}
    before = load(folder, A, holdout, preprocess).subjects["S"]
    start = 0 if holdout else ONSETS[16]
    signals = eeg(1 if holdout else 0)
    signals[:, start:] = np.random.default_rng(3).normal(size=(4, signals.shape[1] - start)) * 1e4
    signals[0, start:] = 0
    write_fif(folder / (holdout or A), signals, codes=[*CODES[:16], *(3 - CODES[16:])])
    after = load(folder, A, holdout, preprocess).subjects["S"]
    assert after.holdout_kind == ("session" if holdout else "last part")
    assert after.pipeline == before.pipeline
    np.testing.assert_array_equal(after.train.signals, before.train.signals)
    assert not np.array_equal(after.holdout.labels, before.holdout.labels)


def test_a_railed_electrode_does_not_make_recordings_alike(folder):
    hum = np.clip(9000 * np.sin(np.arange(eeg(0).shape[1]) * 2 * np.pi * 50 / SFREQ), -800, 800)
    write_fif(folder / A, np.r_[eeg(0)[:3], [hum]])
    write_fif(folder / B, np.r_[eeg(1)[:3], [hum]])
    assert len(load(folder, A, B).subjects["S"].holdout) == 20
