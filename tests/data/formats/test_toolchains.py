"""Files as MNE, EEGLAB, BCI2000, ActiView and LabRecorder leave them."""

import struct

import edfio
import mne
import numpy as np
import pytest
from scipy.io import savemat

import hpo
from hpo.data.formats.clock import read_clock
from hpo.drafting.draft import draft_study
from hpo.errors import InputError
from tests.data.recordings import (
    CHANNELS,
    CODES,
    N_SAMPLES,
    ONSETS,
    SFREQ,
    all_trials,
    as_frame,
    as_raw,
    assert_trials,
    cut,
    eeg,
    eeg_stream,
    load,
    marker,
    marker_stream,
    notes,
    write_edf,
    write_fif,
    write_xdf,
)
from tests.data.spellers import write_bci2000

SIDES = np.array(["", "left", "right"])[CODES]


def write_epochs(path, seed, names, numbers):
    info = mne.create_info(CHANNELS, SFREQ, "eeg")
    events = np.c_[ONSETS, 0 * ONSETS, [numbers[name] for name in names]]
    mne.EpochsArray(cut(eeg(seed)) * 1e-6, info, events, event_id=numbers).save(path)


@pytest.mark.parametrize(
    ("names", "classes"),
    [
        (("left", "right"), None),
        (("left", "right"), {"left": 1, "right": 2}),
        (("T1", "T2"), {"left": 1, "right": 2}),  # the first file's numbers
        (("2", "3"), {"left": 2, "right": 3}),
        (("L/rt", "R/response"), {"left": "L", "right": "R"}),
    ],
)
def test_an_epochs_class_is_its_name_whatever_its_number(tmp_path, names, classes):
    for day, numbers in enumerate([(1, 2), (2, 1)]):
        own = np.array(names)[CODES - 1]
        write_epochs(tmp_path / f"{day}-epo.fif", day, own, dict(zip(names, numbers, strict=True)))
    trials = all_trials(load(tmp_path, "*.fif", classes=classes))
    np.testing.assert_array_equal(trials.labels, np.tile(CODES - 1, 2))


def test_moabb_classes_named_by_numbers_are_not_its_event_codes(monkeypatch, caplog):
    datasets = pytest.importorskip("moabb.datasets")
    from moabb.datasets.base import BaseDataset

    class Flicker:
        subject_list, interval, event_id = (1,), (0, 1), {"8": 1, "9": 8}

        def get_data(self, _):
            assert "you accept the data set's terms" in caplog.text
            raws = [as_raw(eeg(day), codes=CODES + 7) for day in (0, 1)]
            return {1: {str(day): {"0": raw} for day, raw in enumerate(raws)}}

    kind = type("Flicker", (BaseDataset,), {"__new__": lambda _: Flicker()})
    monkeypatch.setattr(datasets, "Flicker", kind, raising=False)
    train, _ = hpo.load_trials({"data": {"moabb": "Flicker", "classes": [8, 9]}})["1"]
    np.testing.assert_array_equal(train.events[:, 2], CODES)


@pytest.mark.parametrize(
    ("form", "gain", "factor"),
    [("int16", "0.01", 100), ("int32", "1e-9V", 1000), ("float32", "0.001mV", 1)],
)
def test_bci2000_in_each_sample_format(tmp_path, form, gain, factor):
    states = [("Feedback", 3, marker(5)), ("TargetCode", 9, marker())]
    write_bci2000(path := tmp_path / "a.dat", factor * eeg(0), states, form=form, gain=gain)
    dataset = load(tmp_path, "a.dat", data_root=tmp_path)
    assert_trials(dataset)
    assert all_trials(dataset).ch_names == tuple(CHANNELS)
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.raises(InputError, match="cut off"):
        load(tmp_path, "a.dat")


def test_a_field_of_eeglabs_events_can_be_the_class(tmp_path):
    events = np.rec.fromarrays([["stim"] * 20, ONSETS + 1.0, SIDES], names="type,latency,side")
    places = np.rec.fromarrays([CHANNELS], names="labels")
    shape = {"nbchan": 4, "pnts": N_SAMPLES, "trials": 1, "srate": float(SFREQ), "xmin": 0.0}
    content = shape | {"data": eeg(0), "event": events, "chanlocs": places}
    savemat(tmp_path / "a.set", content, appendmat=False)
    assert_trials(load(tmp_path, "a.set", classes=["left", "right"]))


def test_a_trial_across_a_pause_of_biosemi_is_left_out(tmp_path):
    status = marker()
    status[ONSETS[3] + 40 :][:SFREQ] += 2**16
    rows = [
        edfio.BdfSignal(row, SFREQ, label=n, physical_dimension="uV")
        for n, row in zip(CHANNELS, eeg(0), strict=True)
    ]
    limits = (-(2**23), 2**23 - 1)
    rows.append(edfio.BdfSignal(status * 1.0, SFREQ, label="Status", physical_range=limits))
    edfio.Bdf(rows).write(tmp_path / "a.bdf")
    assert_trials(load(tmp_path, "a.bdf"), lost=[3])


