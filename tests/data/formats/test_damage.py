"""Marked and unmarked damage costs the trials that it touches, and is counted."""

import numpy as np
import pytest

from hpo.errors import InputError
from tests.data.recordings import (
    ONSETS,
    SFREQ,
    as_raw,
    assert_trials,
    eeg,
    load,
    marker,
    write_edf,
    write_fif,
)

BAD, GAP = "it overlaps a stretch marked as bad", "a gap in time, or a boundary"


@pytest.mark.parametrize("name", ["a_raw.fif", "a.edf", "a.set", "a.vhdr"])
@pytest.mark.parametrize(
    ("mark", "lost", "reason"),
    [
        ((4.5, 2, "BAD_muscle"), [1, 2], BAD),
        ((3.5, 0.6, "bad blink"), [1], BAD),
        ((3, 1, "BAD_between"), [], BAD),
        ((4.5, 0, "boundary"), [1], GAP),
        ((6.5, 0, "EDGE boundary"), [2], GAP),
    ],
)
def test_marks_leave_their_trials_out(tmp_path, name, mark, lost, reason):
    raw = as_raw(eeg(0))
    raw.annotations.append(*mark)
    (raw.save if name.endswith(".fif") else raw.export)(tmp_path / name)
    dataset = load(tmp_path, name)
    assert_trials(dataset, lost)
    count = dataset.subjects["S"].counts[0]
    assert count.found == {"left": 8, "right": 8}
    assert count.left_out == ({reason: len(lost)} if lost else {})


def test_a_dropout_filled_with_the_last_sample_is_no_signal(tmp_path):
    signals = eeg(0)
    signals[:, ONSETS[5] + 20 : ONSETS[5] + 60] = signals[:, ONSETS[5] + 19, None]
    write_fif(tmp_path / "a_raw.fif", signals)
    assert_trials(load(tmp_path, "a_raw.fif"), [5])


def test_a_class_whose_trials_are_all_damaged_is_refused_for_that(tmp_path):
    raw = as_raw(eeg(0), codes=np.r_[2, [1] * 18, 2])
    raw.annotations.append(2, 1, "BAD")
    raw.save(tmp_path / "a_raw.fif")
    with pytest.raises(InputError, match=r"'right'.*left out.*marked as bad"):
        load(tmp_path, "a_raw.fif")


def test_a_headsets_flag_counts_in_any_format(tmp_path):
    flags = abs(np.arange(eeg(0).shape[1]) - ONSETS[2] - 30) < 9
    extra = [("INTERPOLATED", flags, SFREQ), ("MARKER", marker(), SFREQ)]
    write_edf(tmp_path / "a.edf", eeg(0), extra)
    assert_trials(load(tmp_path, "a.edf"), [2])
