"""Recordings and long stretches with one label, on simulated signals."""

import mne
import numpy as np
import pandas as pd
import pytest

from hpo.data.inspection.path_classes import find_path_classes
from hpo.data.trials.folds import training_folds
from hpo.drafting.draft import draft_study
from hpo.errors import InputError
from hpo.metrics import GroupedLabels
from tests.data.inspection.test_study_file import init
from tests.data.recordings import SFREQ, as_raw, eeg, load, notes, write_fif
from tests.support import Notes, run_here

STATES = {"open": "open", "closed": "closed"}


def write_bare(folder, names, seconds=(24,)):
    for seed, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        signals = eeg(seed, (4, seconds[seed % len(seconds)] * SFREQ))
        write_fif(folder / f"{name}_raw.fif", signals, codes=["recording on"], seconds=[0.5])


def write_annotated(path, seed, codes, duration=12, ends=None):
    onsets = 2 + 15 * np.arange(len(codes))
    annotations = mne.Annotations(onsets, duration, codes)
    annotations += mne.Annotations(1, 0, "impedances fine")
    if ends:
        annotations += mne.Annotations(onsets + 12, 0, ends)
    raw = as_raw(eeg(seed, (4, (4 + 15 * len(codes)) * SFREQ)), codes=[], seconds=[])
    raw.set_annotations(annotations).save(path)


@pytest.mark.parametrize(
    ("pattern", "codes"),
    [
        ("subject{s}-{c}-{t}.csv", ("neutral", "relaxed", "concentrating")),
        ("S{s}/session_{c}_run{t}_3_electrodes.mat", ("5Hz", "7.5Hz", "15Hz")),
        ("{c}/P0{s}_take{t}.edf", ("drowsy", "alert")),
        ("sub-0{s}/ses-{t}/eeg/sub-0{s}_task-eyes{c}_eeg.vhdr", ("Open", "Closed")),
        ("sub{s}_{c}_{t}.csv", ("tetris", "chess")),
        ("anna{s}/{c}_day{t}.npy", ("class1", "class2")),
        ("user{s}_{t}_{c}.txt", ("8p57", "12Hz")),
        ("S{s}/{c}_{t}.mat", ("6", "7.5", "10")),
        ("P0{s}/{c}_{t}.edf", ("0back", "2back")),
        ("S{s}/{c}_{t}.edf", ("tetris", "chess")),
        ("ojos_{c}/suj{s}_{t}.edf", ("abiertos", "cerrados")),
    ],
)
def test_the_part_of_the_paths_that_is_the_class(pattern, codes):
    true = {pattern.format(s=s, c=c, t=t): c for s in (1, 2, 3) for c in codes for t in (1, 2)}
    found = find_path_classes(list(true))[0]
    assert found.is_likely
    assert {name: code.lower() for name, code in found.words.items()} == {
        name: code.lower() for name, code in true.items()
    }


@pytest.mark.parametrize("session", ["", "s"])
def test_names_alone_are_no_classes(tmp_path, session):
    write_bare(tmp_path, [f"{name}_{session}{n}" for name in ("anna", "ben") for n in (1, 2)])
    draft = draft_study(tmp_path, tmp_path / "study.yaml")
    assert draft.dataset is None and "No two kinds of event recur" in draft.problem.text


@pytest.mark.slow
def test_class_folders_of_whole_recordings_are_cut_into_windows(tmp_path):
    write_bare(tmp_path, [f"{state}/take{n}" for state in STATES for n in range(5)], (20, 26, 31))
    study, subjects = init(tmp_path)
    train, holdout = subjects["S1"].train, subjects["S1"].holdout
    assert (study["class_from"], study["window"], train.classes) == ("path", 2, ("closed", "open"))
    assert set(holdout.files) == {"open/take4_raw.fif", "closed/take4_raw.fif"}
    for fold in training_folds(train, 5):
        assert not set(train.files[fold.train]) & set(train.files[fold.test])


@pytest.mark.slow
def test_with_one_recording_of_each_class_other_people_are_held_out(tmp_path):
    write_bare(tmp_path, [f"sub{n}_{state}" for n in range(1, 5) for state in ("EO", "EC")])
    draft = draft_study(tmp_path, tmp_path / "study.yaml")
    assert set(draft.dataset.subjects["all"].holdout.files) == {
        "sub4_EO_raw.fif",
        "sub4_EC_raw.fif",
    }
    assert "people whom the decoder never saw" in draft.doubts[0].text
    with pytest.raises(InputError, match="has 1 recording of the class 'eo'"):
        load(tmp_path, "sub1*", classes=["eo", "ec"], class_from="path", window=1)


@pytest.mark.slow
def test_long_annotations_become_windows_and_one_that_comes_once_is_no_class(tmp_path):
    write_annotated(tmp_path / "day_raw.fif", 0, ["calm", "sums", "sums", "calm", "sums"] * 2)
    study, _ = init(tmp_path)
    assert (list(study["classes"]), study["window"]) == (["calm", "sums"], 2)
    keys = {"classes": ["calm", "sums"], "window": 1, "trial": None}
    subject = load(tmp_path, "day_raw.fif", **keys).subjects["S"]
    assert (len(subject.train), len(subject.holdout)) == (96, 24)
    assert GroupedLabels.of_trials(subject.holdout).n_units == 2
    later = load(tmp_path, "day_raw.fif", **keys | {"trial": [4, 10], "step": 0.5}).subjects["S"]
    np.testing.assert_allclose(later.train.onsets[[0, 1, 10, 11]], [6, 6.5, 11, 21])
    for trial in ([0, 1], None):
        assert "`data.window`" in notes(
            load(tmp_path, "day_raw.fif", classes=keys["classes"], trial=trial)
        )


