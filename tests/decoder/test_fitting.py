"""`cross_validate` and `fit_decoder`, and that a run's decoder is what they give."""

from dataclasses import replace

import numpy as np
import pytest

import hpo
from hpo.data.dataset import load_dataset
from hpo.data.trials.folds import block_folds
from hpo.decoder.ensemble import Ensemble
from hpo.decoder.fitting import cross_validate, fit_decoder, out_of_fold
from hpo.decoder.weighting import Weighting
from hpo.models.classical.parts.linear import fit_ridge, linear_scores
from hpo.models.interface import Shape, TrainingSet
from hpo.models.normalisation import covariances
from hpo.study import load_study
from hpo.study.catalogue import untuned
from hpo.study.settings import Adapt
from tests.support import planted, run_here, write_study

POWER = untuned("band_power")
FOREST = """
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

def power(x):
    return x.var(axis=-1)

def build():
    return make_pipeline(FunctionTransformer(power), ExtraTreesClassifier(5))

def seeded():
    return build().set_params(extratreesclassifier__random_state=3)
"""


def test_a_fold_is_a_decoder_of_its_training_trials():
    trials = planted(effect=0.4)
    folds = block_folds(trials, 4)
    results = list(cross_validate(POWER, TrainingSet(trials), folds))
    found = out_of_fold(results).probabilities
    assert [result.index for result in results] == [0, 1, 2, 3]
    for train, test in folds:
        alone = fit_decoder([POWER], TrainingSet(trials[train])).vote(trials.signals[test])
        np.testing.assert_allclose(found[test], alone.probabilities, atol=1e-5)


def test_continuing_at_a_later_fold_repeats_that_fold(tmp_path, monkeypatch):
    (tmp_path / "forest_a.py").write_text(FOREST)
    monkeypatch.syspath_prepend(tmp_path)
    trials = planted(effect=0.3)

    def probabilities(**options):
        folds = block_folds(trials, 3)
        results = cross_validate({"model": "forest_a:build"}, TrainingSet(trials), folds, **options)
        return [result.votes.probabilities.tolist() for result in results]

    assert probabilities(seed=1, first_fold=2) == probabilities(seed=1)[2:]
    assert probabilities(seed=1) != probabilities(seed=2)


@pytest.mark.slow
def test_the_saved_decoder_is_fitted_to_all_training_trials(tmp_path):
    study = write_study(tmp_path, effect=0.4, search={"space": "band_power", "candidates": 1})
    run, settings = run_here(study, tmp_path / "out"), load_study(study)
    subject = load_dataset(settings.data, settings.preprocess).subjects["A"]
    saved = hpo.load_decoder(run.model_path("A100"))._ensemble
    (member,), model = saved.members, saved.models[0]
    x = model.preprocessor.apply(subject.train.signals)
    for name, array in model.fit(model.extract(x), subject.train.labels).items():
        np.testing.assert_allclose(member.state[name], array, rtol=1e-5, atol=1e-8)
    np.testing.assert_allclose(member.covariance, covariances(x).mean(axis=0), rtol=1e-5)


@pytest.mark.parametrize(("function", "n_different"), [("build", 3), ("seeded", 1)])
@pytest.mark.slow
def test_a_users_model_gets_each_repeats_seed_unless_it_has_its_own(
    function, n_different, tmp_path
):
    (tmp_path / "forest_b.py").write_text(FOREST)
    search = {"model": f"forest_b:{function}", "space": {"parameters": {}}, "candidates": 1}
    validation = {"repeats": 3, "baselines": []}
    study = write_study(tmp_path, effect=0.3, search=search, validation=validation)
    first, again = (run_here(study, tmp_path / out).searches["A100"].repeats for out in "ab")
    assert len({str(repeat.p) for repeat in first}) == n_different
    assert first == again


def test_every_crop_of_a_trial_counts_in_a_weighted_ensemble():
    crops = np.array([[[0.6, 0.4], [0.1, 0.9], [0.2, 0.8]]])
    ensemble = Ensemble([], Shape.of(planted()), weighting=Weighting([1.0], [0.0, 0.0]))
    np.testing.assert_allclose(ensemble.decide([crops]).probabilities, [[0.3, 0.7]], atol=1e-6)


@pytest.mark.parametrize("causal", [False, True])
def test_each_held_out_session_is_adapted_to_by_itself(causal):
    decoder = fit_decoder([POWER], TrainingSet(planted(), "align"))
    decoder = replace(decoder, adapt=Adapt(method="align", causal=causal))
    days = [planted(seed=1).signals, planted(seed=2).signals * np.float32([[6], [1], [1]])]
    apart = np.concatenate([decoder.vote(day).probabilities for day in days])
    together = decoder.vote(np.concatenate(days), np.repeat(["monday", "friday"], 40))
    np.testing.assert_allclose(together.probabilities, apart, atol=1e-5)


def test_the_ridge_weighs_each_class_alike():
    rng = np.random.default_rng(0)
    labels = np.repeat([0, 1], [30, 10])
    vectors = rng.normal(size=(40, 5)) * (1 + labels[:, None]) + labels[:, None]
    equalled = np.r_[np.arange(30), np.tile(np.arange(30, 40), 3)]
    as_given = fit_ridge(vectors, labels, 1e-9)
    repeated = fit_ridge(vectors[equalled], labels[equalled], 1e-9)
    np.testing.assert_allclose(
        linear_scores(as_given, vectors), linear_scores(repeated, vectors), atol=1e-6
    )


def test_each_fold_and_each_member_has_a_seed_of_its_own(tmp_path, monkeypatch):
    (tmp_path / "forest_c.py").write_text(FOREST)
    monkeypatch.syspath_prepend(tmp_path)
    training, forest = TrainingSet(planted(effect=0.3)), {"model": "forest_c:build"}
    twice = block_folds(training.trials, 2)[:1] * 2
    first, second = (fold.votes.probabilities for fold in cross_validate(forest, training, twice))
    assert not np.allclose(first, second)
    new = planted(effect=0.3, seed=1)
    assert not np.allclose(
        *fit_decoder([forest] * 2, training).member_odds(new.signals, new.sessions)
    )


@pytest.mark.parametrize("how", ["trial", "session", "align"])
def test_new_trials_are_evened_out_as_the_training_trials_were(how):
    decoder, new = fit_decoder([POWER], TrainingSet(planted(), how)), planted(seed=1).signals
    louder = decoder.vote(30 * new).probabilities
    np.testing.assert_allclose(louder, decoder.vote(new).probabilities, atol=1e-4)
