"""What `hpo init` makes of simulated folders, and of the real ones."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.io import savemat

from hpo.data.files import paths
from hpo.data.inspection import folders
from hpo.drafting.draft import draft_study
from hpo.errors import InputError
from tests.data.recordings import CODES, ONSETS, SFREQ, as_frame, eeg, write_fif

pytestmark = pytest.mark.slow


def init(folder, target=None, **options):
    """The study's keys, and its subjects' trials."""
    draft = draft_study(folder, (target or folder) / "study.yaml", **options)
    assert draft.problem is None
    study = yaml.safe_load(draft.text)
    return study["data"] | study["preprocess"] | study["search"], draft.dataset.subjects


def write_days(folder, events, gap, n_trials=24, flicker=()):
    """Two sessions. `events(n, label)` gives the (seconds from the cue, code) of trial n."""
    for day in (1, 2):
        labels = np.random.default_rng(day).permutation(np.arange(n_trials) % 2)
        cues = 3 + gap * np.arange(n_trials)
        signals = eeg(day, (4, round((cues[-1] + 7) * SFREQ)))
        for cue, label in zip(cues, labels, strict=True) if flicker else ():
            wave = np.sin(2 * np.pi * flicker[label] * np.arange(3 * SFREQ) / SFREQ + cue)
            signals[:, round(cue * SFREQ) :][:, : 3 * SFREQ] += 9 * wave
        rows = [(cues[n] + lag, code) for n, k in enumerate(labels) for lag, code in events(n, k)]
        seconds, codes = zip(*rows, strict=True)
        write_fif(folder / f"day{day}_raw.fif", signals, codes=codes, seconds=seconds)


@pytest.mark.parametrize(
    ("events", "classes", "end"),
    [
        (lambda n, k: [(-2, 10), (0, 21 + k), (4, 30), (4.5, 41 + n % 2)], ["21", "22"], 4),
        (lambda n, k: [(-2, "fixation"), (0, "LR"[k]), (3, "trial_end")], ["L", "R"], 3),
        (lambda n, k: [(0, "LR"[k]), (3.5, "rest")], ["L", "R"], 3.5),
        (lambda n, k: [(-2, 768), (0, 769 + k), (1.25, 781), (5, 800)], ["left", "right"], 4),
    ],
)
def test_imagery_gets_its_cues_and_a_band_without_the_eyes(tmp_path, events, classes, end):
    write_days(tmp_path, events, 8)
    study, subjects = init(tmp_path)
    assert list(subjects["S1"].train.classes) == classes
    assert (study["trial"], study["band"], len(subjects["S1"].holdout)) == ([0, end], [4, 40], 24)


def test_quick_cues_are_an_evoked_response(tmp_path):
    write_days(tmp_path, lambda n, k: [(0, f"{('car', 'face')[k]}/{n % 15}")], 0.6, 60)
    study, subjects = init(tmp_path)
    assert (study["trial"], study["band"], study["space"]) == ([0, 0.8], [0.5, 30], "auto")
    assert (subjects["S1"].train.classes, len(subjects["S1"].train)) == (("car", "face"), 60)


@pytest.mark.parametrize(
    ("codes", "flicker", "rates"),
    [((1, 2), (12, 8.57), [12, 8.57]), (("9Hz", "11Hz"), (), [9, 11]), ((7.5, 10), (), [7.5, 10])],
)
def test_flicker_is_found_in_the_spectrum_or_the_names(tmp_path, codes, flicker, rates):
    write_days(tmp_path, lambda n, k: [(0, codes[k])], 3.6, flicker=flicker)
    study, _ = init(tmp_path)
    assert list(study["frequencies"].values()) == rates
    assert 2.5 <= study["trial"][1] <= 3.6


def test_flicker_in_the_holdout_decides_nothing(tmp_path):
    write_days(tmp_path, lambda n, k: [(0, k + 1)], 3.6)
    plain = (tmp_path / "day1_raw.fif").read_bytes()
    write_days(tmp_path, lambda n, k: [(0, k + 1)], 3.6, flicker=(12, 17))
    (tmp_path / "day1_raw.fif").write_bytes(plain)
    assert "frequencies" not in init(tmp_path)[0]


@pytest.mark.parametrize(
    ("recording", "table"), [("day{}/eeg", "day{}/events"), ("run{}_data", "markers_run{}")]
)
def test_a_table_of_events_is_matched_to_its_recording(tmp_path, recording, table):
    for day in (1, 2):
        (tmp_path / f"day{day}").mkdir()
        frame = as_frame(eeg(day)).drop(columns="Marker0")
        frame.to_csv(tmp_path / f"{recording.format(day)}.csv", index=False)
        events = pd.DataFrame({"Onset": ONSETS / SFREQ, "Label": np.roll(CODES, day)})
        events.to_csv(tmp_path / f"{table.format(day)}.csv", index=False)
    subject = init(tmp_path)[1]["S1"]
    np.testing.assert_array_equal(subject.holdout.labels + 1, np.roll(CODES, 2))


def test_a_file_for_each_class_is_one_subject(tmp_path):
    for seed, (name, run) in enumerate((n, r) for n in ("relax", "focus") for r in (1, 2, 3)):
        write_fif(tmp_path / f"{name}_{run}_raw.fif", eeg(seed), codes=[name] * 20)
    (subject,) = init(tmp_path)[1].values()
    assert set(subject.holdout.files) == {"relax_3_raw.fif", "focus_3_raw.fif"}


def test_a_struct_of_test_trials_is_held_out_with_its_own_cues(tmp_path):
    def side(seed, onsets):
        labels = {"y_dec": CODES, "y_logic": np.eye(2)[CODES - 1].T}
        return {"x": eeg(seed).T, "t": onsets + 1, "fs": SFREQ, **labels}

    savemat(tmp_path / "a.mat", {"train": side(0, ONSETS), "test": side(1, ONSETS - 64)})
    np.testing.assert_array_equal(init(tmp_path)[1]["S1"].holdout.onsets, ONSETS / SFREQ - 0.5)


def test_init_works_in_an_ascii_terminal(folder):
    ascii_only = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    command = [sys.executable, "-m", "hpo", "init", folder, "--out", folder.parent / "s.yaml"]
    subprocess.run(command, env=os.environ | ascii_only, check=True, capture_output=True)
    assert yaml.safe_load((folder.parent / "s.yaml").read_bytes())["data"]["root"] == folder.name


def test_a_folder_past_the_limits_is_refused_unread(tmp_path, monkeypatch):
    (tmp_path / "deep").joinpath(*"a" * (paths.MAX_DEPTH + 1)).mkdir(parents=True)
    with pytest.raises(InputError, match="over 12 levels"):
        init(tmp_path / "deep")
    monkeypatch.setattr(folders, "MAX_FILES", 3)
    for number in range(4):
        (tmp_path / f"{number}.edf").touch()
    with pytest.raises(InputError, match="over 3 files"):
        init(tmp_path)


@pytest.mark.parametrize(
    ("name", "sfreq", "n_subjects", "sizes", "expected"),
    [
        ("bci-ii-iv", 100, 1, (316, 100), {"band": "auto"}),
        (
            "eegmmidb",
            None,
            1,
            (30, 15),
            {"band": [4, 40], "classes": {"left": "T1", "right": "T2"}},
        ),
        ("gtec-p300", None, 2, (960, 240), {"classes": {"target": 1, "nontarget": -1}}),
        ("muse-n170", None, 1, (781, 393), {"trial": [0, 0.8]}),
        ("muse-ssvep", None, 1, (128, 64), {"trial": [0, 3], "classes": {"30Hz": 1, "20Hz": 2}}),
        ("openbci-grasp", None, 5, (110, 40), {"trial": [0, 4], "band": [4, 40]}),
        (
            "ssvep-exoskeleton",
            None,
            4,
            (32, 32),
            {"frequencies": {f"{n}Hz": n for n in (13, 17, 21)}},
        ),
    ],
)
def test_real_folders(real_data, tmp_path, name, sfreq, n_subjects, sizes, expected):
    study, subjects = init(real_data / name, tmp_path, sfreq=sfreq)
    first = next(iter(subjects.values()))
    assert (len(subjects), (len(first.train), len(first.holdout))) == (n_subjects, sizes)
    assert {key: study[key] for key in expected} == expected


@pytest.mark.parametrize("n_subjects", [2, 3])
def test_transfer_is_written_from_three_subjects_on(tmp_path, n_subjects):
    for seed in range(2 * n_subjects):
        write_fif(tmp_path / f"subject{seed // 2 + 1}_day{seed % 2 + 1}_raw.fif", eeg(seed))
    text = draft_study(tmp_path, tmp_path / "study.yaml").text
    assert ("\ntransfer: true" in text) == (n_subjects == 3)
