import numpy as np
import pytest
from scipy import signal

from hpo.data.preprocessing import causal, cutting
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.recording import Recording
from hpo.errors import InputError
from hpo.study import load_study
from tests.data.recordings import cut, eeg, load

A, B = "a_raw.fif", "b_raw.fif"
DESIGNS = ["butterworth", "chebyshev2", "fir"]
DATA = {"subjects": {"S": {"train": A, "holdout": B}}}


def pipeline(sfreq=250, **changes):
    stored = {"ch_names": ["C3"], "classes": {}, "tmin": 0, "n_times": 2 * sfreq, "causal": True}
    return Pipeline.load(stored | {"sfreq": sfreq} | changes)


def trial(samples, onset, plan):
    recording = Recording(samples[None], "array", 250, ("C3",))
    return cutting.cut(recording, np.array([onset]), plan).spans[0, 0]


def gain(hertz, plan):
    wave = np.sin(2 * np.pi * hertz * np.arange(3000) / 250)
    return trial(wave, 2000, plan).std() * np.sqrt(2)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("sfreq", [250, 100, 300])
def test_no_sample_depends_on_a_later_one(design, sfreq):
    plan = pipeline(sfreq, band=[1, 40], notch=[50], filter=design)
    noise = np.random.default_rng(0).normal(size=3000)
    changed = noise + 100 * (np.arange(3000) >= 1251)  # 1 s into the trial
    before, after = trial(noise, 1001, plan), trial(changed, 1001, plan)
    np.testing.assert_allclose(after[:sfreq], before[:sfreq], atol=1e-6)
    assert np.abs(after - before)[: round(1.06 * sfreq)].max() > 30  # and the delay is short


@pytest.mark.parametrize("design", DESIGNS)
def test_a_band_passes_and_stops_the_rest(design):
    plan = pipeline(band=[8, 30], filter=design)
    assert gain(16, plan) == pytest.approx(1, abs=0.02)
    assert max(gain(2, plan), gain(70, plan)) < 0.02
    assert gain(30, plan) == pytest.approx(1 if design == "fir" else 0.707, abs=0.02)


def test_resampling_keeps_the_band_and_folds_nothing_into_it():
    assert gain(38, pipeline(100)) == pytest.approx(1, abs=0.01)
    assert gain(62, pipeline(100)) < 0.01


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("band", [[0.5, 30], [None, 30]])
def test_an_offset_leaves_no_transient(design, band):
    plan = pipeline(100, band=band, filter=design)
    found = trial(np.full(1000, 2e4), 0, plan)
    np.testing.assert_allclose(found, 0 if band[0] else 2e4, atol=0.01)


@pytest.mark.parametrize("design", DESIGNS)
def test_chunks_filter_as_the_whole_does(design):
    plan, noise = pipeline(band=[2, 30], filter=design, notch=[50]), eeg(0)[:, :900] + 300
    run = causal.RunningFilter(250, plan)
    parts = [run(chunk) for chunk in np.split(noise, [1, 3, 40, 700], axis=1)]
    whole = causal.RunningFilter(250, plan)(noise)
    np.testing.assert_allclose(np.hstack(parts), whole, atol=1e-8)


def test_a_trial_does_not_depend_on_where_the_file_begins():
    noise, plan = np.random.default_rng(0).normal(size=3000), pipeline(100, band=[4, 40])
    np.testing.assert_allclose(trial(noise[3:], 1998, plan), trial(noise, 2001, plan), atol=1e-5)


def test_a_study_gets_scipys_forward_filter(folder):
    train = load(folder, A, B, {"band": [4, None], "causal": True}).subjects["S"].train
    sections = signal.butter(4, 4, "high", fs=128, output="sos")
    start = signal.sosfilt_zi(sections)[:, None] * eeg(0)[:, :1]
    expected = signal.sosfilt(sections, eeg(0), zi=start)[0]
    np.testing.assert_allclose(train.signals, cut(expected), atol=1e-4)


def test_what_would_look_ahead_is_refused(folder):
    with pytest.raises(InputError, match="End the baseline earlier"):
        load(folder, A, B, {"causal": True, "baseline": [0, 1.5]})
    with pytest.raises(InputError, match="adapt: scale"):
        load_study({"data": DATA, "preprocess": {"causal": True, "scale": "session"}})


@pytest.mark.parametrize(
    ("adapt", "expected"), [("align", True), (True, True), ({"causal": False}, False)]
)
def test_adaptation_is_causal_with_the_filters(adapt, expected):
    study = load_study({"data": DATA, "preprocess": {"causal": True}, "adapt": adapt})
    assert study.adapt.causal is expected
