import tracemalloc

import mne
import numpy as np
import pytest
from scipy import signal

import hpo
from hpo.data.trials.decoding import read_with_cues
from hpo.decoder.decoder import pipeline_of
from hpo.decoder.ensemble import RunningEnsemble
from hpo.errors import InputError
from hpo.study import catalogue
from tests.data.recordings import CHANNELS, ONSETS, SFREQ, eeg, write_fif
from tests.decoder.streaming import at_ends, fitted
from tests.support import planted, run_here, write_session

CLASSICAL = catalogue.built_in_models("classical")
ENDS = ONSETS + SFREQ
CAUSAL = {"causal": True, "band": [2, 40]}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("stream")
    for seed, name in enumerate("ab"):
        write_fif(root / f"{name}_raw.fif", eeg(seed) + 5000)
    subjects = {"S": {"train": "a_raw.fif", "holdout": "b_raw.fif"}}
    return {"data": {"root": root, "subjects": subjects, "trial": [0, 1]}, "preprocess": CAUSAL}


@pytest.fixture(scope="module")
def decoder(study):
    return fitted(study)[0]


@pytest.mark.slow
def test_a_real_recording_streams_to_predictions_csv(real_data, tmp_path):
    """With resampling from 160 to 100 Hz, in volts, for a network and classical members."""
    runs = sorted((real_data / "eegmmidb").rglob("*R0[48].edf"))
    models = dict.fromkeys(CLASSICAL, {"share": 0}) | {  # noqa: RUF024
        "tangent_space": {"share": 1},
        "shrinkage_lda": {"share": 1},
        "eegnet": {"share": 1, "parameters": {"n_steps": 20, "window_share": 0.9}},
    }
    study = {
        "data": {
            "subjects": {"S": {"train": str(runs[0]), "holdout": str(runs[1])}},
            "classes": {"left": "T1", "right": "T2"},
            "channels": ["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4"],
            "trial": [0.5, 3.5],
        },
        "preprocess": {"band": [4, 40], "resample": 100, "reference": "average", "causal": True},
        "search": {"space": {"include": "auto", "models": models}, "candidates": 3, "folds": 2},
        "validation": {"baselines": []},
        "adapt": True,
    }
    run = run_here(study, tmp_path)
    assert "eegnet" in set(run.table("members").model)
    expected, raw = run.table("predictions"), mne.io.read_raw(runs[1], verbose="error")
    onsets = raw.annotations.onset[raw.annotations.description != "T0"]
    ends = np.rint((onsets + 3.5) * 160).astype(int)
    for file, column in (("S100.hpo", "p_left"), ("S100-adapted.hpo", "adapted_p_left")):
        stream = hpo.load_decoder(run.path / "models" / file).stream(
            sfreq=160, ch_names=raw.ch_names
        )
        assert np.ptp(expected[column]) > 0.1
        np.testing.assert_allclose(
            at_ends(stream, raw.get_data(), ends)[:, 0], expected[column], atol=1e-4
        )


@pytest.mark.slow
def test_every_classical_model_streams_as_it_was_validated(real_data):
    one, other = sorted((real_data / "muse-ssvep").rglob("*.csv"))[:2]
    data = {
        "subjects": {"S": {"train": str(one), "holdout": str(other)}},
        "classes": {"fast": 1, "slow": 2},
        "frequencies": {"fast": 30, "slow": 20},
        "trial": [0, 2],
    }
    study = {"data": data, "preprocess": CAUSAL | {"resample": 100, "band": [2, 45]}}
    varied = [
        catalogue.untuned(model) | {name: 2}
        for model in CLASSICAL
        for name in ("n_bands", "n_parts", "n_delays", "n_harmonics", "bandwidth")
        if name in catalogue.model_defaults(model)
    ]
    decoder, ensemble, holdout = fitted(study, CLASSICAL + varied)
    recording, *_ = read_with_cues(other, pipeline_of(decoder))
    stream = decoder.stream(sfreq=recording.rate, ch_names=recording.ch_names)
    ends = np.rint((holdout.onsets + 2) * recording.rate).astype(int)
    found, expected = at_ends(stream, recording.signals, ends), ensemble.vote(holdout.signals)
    assert np.ptp(found[:, 0]) > 0.5
    np.testing.assert_allclose(found, expected.probabilities, atol=1e-4)


@pytest.mark.slow
def test_every_network_streams_as_it_was_validated(study):
    study = study | {"data": study["data"] | {"trial": [-1, 3]}}
    networks = [{"model": name, "n_steps": 1} for name in catalogue.built_in_models("network")]
    decoder, ensemble, holdout = fitted(study, networks)
    found = at_ends(decoder.stream(), eeg(1) + 5000, ONSETS[:4] + 3 * SFREQ)
    np.testing.assert_allclose(found, ensemble.vote(holdout.signals[:4]).probabilities, atol=1e-4)


@pytest.mark.parametrize(
    "changes",
    [
        {"filter": "fir", "notch": 50, "resample": 90},
        {"filter": "chebyshev2", "baseline": [-0.25, 0], "resample": 200},
        {"band": None, "scale": "trial"},
    ],
)
def test_any_causal_preprocessing_streams(study, changes):
    decoder, ensemble, holdout = fitted(study | {"preprocess": CAUSAL | changes})
    found = at_ends(decoder.stream(), eeg(1) + 5000, ENDS)
    np.testing.assert_allclose(found, ensemble.vote(holdout.signals).probabilities, atol=1e-3)


