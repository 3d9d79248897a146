from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
from scipy.io import loadmat

from hpo.data.trials import Trials
from hpo.data.trials.folds import block_folds
from hpo.decoder.fitting import fit_decoder
from hpo.errors import ImpossibleCandidate
from hpo.models.interface import Shape, TrainingSet
from hpo.models.scores import Scoring
from hpo.study import catalogue
from hpo.study.settings import Baseline
from hpo.validation.baselines import baseline_values, default_baselines
from hpo.validation.jobs import DecoderSpec, FitDecoder
from tests import support

NAMES = ("csp_lda", "filter_bank_csp", "tangent_space", "svm", "knn", "cca", "slow_lda")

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
    changed = replace(trials, signals=change(trials.signals))
    training = TrainingSet(changed, frequencies=frequencies)
    decoder = fit_decoder([baseline_values(name, training.shape)], training)
    return decoder.vote(change(holdout.signals)).winners


@pytest.mark.parametrize("name", get_args(Baseline))
def test_a_baseline_is_the_catalogued_model_of_its_name_at_its_defaults(name):
    values = baseline_values(name, Shape(4, 200, 2, 100.0, 0.0, (), (12.0, 15.0)))
    if name == "slow_lda":
        assert values["model"] == "shrinkage_lda" and values["band_high"] == 5
    else:
        assert values == catalogue.untuned(name)


def test_the_default_baselines_suit_the_paradigm():
    shape = Shape(4, 100, 2, 100.0, 0.0)
    assert default_baselines(shape) == (
        "tangent_space",
        "slow_lda",
        "filter_bank_tangent",
        "shrinkage_lda",
        "xdawn_tangent",
    )
    ssvep = replace(shape, frequencies=(12.0, None))
    assert default_baselines(ssvep) == ("cca", "tangent_space", "narrow_band_tangent", "trca")


@pytest.mark.parametrize("is_reused", [True, False])
@pytest.mark.parametrize("scale", ["train", "session"])
@pytest.mark.parametrize("model", ["shrinkage_lda", "tangent_space"])
@pytest.mark.slow
def test_a_model_never_beats_itself_as_the_baseline(model, scale, is_reused, tmp_path, monkeypatch):
    if not is_reused:
        monkeypatch.setattr("hpo.validation.stage._as_searched", lambda *_: None)
    for seed, name in enumerate(("t1", "t2", "h")):
        trials = support.unequal(80, 16, effect=0.3, seed=seed)
        trials.signals[:, 0] *= 3 if name == "h" else 1
        support.write_session(tmp_path / f"A-{name}.mat", trials)
    study = support.write_study(
        tmp_path,
        search={"space": model, "candidates": 1},
        validation={"baselines": [model]},
        preprocess={"scale": scale},
    )
    search = support.run_here(study, tmp_path / "out").searches["A100"]
    assert search.baselines[model].predicted == search.repeats[0].predicted
    assert search.result.row["cv_score"] == pytest.approx(search.baselines[model].row["cv_score"])


@pytest.mark.parametrize("name", ["csp_lda", "tangent_space", "svm", "knn"])
def test_it_names_a_rare_class_about_as_often_as_a_common_one(name):
    trials = support.unequal(270, 30, effect=0.4)
    holdout = support.unequal(100, 100, effect=0.4, seed=1)
    spec = DecoderSpec([baseline_values(name, Shape.of(trials))])
    job = FitDecoder("A", "baseline", name, spec, scoring=Scoring(balanced=True))
    *_, report = job.run(trials=trials, holdout=holdout, folds=block_folds(trials, 5))
    assert 0.35 < np.mean(report["predicted"]) < 0.65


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
        {"n_times": 5},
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


def test_cca_learns_a_class_without_a_frequency():
    (trials, frequencies), (holdout, _) = planted(3), planted(3, seed=2)
    for part in (trials, holdout):
        part.signals[part.labels == 0] = np.random.default_rng(4).normal(size=(20, 6, 200))
    del frequencies["0"]
    assert np.mean(predict("cca", trials, holdout, frequencies) == holdout.labels) > 0.9


@pytest.mark.parametrize(
    ("frequencies", "message"),
    [((), "needs each class's frequency"), ((10, 60), "60 Hz cannot be seen")],
)
def test_bad_requests_are_explained(frequencies, message):
    with pytest.raises(ImpossibleCandidate, match=message):
        baseline_values("cca", Shape(4, 100, 2, 100.0, 0.0, (), frequencies))


@pytest.mark.slow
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
