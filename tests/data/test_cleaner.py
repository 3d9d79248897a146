"""Fits to parts of the same trials share work, and must learn nothing from each other."""

from dataclasses import replace

import numpy as np
import pytest

from hpo.data.electrodes import moments, repair
from hpo.data.electrodes.moments import Moments
from hpo.data.preprocessing.cleaning import Cleaner, as_recorded, clean, fit_cleaning
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.trials import Trials

N_TRIALS, N_CHANNELS, N_TIMES = 60, 8, 64


def faulty_signals():
    """Every third trial has a channel whose gain, or distance from another, is near a limit."""
    rng = np.random.default_rng(0)
    signals = rng.normal(0, 10, (N_TRIALS, N_CHANNELS, N_TIMES)).astype(np.float32)
    signals[::6, 2] *= np.geomspace(0.05, 12, 10, dtype=np.float32)[:, None]
    nearness = np.geomspace(0.003, 0.3, 10, dtype=np.float32)[:, None]
    signals[3::6, 5] = signals[3::6, 4] + nearness * signals[3::6, 5]
    return signals


def recorded(subjects):
    trials = Trials.from_arrays(faulty_signals(), np.arange(N_TRIALS) % 2, sfreq=64)
    form = {"ch_names": trials.ch_names, "classes": {}, "tmin": 0, "n_times": N_TIMES}
    pipeline = Pipeline.load(form | {"sfreq": 64, "repair": True})
    no_faults = np.zeros((N_TRIALS, N_CHANNELS), np.int8)
    return as_recorded(replace(trials, subjects=np.array(subjects)), no_faults, pipeline, "one")


def assert_same(one, other):
    assert one.pipeline.learnt() == other.pipeline.learnt()
    assert np.array_equal(one.faults, other.faults)
    assert np.array_equal(one.trials.signals, other.trials.signals)
    assert np.array_equal(one.trials.numbers, other.trials.numbers)


@pytest.mark.parametrize("subjects", ["a" * 60, "a" * 20 + "b" * 20 + "c" * 20, "abc" * 20])
def test_a_part_is_cleaned_as_if_there_were_no_other_trials(subjects):
    trials = recorded(list(subjects))
    cleaner = Cleaner(trials)
    for train in (np.arange(60), np.arange(40), np.r_[:10, 30:60]):
        fitted = cleaner.fit(train)
        assert fitted.faults.any()
        assert fitted.trials.numbers.tolist() == train.tolist()
        assert_same(fitted, fit_cleaning(trials[train]))
        test = np.arange(5, 50)
        assert_same(cleaner.clean(test, fitted.pipeline), clean(trials[test], fitted.pipeline))


def test_covariances_that_are_too_large_to_keep_are_the_same(monkeypatch):
    rows = np.array([7, 3, 50])
    kept = Moments.of(faulty_signals())[rows][1:].covariances()
    monkeypatch.setattr(moments, "_MOST_BYTES", 0)
    assert Moments.of(faulty_signals())[rows][1:].covariances() == pytest.approx(kept)
    assert kept[1] == pytest.approx(np.cov(faulty_signals()[50], bias=True))


def test_no_trial_with_a_fault_is_cleared_by_its_powers():
    repairer = repair.Repairer(100 * np.eye(N_CHANNELS), np.zeros(N_CHANNELS, bool))
    measured = Moments.of(faulty_signals())
    _, worst = repairer._worst(measured, np.arange(N_CHANNELS))
    found = repairer.find(measured, np.zeros((N_TRIALS, N_CHANNELS), np.int8))
    assert len(set(worst)) == 4
    assert found.any(axis=1).tolist() == (worst > 0).tolist()