def test_annotations_in_an_edf_of_their_own_are_found_and_are_no_recording(tmp_path):
    write_edf(tmp_path / "a.edf", eeg(0))
    cues = [
        edfio.EdfAnnotation(at / SFREQ, None, str(c)) for at, c in zip(ONSETS, CODES, strict=True)
    ]
    edfio.Edf([], annotations=cues).write(tmp_path / "a-Annotations.edf")
    assert_trials(load(tmp_path, "*.edf"))


@pytest.mark.parametrize("n_kept", [0, 3, 8, 20])
def test_xdf_whose_footer_is_cut_off_and_whose_channels_have_names(tmp_path, n_kept):
    write_xdf(path := tmp_path / "a.xdf", eeg_stream(eeg(0)), marker_stream())
    whole = path.read_bytes().replace(b"<label>", b"<name >").replace(b"</label>", b"</name >")
    text = b"<info><sample_count>20</sample_count></info>"
    footers = [b"\4" + struct.pack("<IHI", len(text) + 6, 6, n) + text for n in (1, 2)]
    path.write_bytes(whole + footers[0] + footers[1][:n_kept])
    assert_trials(dataset := load(tmp_path, "a.xdf"))
    assert all_trials(dataset).ch_names == tuple(CHANNELS)
    path.write_bytes(whole[:-50])
    with pytest.raises(InputError, match="cut off"):
        load(tmp_path, "a.xdf")


@pytest.mark.parametrize("is_on", [np.arange(SFREQ) % 12 < 6, ~np.isin(range(SFREQ), (9, 70, 71))])
def test_a_held_trigger_that_flickers_counts_once(tmp_path, is_on):
    frame = as_frame(eeg(0)).assign(Marker0=np.convolve(marker(), is_on)[:N_SAMPLES])
    frame.to_csv(tmp_path / "a.csv", index=False)
    assert_trials(load(tmp_path, "a.csv"))


def test_gdfs_1023_rejects_its_trial(tmp_path):
    codes, starts = [*(CODES + 768), *[768] * 20, 1023], ONSETS / SFREQ - 0.5
    write_fif(
        tmp_path / "a.fif", eeg(0), codes=codes, seconds=[*ONSETS / SFREQ, *starts, starts[5]]
    )
    assert_trials(load(tmp_path, "a.fif", classes={"left": 769, "right": 770}), lost=[5])


def test_a_label_may_equal_the_cues_code(tmp_path):
    write_fif(tmp_path / "a.fif", eeg(0), codes=[1] * 20)
    np.savetxt(tmp_path / "a_labels.txt", CODES, "%d")
    for classes in ({"left": 1, "right": 2}, None):
        assert_trials(load(tmp_path, "a.fif", cue=1, classes=classes))


@pytest.mark.parametrize("rows", [[0], [0, 1, 2], [N_SAMPLES - 1]])
def test_an_empty_time_stamp_at_either_end_is_no_gap(rows):
    stamps = 1000 + np.arange(N_SAMPLES) / SFREQ
    stamps[rows] = np.nan
    clock = read_clock(stamps)
    assert (clock.gaps, clock.rate, clock.times[0]) == ((), SFREQ, pytest.approx(1000))


def test_a_headsets_housekeeping_is_not_eeg(tmp_path):
    frame = as_frame(eeg(0)).rename(columns={n: f"EEG {i}" for i, n in enumerate(CHANNELS, 1)})
    frame.assign(DT=4 + eeg(1)[0] / 99, Link=eeg(2)[0]).to_csv(tmp_path / "a.csv", index=False)
    assert_trials(dataset := load(tmp_path, "a.csv"))
    assert "left out DT" in notes(dataset) and "left out Link" in notes(dataset)


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_cut_trials_of_one_channel(tmp_path, turn):
    savemat(tmp_path / "a.mat", {"data": turn(cut(eeg(0))[:, 0]), "y": CODES, "fs": SFREQ})
    assert_trials(load(tmp_path, "a.mat"), signals=eeg(0)[:1])


def test_blocks_with_markers_and_a_row_of_time_stamps(tmp_path):
    np.savez(tmp_path / "a.npz", x=eeg(0).T.reshape(2, -1, 4), trig=marker().reshape(2, -1))
    assert_trials(load(tmp_path, "a.npz", sfreq=SFREQ))
    np.save(tmp_path / "b.npy", np.vstack([np.arange(N_SAMPLES) / SFREQ, eeg(0), marker()]))
    assert_trials(load(tmp_path, "b.npy"))


def test_init_says_when_codes_cross_two_factors(tmp_path):
    write_fif(tmp_path / "a.fif", eeg(0), codes=10 * CODES + np.arange(20) // 4 % 2 + 1)
    draft = draft_study(tmp_path, tmp_path / "study.yaml")
    assert "cross two factors" in draft.doubts[0].text
    assert "--classes 1x=11+12,2x=21+22" in draft.text
