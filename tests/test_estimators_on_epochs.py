import mne
import numpy as np
import pytest
from sklearn.model_selection import cross_val_score

import hpo
from tests.support import SFREQ, planted
from tests.test_estimators import QUICK

TRIALS = planted(60, n_times=50)
NOISE = planted(60, effect=0, seed=1, n_times=50).signals


def epochs(signals=TRIALS.signals, names=("C3", "C4", "Cz"), tmin=0.0, sfreq=SFREQ):
    info = mne.create_info(list(names), sfreq, "eeg")
    return mne.EpochsArray(signals * 1e-6, info, tmin=tmin, verbose="error")


def network(**more):
    return hpo.NetworkClassifier("log_power", hyperparameters=QUICK | more)


@pytest.fixture(scope="module")
def fitted():
    return network().fit(epochs(), TRIALS.labels)


def test_channels_are_found_by_name_and_times_by_tmin(fitted):
    expected = fitted.predict_proba(epochs())
    shuffled = epochs(TRIALS.signals[:, [1, 2, 0, 0]], ("C4", "Cz", "C3", "Pz"))
    np.testing.assert_array_equal(fitted.predict_proba(shuffled), expected)
    longer = epochs(np.concatenate([NOISE, TRIALS.signals], axis=-1), tmin=-1.0)
    np.testing.assert_array_equal(fitted.predict_proba(longer), expected)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"names": ("C3", "C4", "Pz")}, "lacks the channels Cz"),
        ({"tmin": -0.5}, "fit was given 0 to 0.98 s"),
        ({"sfreq": 100}, r"X.resample\(50\)"),
    ],
)
def test_unlike_epochs_are_refused(fitted, other, message):
    with pytest.raises(hpo.InputError, match=message):
        fitted.predict(epochs(**other))


def test_predict_is_the_largest_probability_even_on_close_trials(fitted):
    close = epochs(planted(400, effect=0, seed=2, n_times=50).signals)
    np.testing.assert_array_equal(fitted.predict(close), fitted.predict_proba(close).argmax(axis=1))


@pytest.mark.slow
def test_cross_validation_on_epochs_counts_the_trials_span_from_the_cue():
    early = epochs(np.concatenate([NOISE, TRIALS.signals], axis=-1), tmin=-1.0)
    after_cue = network(trial_start=0.0, trial_end=1.0)
    assert cross_val_score(after_cue, early, TRIALS.labels, cv=2, error_score="raise").min() > 0.8


@pytest.mark.parametrize(
    ("space", "needed"),
    [
        ({"model": "eegnet", "parameters": {"n_steps": 5}}, "kernel_seconds"),
        ({"parameters": {"band_high": [None, 0.3]}}, "band_high"),
        ({"parameters": {"model": ["deep_convnet", "log_power"]}}, "kernel_seconds"),
    ],
)
def test_no_candidate_runs_at_a_made_up_rate(space, needed):
    with pytest.raises(hpo.InputError, match=f"{needed}.*Give sfreq"):
        hpo.SearchClassifier(space).fit(TRIALS.signals, TRIALS.labels)