@pytest.mark.filterwarnings("ignore:Validation does not vouch")
@pytest.mark.parametrize("causal", [True, False])
def test_trials_that_came_cut_are_filtered_as_in_training(tmp_path, causal):
    for seed, name in enumerate("ab"):
        write_session(tmp_path / f"{name}.mat", planted(seed=seed))
    data = {"root": tmp_path, "subjects": {"S": {"train": "a.mat", "holdout": "b.mat"}}}
    preprocess = {"band": [4, 15], "resample": 40, "causal": causal}
    decoder, ensemble, holdout = fitted({"data": data | {"sfreq": 50}, "preprocess": preprocess})
    found = at_ends(decoder.stream(), np.hstack(planted(seed=1).signals), 60 * np.arange(1, 41))
    np.testing.assert_allclose(found, ensemble.vote(holdout.signals).probabilities, atol=1e-4)


def test_a_decoder_that_is_not_causal_streams_with_a_warning(study):
    decoder, ensemble, holdout = fitted(study | {"preprocess": {"band": [2, 40], "resample": 100}})
    with pytest.warns(UserWarning, match="does not vouch.*not causal"):
        stream = decoder.stream()
    found, expected = at_ends(stream, eeg(1) + 5000, ENDS), ensemble.vote(holdout.signals)
    assert np.corrcoef(found[:, 0], expected.probabilities[:, 0])[0, 1] > 0.9
    with pytest.warns(UserWarning, match="whole sessions"):
        fitted(study | {"adapt": {"method": "align", "causal": False}})[0].stream()


def test_running_alignment_whitens_by_the_prior_and_the_trials_so_far(study):
    _, ensemble, holdout = fitted(study | {"adapt": "align"}, ["tangent_space"])
    x = ensemble.models[0].preprocessor.apply(holdout.signals[:3]).astype(float)
    total = 4 * ensemble.members[0].covariance + sum(np.cov(t.T, bias=True) for t in x)
    variances, axes = np.linalg.eigh(total / 7)
    aligned = (x[2:] - x.mean(axis=(0, 1))) @ (axes / np.sqrt(variances)) @ axes.T
    expected = ensemble.decide([ensemble.predictors[0].predict(aligned)]).probabilities
    session = RunningEnsemble(ensemble)
    *_, found = (session.vote(trial).probabilities for trial in holdout.signals[:3])
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.slow
def test_adaptation_counts_a_trial_once_and_keeps_none(study):
    decoder, ensemble, holdout = fitted(study | {"adapt": "align"})
    stream = decoder.stream()
    twice = at_ends(stream, eeg(1) + 5000, np.repeat(ENDS, 2))
    np.testing.assert_allclose(twice[1::2], ensemble.vote(holdout.signals).probabilities, atol=1e-4)
    tracemalloc.start()
    sizes = []
    for _ in range(4):
        at_ends(stream, eeg(2) + 5000, ENDS)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] - sizes[1] < holdout.signals.nbytes


def test_another_order_rate_and_unit_are_followed(decoder, caplog):
    expected = at_ends(decoder.stream(), eeg(1), ENDS)
    names = ["EOG", *(name.lower() for name in CHANNELS[::-1])]
    other = np.vstack([np.full(eeg(1).shape[1], np.nan), eeg(1)[::-1] / 1000])
    found = at_ends(decoder.stream(ch_names=names), other, ENDS)
    np.testing.assert_allclose(found, expected, atol=1e-4)
    found = at_ends(decoder.stream(sfreq=256), signal.resample_poly(eeg(1), 2, 1, -1), 2 * ENDS)
    assert np.corrcoef(found[:, 0], expected[:, 0])[0, 1] > 0.8
    assert "is in mV" in caplog.text and "rate is 256 Hz" in caplog.text


def test_bad_arguments_are_explained(decoder):
    with pytest.raises(InputError, match="lacks FC5, C4"):
        decoder.stream(ch_names=["C3", "Cz"])
    with pytest.raises(InputError, match="too low"):
        decoder.stream(sfreq=64)
    with pytest.raises(InputError, match="Transpose"):
        decoder.stream().push(eeg(1).T)
    with pytest.raises(InputError, match="since the stream began"):
        decoder.stream().predict_proba()


@pytest.mark.parametrize(
    ("where", "value", "message"),
    [
        (np.s_[1, -9], np.nan, "NaN or infinity in C3"),
        (np.s_[:, -50:], 0, "stands still"),
        (np.s_[1:3], 7, "C3 is flat, and Cz is flat"),
        (np.s_[:], 40 * eeg(3, (4, 200)), "times larger"),
        (np.s_[:], 1000 * eeg(3, (4, 200)), "times larger"),
    ],
)
def test_broken_signal_gets_no_decision_and_the_stream_recovers(decoder, where, value, message):
    stream, broken = decoder.stream(strict=True), eeg(2, (4, 200))
    broken[where] = value
    (expected,) = at_ends(stream, eeg(1), [1000])
    stream.push(broken)
    with pytest.raises(InputError, match=message):
        stream.predict_proba()
    np.testing.assert_allclose(at_ends(stream, eeg(1), [1000])[0], expected, atol=1e-3)
