from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
from scipy.io import loadmat

from hpo.data.trials import Trials
from hpo.errors import InputError
from hpo.models.classical.baselines import (
    NAMES,
    UNTUNED_MODELS,
    cross_predict,
    default_baselines,
    make_baseline,
)
from hpo.models.interface import Shape
from hpo.study.settings import Baseline

pytestmark = pytest.mark.filterwarnings("error")


def planted(n_classes=2, n_channels=6, n_times=200, sfreq=100.0, per_class=20, seed=0):
    """Each class has its own rhythm and its own slow wave, on its own mix of channels."""
    rng = np.random.default_rng(seed)
    labels = np.arange(n_classes * per_class) % n_classes
    hertz = sfreq * np.linspace(0.1, 0.22, n_classes)
    times = np.arange(n_times) / sfreq
    waves = np.sin(2 * np.pi * (hertz[labels, None] * times + rng.random((len(labels), 1))))
    waves += np.linspace(-1, 1, n_classes)[labels, None]
    mixes = np.random.default_rng(1).normal(size=(n_classes, n_channels))
    signals = rng.normal(size=(len(labels), n_channels, n_times))
    signals += 2 * mixes[labels, :, None] * waves[:, None]
    trials = Trials.from_arrays(signals, labels, sfreq=sfreq)
    return trials, dict(zip(trials.classes, hertz, strict=True))


def predict(name, trials, holdout, frequencies, change=lambda signals: signals):
    decoder = make_baseline(
        name, sfreq=trials.sfreq, classes=trials.classes, frequencies=frequencies
    )
    return decoder.fit(change(trials.signals), trials.labels).predict(change(holdout.signals))


def test_a_study_can_name_every_baseline():
    assert set(get_args(Baseline)) == {*NAMES, *UNTUNED_MODELS}
    shape = Shape(4, 100, 2, 100.0, 0.0)
    assert default_baselines(shape) == (
        "tangent_space",
        "slow_lda",
        "filter_bank_tangent",
        "shrinkage_lda",
        "xdawn_tangent",
    )
    flicker = replace(shape, frequencies=(12.0, None))
    assert default_baselines(flicker) == ("cca", "tangent_space", "narrow_band_tangent", "trca")
    assert default_baselines(replace(shape, n_times=2)) == ("tangent_space", "slow_lda")


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("n_classes", [2, 4])
def test_learns_in_any_unit_with_an_average_reference_and_a_flat_channel(name, n_classes, capfd):
    (trials, frequencies), (holdout, _) = planted(n_classes), planted(n_classes, seed=2)
    for unit in (1e-6, 1.0, 1e6):

        def change(signals, unit=unit):
            referenced = unit * (signals - signals.mean(axis=1, keepdims=True))
            return np.concatenate([referenced, 0 * signals[:, :1]], axis=1)

        assert np.mean(predict(name, trials, holdout, frequencies, change) == holdout.labels) > 0.9
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "shape",
    [
        {"n_channels": 1},
        {"n_channels": 1, "n_classes": 3},
        {"n_channels": 64, "n_times": 20, "per_class": 4},
        {"n_times": 3},
        {"sfreq": 6.0},
        {"n_classes": 40, "per_class": 2},
        {"per_class": 1},
    ],
    ids=str,
)
def test_answers_for_awkward_shapes(name, shape):
    trials, frequencies = planted(**shape)
    predicted = predict(name, trials, trials, frequencies if name == "cca" else None)
    assert predicted.shape == trials.labels.shape
    assert set(predicted) <= set(trials.labels)


@pytest.mark.parametrize("name", NAMES)
def test_one_flat_trial_does_not_spoil_the_rest(name):
    (trials, frequencies), (holdout, _) = planted(), planted(seed=2)
    trials.signals[0] = holdout.signals[0] = 0
    assert np.mean(predict(name, trials, holdout, frequencies) == holdout.labels) > 0.85


@pytest.mark.parametrize("name", NAMES)
def test_cross_predict_equals_separate_fits(name):
    (trials, frequencies), (holdout, _) = planted(3), planted(3, seed=2)
    trials.signals[:] += 15 * np.random.default_rng(3).normal(size=trials.signals.shape)
    first, second = np.arange(30), np.arange(30, 60)
    folds = [(first, second), (second, first)]
    by_fold, held_out = cross_predict(name, trials, folds, holdout, frequencies)
    for (train, test), predicted in zip(folds, by_fold, strict=True):
        assert (predicted == predict(name, trials[train], trials[test], frequencies)).all()
    assert (held_out == predict(name, trials, holdout, frequencies)).all()


def test_a_fold_with_one_class_predicts_that_class():
    trials, _ = planted()
    folds = [(np.flatnonzero(trials.labels == 1), np.arange(4))]
    by_fold, held_out = cross_predict("tangent_space", trials, folds, trials[:0], None)
    assert by_fold[0].tolist() == [1] * 4
    assert len(held_out) == 0


def test_cca_learns_a_class_without_a_frequency():
    (trials, frequencies), (holdout, _) = planted(3), planted(3, seed=2)
    for part in (trials, holdout):
        part.signals[part.labels == 0] = np.random.default_rng(4).normal(size=(20, 6, 200))
    del frequencies["0"]
    assert np.mean(predict("cca", trials, holdout, frequencies) == holdout.labels) > 0.9


@pytest.mark.parametrize(
    ("name", "frequencies", "message"),
    [
        ("cca", None, "needs each class's stimulus frequency"),
        ("cca", {"a": 10, "b": 60}, "'b', 60 Hz, cannot be seen"),
        ("tangent", None, "Did you mean 'tangent_space'"),
    ],
)
def test_bad_requests_are_explained(name, frequencies, message):
    with pytest.raises(InputError, match=message):
        make_baseline(name, sfreq=100, classes=("a", "b"), frequencies=frequencies)


def test_tangent_space_reaches_its_reference_on_real_motor_imagery(real_data):
    def read(pattern):
        files = [loadmat(path) for path in sorted((real_data / "bci-iv-2b").glob(pattern))]
        signals = np.concatenate([file["data"].T for file in files])
        labels = np.concatenate([file["label"].ravel() - 1 for file in files])
        return Trials.from_arrays(signals, labels, sfreq=250)

    holdout = read("B04*E.mat")
    assert (
        np.mean(predict("tangent_space", read("B04*T.mat"), holdout, None) == holdout.labels) > 0.94
    )