def write_samples(path, seed, **columns):
    n_samples = len(next(iter(columns.values())))
    signals = dict(zip(("C3", "Cz", "C4", "Pz"), eeg(seed, (4, n_samples)), strict=True))
    table = pd.DataFrame({"time": np.arange(n_samples) / SFREQ} | signals | columns)
    table.to_csv(path, index=False)


@pytest.mark.parametrize(
    ("name", "labels", "seconds"),
    [
        ("label", [0, 1] * 3, [12] * 6),
        ("eyeDetection", [0, 1] * 3, [3, 9, 6, 4, 11, 5]),
        ("class", [0, 1, 2] * 2, [12] * 6),
    ],
)
@pytest.mark.slow
def test_a_column_with_a_label_for_each_sample_has_the_class_0(tmp_path, name, labels, seconds):
    column = np.repeat(labels, np.multiply(seconds, SFREQ))
    for day in (1, 2):
        write_samples(tmp_path / f"day{day}.csv", day, **{name: column})
    train = init(tmp_path)[1]["S1"].train
    assert train.classes == tuple(map(str, range(max(labels) + 1))) and train.groups.max() == 5
    for edge in (0, 2 * SFREQ - 1):
        np.testing.assert_array_equal(
            column[(train.onsets * SFREQ).astype(int) + edge], train.labels
        )


@pytest.mark.slow
def test_the_0_between_all_stretches_is_a_pause(tmp_path):
    for day in (1, 2):
        write_samples(
            tmp_path / f"day{day}.csv", day, label=np.repeat([0, 1, 0, 2] * 3, 12 * SFREQ)
        )
    assert init(tmp_path)[1]["S1"].train.classes == ("1", "2")


@pytest.mark.slow
def test_unnamed_lines_that_pulse_in_turn_are_classes_and_their_slow_pace_is_a_doubt(tmp_path):
    for day in (1, 2):
        lines = np.zeros((2, 122 * SFREQ))
        lines[0, SFREQ :: 30 * SFREQ] = lines[1, 16 * SFREQ :: 30 * SFREQ] = 1
        np.savez(tmp_path / f"day{day}", x=np.vstack([eeg(day, (4, 122 * SFREQ)), lines]), fs=SFREQ)
    draft = draft_study(tmp_path, tmp_path / "study.yaml")
    assert draft.dataset.subjects["S1"].train.classes == ("ch5", "ch6")
    assert "If each label holds that long: --paradigm state" in draft.text
    assert init(tmp_path, paradigm="state")[0]["window"] == 2


@pytest.mark.parametrize("in_table", [False, True])
@pytest.mark.slow
def test_a_stretch_ends_where_its_own_event_or_its_table_says(tmp_path, in_table):
    names, starts = ["rest", "task"] * 2, 2 + 15 * np.arange(4)
    for day in (1, 2):
        path = tmp_path / f"day{day}_raw.fif"
        write_annotated(path, day, [f"{n}_start" for n in names], 0, [f"{n}_end" for n in names])
        if in_table:
            table = pd.DataFrame({"start": starts, "end": starts + 12, "label": names})
            table.to_csv(tmp_path / f"day{day}_events.csv", index=False)
    train = init(tmp_path)[1]["S1"].train
    np.testing.assert_array_equal(train.onsets, (starts[:, None] + np.arange(21) / 2).ravel())
    np.testing.assert_array_equal(train.labels, np.repeat([0, 1, 0, 1], 21))


@pytest.mark.slow
def test_a_stretch_lasts_from_its_on_to_its_off_and_its_name_gives_the_frequency(tmp_path):
    for day in (1, 2):
        rates = ["8p57", "10", "10", "8p57"]
        on, off = ([f"STIM_{word}_{rate}" for rate in rates] for word in ("ON", "OFF"))
        write_annotated(tmp_path / f"day{day}_raw.fif", day, on, 0, off)
    study, subjects = init(tmp_path)
    assert study["frequencies"] == {"STIM_ON_8p57": 8.57, "STIM_ON_10": 10}
    assert subjects["S1"].train.onsets[subjects["S1"].train.blocks == 0].max() == 12


@pytest.mark.slow
def test_a_run_says_that_one_recording_a_class_makes_cross_validation_void(tmp_path):
    write_bare(tmp_path, [f"{state}_{take}" for state in STATES for take in (1, 2)])
    data = {"root": tmp_path, "subjects": {"S": "*.fif"}, "classes": STATES, "window": 1}
    search = {"space": "tangent_space", "candidates": 1, "fractions": [50]}
    study = {
        "data": data | {"class_from": "path"},
        "search": search,
        "validation": {"baselines": []},
    }
    run = run_here(study, tmp_path / "out", notes=(said := Notes()))
    assert "the recording and the class cannot be told apart" in " ".join(said)
    assert run.searches["S50"].facts.class_counts == [12, 12]
    assert run.table("validation").loc[0, ["n_blocks", "verdict"]].tolist() == [2, "withheld"]


@pytest.mark.parametrize(
    ("name", "classes"),
    [
        ("mental-state", ["concentrating", "neutral", "relaxed"]),
        ("warsaw-ssvep", ["5Hz", "6Hz", "7Hz", "8Hz"]),
    ],
)
@pytest.mark.slow
def test_real_folders(real_data, tmp_path, name, classes):
    study, subjects = init(real_data / name, tmp_path, sfreq=256)
    assert (list(study["classes"]), len(subjects)) == (classes, 2)
    assert all(
        file.endswith("-2.csv") or "test" in file
        for s in subjects.values()
        for file in s.holdout.files
    )
