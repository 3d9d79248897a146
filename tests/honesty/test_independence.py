"""What simulated trials are known to have in common, whichever way they came in."""

import tracemalloc
from dataclasses import replace
from unittest import mock

import mne
import numpy as np
import pytest
from scipy import signal

import hpo
from hpo.data.trials import Trials
from hpo.data.trials.digests import Seen, overlaps
from hpo.data.trials.folds import training_folds
from hpo.data.trials.independence import independence
from hpo.metrics import GroupedLabels, columns
from tests.honesty import designs
from tests.honesty.designs import SFREQ

STUDY = {
    "search": {"space": "band_power", "candidates": 1, "folds": 2},
    "validation": {"baselines": []},
}
NOISE = np.random.default_rng(0).normal(0, 10, (3, 40_000))


@pytest.fixture(autouse=True)
def quietly(monkeypatch):
    monkeypatch.setattr("hpo.report.build.write_report", mock.Mock())
    with mne.use_log_level("error"):
        yield


def cut(signals, starts, labels=None, n_times=200):
    windows = np.stack([signals[:, start : start + n_times] for start in starts])
    labels = np.arange(len(windows)) % 2 if labels is None else labels
    return Trials.from_arrays(windows, labels, sfreq=100)


@pytest.mark.parametrize(
    ("change", "shift"),
    [
        (lambda x: x * 1e-6, 0),
        (np.round, 0),
        (lambda x: signal.filtfilt(*signal.butter(4, [4, 40], "band", fs=100), x), 0),
        (lambda x: (x * np.c_[[1, 5, 0.1]] + 300).astype("f4"), 100),
    ],
    ids=["another unit", "rounded", "filtered", "half of it, with other gains and an offset"],
)
def test_a_trial_is_known_again(change, shift):
    starts = np.arange(0, 20_000, 500)
    seen = Seen.of(cut(NOISE, starts).digests)
    assert seen.knows(cut(change(NOISE), starts + shift).digests).all()
    assert not seen.knows(cut(change(NOISE), starts + 250).digests).any()


@pytest.mark.parametrize(("hertz", "size"), [(25, 10_000), (10, 200)], ids=["hum", "flicker"])
def test_a_strong_line_makes_no_trials_alike(hertz, size):
    line = size * np.sin(2 * np.pi * hertz * np.arange(NOISE.shape[1]) / 100)
    assert not len(overlaps(cut(NOISE + line, range(0, 39_000, 200)).digests).first)


