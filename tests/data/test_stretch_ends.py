"""No window gets the class of a stretch that has ended: in a break, or after a cut."""

import mne
import numpy as np
import pandas as pd
import pytest

import hpo
from tests.data.recordings import CHANNELS, N_SAMPLES, SFREQ, eeg, study

# Blocks of 6 s with breaks of 4 s. Each row is an onset, a duration and a code.
STARTS, CODES = np.array([2, 12, 22, 32]), ["1", "2", "2", "1"]
PULSES = [(start, 0, code) for start, code in zip(STARTS, CODES, strict=True)]
STATED = [(start, 6, code) for start, _, code in PULSES]
BREAKS = [(0, 0, "9"), *((start + 6, 0, "9") for start in STARTS)]
WHOLE = [start + second for start in STARTS for second in range(6)]


def at(offsets, code):
    return [(start + offset, 0, code) for start in STARTS for offset in offsets]


def window_starts(folder, rows, trigger=None, **data):
    for seed, name in enumerate("ab"):
        signals, info = eeg(seed) * 1e-6, mne.create_info(CHANNELS, SFREQ, "eeg")
        if trigger is not None:
            signals = np.r_[signals, [trigger]]
            info = mne.create_info([*CHANNELS, "STI 014"], SFREQ, ["eeg"] * 4 + ["stim"])
        raw = mne.io.RawArray(signals, info)
        raw.set_annotations(mne.Annotations(*zip(*rows, strict=True)))
        raw.save(folder / f"{name}_raw.fif")
    settings = study(folder, "a_raw.fif", "b_raw.fif", trial=None, window=1, **data)
    return hpo.load_trials(settings)["S"][1].metadata.onset.tolist()


@pytest.mark.parametrize(
    "others",
    [
        BREAKS,
        at([6, 8], "9"),
        at([0, 6, 8], "9"),
        at([6, 7, 8, 9], "9"),
        BREAKS + at([0.5, 2, 3.5, 5], "beep"),
    ],
    ids=[
        "once more than the classes",
        "twice in a break",
        "also at the start",
        "throughout a break",
        "beside a beep",
    ],
)
def test_a_break_ends_a_stretch_however_often_it_is_marked(tmp_path, others):
    assert window_starts(tmp_path, PULSES + others) == WHOLE


def test_it_does_so_where_a_file_has_the_labels(tmp_path):
    (tmp_path / "labels.txt").write_text("\n".join(CODES))
    assert window_starts(tmp_path, at([0], "go") + BREAKS, labels="labels.txt") == WHOLE


def test_it_does_so_from_another_column_of_the_table(tmp_path):
    rows = [(s, "task", code) for s, _, code in PULSES] + [(s, "wait", "n/a") for s, *_ in BREAKS]
    table = pd.DataFrame(rows, columns=["onset", "trial_type", "side"])
    table.to_csv(tmp_path / "t.tsv", sep="\t", index=False)
    assert window_starts(tmp_path, at([0], "go"), events="t.tsv") == WHOLE


def test_a_stretch_that_starts_at_a_later_cue_ends_no_later(tmp_path):
    rows = [(start - 1, 0, code) for start, _, code in PULSES] + at([0], "go") + BREAKS
    assert window_starts(tmp_path, rows, cue="go") == WHOLE


def test_a_held_code_ends_where_it_is_let_go(tmp_path):
    trigger = np.zeros(N_SAMPLES)
    for start, _, code in PULSES:
        trigger[start * SFREQ : (start + 6) * SFREQ] = int(code)
    assert window_starts(tmp_path, [(0, 0, "start")], trigger) == WHOLE


@pytest.mark.parametrize(
    ("rows", "lost"),
    [
        ([*STATED, (14, 2, "boundary")], [16, 17]),
        ([*STATED, (14, 0, "boundary")], [14, 15, 16, 17]),
        ([*PULSES, *BREAKS[:2], *BREAKS[3:], (15, 5, "boundary")], [15, 16, 17]),
        ([*PULSES, *BREAKS, (15, 0, "EDGE boundary")], [15, 16, 17]),
    ],
    ids=["a known cut", "an unknown cut", "a cut that took the break's mark", "a join"],
)
def test_a_stretch_does_not_run_on_past_a_cut(tmp_path, rows, lost, caplog):
    assert window_starts(tmp_path, rows) == [start for start in WHOLE if start not in lost]
    assert "1 of its stretches are shortened" in caplog.text


def test_a_stretch_ends_where_the_next_starts(tmp_path, caplog):
    starts = window_starts(tmp_path, [(2, 12, "1"), *STATED[1:]])
    assert starts == sorted([*WHOLE, 8, 9, 10, 11]) and "overlap" in caplog.text
