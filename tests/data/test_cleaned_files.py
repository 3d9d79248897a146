"""Cleaning that a file only marks is carried out, and a file that a crash left open is read."""

import mne
import numpy as np
import pytest
from scipy.io import savemat

from hpo.errors import InputError
from tests.data.formats.test_toolboxes import FILES, TIMES, eeglab_epochs, fieldtrip
from tests.data.recordings import (
    CODES,
    ONSETS,
    SFREQ,
    as_frame,
    as_raw,
    assert_trials,
    eeg,
    eeg_stream,
    load,
    marker_stream,
    notes,
    write_xdf,
)

PATTERN = np.array([1, 1, -1, -1]) / 2
CLEAN = eeg(0) - np.outer(PATTERN, PATTERN @ eeg(0))


@pytest.mark.parametrize("name", ["a_raw.fif", "a-epo.fif"])
def test_a_projector_that_waits_is_applied(tmp_path, name):
    raw = as_raw(eeg(0))
    vector = {"nrow": 1, "ncol": 4, "row_names": None, "col_names": raw.ch_names}
    raw.add_proj(mne.Projection(data=vector | {"data": PATTERN[None]}, desc="blink"))
    if "epo" in name:
        raw = mne.Epochs(raw, tmin=0, tmax=1, baseline=None, proj=False, preload=True)
    raw.save(tmp_path / name)
    dataset = load(tmp_path, name)
    assert_trials(dataset, signals=CLEAN)
    assert "projectors that it stores are applied (blink)" in notes(dataset)


def test_a_component_that_is_marked_is_removed(tmp_path):
    weights = np.linalg.qr(np.c_[PATTERN, np.eye(4)[:, :3]])[0].T
    ica = {"icaweights": weights, "icasphere": np.eye(4), "icawinv": weights.T}
    marks = {"reject": {"gcompreject": [1, 0, 0, 0]}}
    savemat(tmp_path / "a.mat", {"EEG": FILES["EEGLAB continuous"]["EEG"] | ica | marks})
    assert_trials(load(tmp_path, "a.mat"), signals=CLEAN)


@pytest.mark.parametrize("field", ["rejmanual", "rejthresh", "icarejkurt", "rejjpE"])
def test_epochs_that_eeglab_marks_are_left_out(tmp_path, field):
    marks = np.zeros((4 if field.endswith("E") else 1, 20))
    marks[-1, [2, 7]] = 1
    reject = {"rejconst": np.empty((0, 0)), "rejmanualcol": [1, 1, 0.8], field: marks}
    savemat(tmp_path / "a.mat", {"EEG": eeglab_epochs() | {"reject": reject}})
    dataset = load(tmp_path, "a.mat")
    assert_trials(dataset, [2, 7])
    assert "left out 2 trials: it is marked for rejection" in notes(dataset)


def test_trials_with_an_artefact_that_fieldtrip_marks_are_left_out(tmp_path):
    struct = fieldtrip(CODES[:, None])["data"]
    struct["sampleinfo"] = np.c_[ONSETS - 31, ONSETS - 32 + len(TIMES)]
    struct["cfg"] = {"artfctdef": {"visual": {"artifact": ONSETS[3] + np.array([[10, 20]])}}}
    savemat(tmp_path / "a.mat", {"data": struct})
    assert_trials(load(tmp_path, "a.mat"), [3])


@pytest.mark.parametrize("n_overwritten", [0, 2, 30, 60, 100])
@pytest.mark.parametrize("n_zeros", [100, 4096])
def test_an_xdf_that_ends_in_zeros_is_read(tmp_path, n_overwritten, n_zeros):
    path = tmp_path / "a.xdf"
    log = marker_stream(["ping"] * 8, 543 + np.arange(8) / 10, "Log")
    write_xdf(path, eeg_stream(eeg(0)), marker_stream(), log)
    content = path.read_bytes()
    path.write_bytes(content[: len(content) - n_overwritten] + bytes(n_zeros))
    dataset = load(tmp_path, "a.xdf")
    assert_trials(dataset)
    assert "ends in a block of zeros" in notes(dataset)


def test_zeros_in_the_midst_of_an_xdf_are_still_refused(tmp_path):
    path = tmp_path / "a.xdf"
    write_xdf(path, marker_stream(), eeg_stream(eeg(0)))
    content = path.read_bytes()
    path.write_bytes(content[:20_000] + bytes(70_000) + content[20_000:] + bytes(500))
    with pytest.raises(InputError, match="damaged"):
        load(tmp_path, "a.xdf")


def test_text_that_ends_in_zeros_is_read_to_its_last_whole_line(tmp_path):
    text = as_frame(eeg(0))[: ONSETS[-1] + 2 * SFREQ].to_csv(index=False)
    (tmp_path / "a.csv").write_bytes(text[:-12].encode() + bytes(4096))
    dataset = load(tmp_path, "a.csv")
    assert_trials(dataset)
    assert "ends in a block of zeros" in notes(dataset)
