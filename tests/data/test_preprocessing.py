import numpy as np
import pytest
from scipy import signal

from hpo.data.preprocessing.filters import apply_filters
from tests.data.recordings import ONSETS, cut, eeg, load, notes, write_fif

A, B = "a_raw.fif", "b_raw.fif"


def gain(hertz, band=(None, None), design="butterworth", notch=()):
    wave = np.sin(2 * np.pi * hertz * np.arange(5000) / 250)
    passed = apply_filters(wave, 250, band, design, 4, notch)
    return np.dot(passed[1000:4000], wave[1000:4000]) / 1500


@pytest.mark.parametrize("design", ["butterworth", "chebyshev2", "fir"])
def test_a_band_passes_in_phase_and_stops_the_rest(design):
    assert gain(16, (8, 30), design) == pytest.approx(1, abs=0.02)
    assert max(abs(gain(hertz, (8, 30), design)) for hertz in (2, 70)) < 0.011
    assert gain(30, (8, 30), design) == pytest.approx(1 if design == "fir" else 0.5, abs=0.02)


def test_a_notch_is_narrow():
    assert gain(50, notch=(50,)) < 0.001 < 0.95 < gain(44, notch=(50,))


def test_butterworth_equals_scipy_forward_and_backward():
    sections = np.r_[
        signal.butter(4, 4, "high", fs=128, output="sos"),
        signal.butter(4, 30, fs=128, output="sos"),
    ]
    expected = signal.sosfiltfilt(sections, eeg(0), padtype="even", padlen=500)
    found = apply_filters(eeg(0), 128, (4, 30), "butterworth", 4, ())
    np.testing.assert_allclose(found[:, 300:-300], expected[:, 300:-300], atol=1e-6)


def test_continuous_recordings_are_filtered_before_they_are_cut(folder):
    train = load(folder, A, B, {"band": "auto"}).subjects["S"].train
    expected = cut(apply_filters(eeg(0), 128, (0.1, 40), "butterworth", 4, ()))
    np.testing.assert_allclose(train.signals, expected, atol=1e-4)


def test_reference_baseline_and_channel_choice(folder):
    preprocess = {"band": None, "reference": "average", "baseline": [-0.5, 0]}
    train = load(folder, A, B, preprocess, channels=["C4", "c3"]).subjects["S"].train
    referenced = eeg(0)[[3, 1]] - eeg(0)[[3, 1]].mean(axis=0)
    before = np.stack([referenced[:, onset - 64 : onset].mean(axis=1) for onset in ONSETS])
    np.testing.assert_allclose(train.signals, cut(referenced) - before[..., None], atol=1e-4)


def test_resampling_keeps_the_time_of_the_cue(folder):
    slow = apply_filters(eeg(0), 128, (None, 8), "butterworth", 8, ()) + 500
    write_fif(folder / A, slow)
    train = load(folder, A, B, {"band": None, "resample": 32}).subjects["S"].train
    np.testing.assert_allclose(train.signals, cut(slow)[..., ::4], atol=0.2)


def test_rejection_spares_the_holdout(folder):
    for name, signals in ((A, eeg(0)), (B, eeg(1))):
        signals[:, ONSETS[4] + 9] = 900
        write_fif(folder / name, signals)
    dataset = load(folder, A, B, {"band": None, "reject": 300})
    assert (len(dataset.subjects["S"].train), len(dataset.subjects["S"].holdout)) == (19, 20)
    assert f"{A}: rejected 1 of 20" in notes(dataset)