def test_shuffled_windows_of_an_array_find_their_blocks_and_stay_apart_in_folds():
    starts = np.random.default_rng(0).permutation(np.arange(0, 8000, 50))
    trials = cut(NOISE, starts, starts // 1000 % 2)
    assert independence(trials).units.tolist() == (starts // 1000).tolist()
    for train, test in training_folds(trials, 4):
        assert np.abs(starts[train, None] - starts[test]).min() >= 200


def test_the_crops_of_one_trial_are_one_unit():
    starts = (np.arange(4)[:, None] * 1000 + [0, 40, 80]).ravel()
    assert independence(cut(NOISE, starts, starts // 1000 % 2)).units.max() + 1 == 4


@pytest.mark.slow
def test_the_memory_for_folds_grows_linearly():
    peaks = []
    for n_windows in (2000, 8000):
        windows = cut(NOISE, np.arange(n_windows) * 4, np.arange(n_windows) // 100 % 2, 40)
        windows = replace(windows, onsets=np.arange(n_windows) * 0.04)
        tracemalloc.start()
        training_folds(windows, 5)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 5 * peaks[0]


def in_files(pattern, n_people=4, n_files=6):
    """Two trials in each file. Every second person is a patient."""
    people, files = np.divmod(np.arange(2 * n_people * n_files) // 2, n_files)
    names = [
        pattern.format(
            group=("controls", "patients")[n % 2], n=n, name="abcdefgh"[n] * 4, m=n // 2, k=k
        )
        for n, k in zip(people, files, strict=True)
    ]
    trials = cut(NOISE, np.arange(len(names)) * 200, people % 2)
    files = np.array(names)
    return replace(trials, files=files, sessions=files, classes=("controls", "patients"))


@pytest.mark.parametrize(
    "pattern",
    [
        "{group}/{name}/visit{k}.edf",
        "{group}/{name}/{k}.edf",
        "{group}/P0{n}_run{k}_raw.fif",
        "{group}{m}_{k}.mat",
        "{name}_{group}_2024-03-0{k}.csv",
    ],
)
def test_a_path_implies_the_person(pattern):
    grouped = GroupedLabels.of_trials(in_files(pattern))
    assert (grouped.unit, grouped.n_units) == ("person", 4)


@pytest.mark.parametrize("pattern", ["{group}/{n}{k}.edf", "{group}/take_{m}{k}.edf"])
def test_one_persons_files_of_each_class_stay_blocks(pattern):
    grouped = GroupedLabels.of_trials(in_files(pattern))
    assert (grouped.unit, grouped.n_units) == ("block", 24)


def test_four_trials_allow_no_verdict():
    true = np.array([0, 1, 1, 0])
    assert columns.verdict(GroupedLabels.of(true), true[None], "accuracy")["verdict"] == "withheld"


def windows(step, labels):
    return designs.take("a", 1, labels, step=step).epochs()


def run(train, holdout, out):
    return hpo.run(STUDY, trials={"A": (train, holdout)}, out=out, workers=0)


def at_random(epochs):
    order = np.random.default_rng(0).permutation(len(epochs))
    return epochs[order[24:]], epochs[order[:24]]


@pytest.mark.parametrize(
    "change",
    [
        lambda epochs: epochs.filter(8, 20, method="iir"),
        lambda epochs: epochs.resample(48),
        lambda epochs: mne.EpochsArray(
            epochs.get_data(), epochs.info, np.c_[np.arange(96), epochs.events[:, 1:]]
        ),
    ],
    ids=["filtered one by one", "resampled one by one", "with events that only count"],
)
def test_overlapping_epochs_that_were_split_at_random_are_refused(change, tmp_path):
    epochs = change(windows(0.5, np.repeat([0, 1, 1, 0], 24)))
    with pytest.raises(hpo.InputError, match=r"overlap.*[Ss]plit"):
        run(*at_random(epochs), tmp_path)


def test_blocks_that_were_split_at_random_are_refused_though_nothing_overlaps(tmp_path):
    with pytest.raises(hpo.InputError, match="4 blocks of one class have trials in both"):
        run(*at_random(windows(2, np.repeat([0, 1, 0, 1], 24))), tmp_path)


@pytest.mark.slow
def test_epochs_that_are_split_in_time_lose_only_the_trials_at_the_seam(tmp_path, caplog):
    epochs = windows(0.5, designs.shuffled(0, 96))
    assert run(epochs[:72], epochs[72:], tmp_path).validation.n_trials[0] == 21
    assert "3 held-out trials overlap training trials" in caplog.text


@pytest.mark.slow
def test_two_days_with_the_same_timing_are_two_recordings(tmp_path):
    labels = np.repeat([0, 1] * 4, 6)
    first, second = (designs.take("a", day, labels, step=1).epochs() for day in (1, 2))
    second.events[:, 0] += SFREQ // 2
    assert run(first, second, tmp_path).validation[["n_trials", "n_blocks"]].values.tolist() == [
        [48, 8]
    ]


@pytest.mark.slow
def test_files_of_one_name_are_told_apart(tmp_path, caplog):
    first, second = (side[0] for side in designs.noise())
    decoder = hpo.load_decoder(run(first.epochs(), second.epochs(), tmp_path).decoder_path("A100"))
    paths = [tmp_path / day / "eeg_raw.fif" for day in ("monday", "friday")]
    for take, path in zip((first, second), paths, strict=True):
        path.parent.mkdir()
        take.raw().save(path)
    seen = decoder.predict_recording(paths).groupby("file").seen.mean()
    assert seen.to_dict() == {"monday/eeg_raw.fif": 1, "friday/eeg_raw.fif": 0}
    twice = decoder.predict_recording([paths[1], paths[1]])
    assert twice.file.unique().tolist() == ["eeg_raw.fif", "eeg_raw.fif (2)"]
    assert f"{len(twice) // 2} trials are copies of earlier ones" in caplog.text
