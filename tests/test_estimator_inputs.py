"""The estimators, given other units and other kinds of numbers."""

import subprocess
import sys

import mne
import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

import hpo
from tests.support import SFREQ, planted

TRAIN, TEST = planted(60), planted(60, seed=1)
# Without scaling, the penalty swamps any signal that is in volts.
POWER = """
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

def build():
    return make_pipeline(FunctionTransformer(lambda x: x.std(axis=-1)), LogisticRegression())
"""
UNITS = {
    "microvolts": lambda x: x,
    "millivolts": lambda x: x / 1e3,
    "volts": lambda x: x / 1e6,
    "epochs": lambda x: mne.EpochsArray(x / 1e6, mne.create_info(3, SFREQ, "eeg"), verbose="error"),
}


@pytest.mark.parametrize("unit", UNITS)
def test_a_users_pipeline_gets_microvolts(unit, tmp_path, monkeypatch):
    (tmp_path / "in_microvolts.py").write_text(POWER)
    monkeypatch.syspath_prepend(tmp_path)
    found, expected = (
        hpo.NetworkClassifier("in_microvolts:build")
        .fit(given(TRAIN.signals), TRAIN.labels)
        .predict_proba(given(TEST.signals))
        for given in (UNITS[unit], UNITS["microvolts"])
    )
    np.testing.assert_allclose(found, expected, atol=1e-3)
    assert np.mean(found.argmax(axis=1) == TEST.labels) > 0.9


@pytest.mark.parametrize("fitted", UNITS)
@pytest.mark.parametrize("given", UNITS)
def test_another_unit_in_predict_is_converted_and_told(fitted, given, caplog):
    model = hpo.NetworkClassifier("band_power", sfreq=SFREQ)
    model.fit(UNITS[fitted](TRAIN.signals), TRAIN.labels)
    expected = model.predict_proba(UNITS[fitted](TEST.signals))
    assert "another unit" not in caplog.text
    np.testing.assert_allclose(model.predict_proba(UNITS[given](TEST.signals)), expected, atol=1e-3)
    if "epochs" not in (fitted, given):
        assert ("another unit" in caplog.text) == (fitted != given)


@pytest.mark.slow
def test_numpys_numbers_are_taken_everywhere():
    grid = {
        "candidates": np.array([1, 2]),
        "folds": np.array([2]),
        "workers": np.array([0]),
        "sfreq": np.array([SFREQ]),
        "random_state": np.array([1]),
        "fixed": [{"n_bands": np.int64(3), "penalty": np.float32(2)}],
        "space": [{"model": "band_power", "parameters": {"n_parts": np.arange(1, 3)}}],
    }
    search = GridSearchCV(hpo.SearchClassifier(), grid, cv=2, error_score="raise")
    assert search.fit(TRAIN.signals, TRAIN.labels).best_score_ > 0.9
    one = hpo.NetworkClassifier("band_power", hyperparameters={"n_bands": np.int32(3)}, sfreq=SFREQ)
    assert one.fit(TRAIN.signals, TRAIN.labels).score(TEST.signals, TEST.labels) > 0.9


@pytest.mark.slow
def test_a_search_without_a_network_starts_neither_ray_nor_tensorflow(tmp_path):
    (tmp_path / "own.py").write_text(POWER)
    script = (
        "import sys, numpy as np, hpo\n"
        "x = np.random.default_rng(0).normal(size=(20, 2, 50))\n"
        "space = {'models': ['band_power', 'own:build']}\n"
        "search = hpo.SearchClassifier(space, candidates=3, sfreq=50).fit(x, np.arange(20) % 2)\n"
        "print(search.candidates_.model.nunique(), {'ray', 'tensorflow'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert printed == "2 set()\n"
