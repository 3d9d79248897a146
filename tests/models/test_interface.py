"""What every built-in model must do, whatever its kind."""

from dataclasses import replace

import numpy as np
import pytest

from hpo.decoder import file as decoder_file
from hpo.decoder.ensemble import Ensemble, Member
from hpo.errors import ImpossibleCandidate
from hpo.models import resolve
from hpo.models.interface import TrainingSet
from hpo.study import catalogue
from tests.models.paradigms import simulate

# What each classical model is tested on.
PARADIGMS = {"powers": "rhythm", "amplitudes": "evoked", None: "ssvep"}
KINDS = {m: PARADIGMS[catalogue.tags(m).linear_in] for m in catalogue.built_in_models("classical")}
KINDS |= {"trca": "locked ssvep", "xdawn_tangent": "evoked", "svm": "evoked", "knn": "rhythm"}


def training_set(kind, **settings):
    trials, frequencies = simulate(kind, **settings)
    return TrainingSet(trials, frequencies=frequencies)


def held_out_accuracy(model, training, holdout):
    resolved = resolve(catalogue.untuned(model), training.shape)
    state = resolved.learner(training).fit(np.arange(len(training.trials)), 0).state
    p = resolved.predictor(state).predict(resolved.preprocessor.apply(holdout.signals))
    assert np.isfinite(p).all()
    return np.mean(p[:, 0].argmax(axis=1) == holdout.labels)


@pytest.mark.parametrize("model", catalogue.built_in_models())
@pytest.mark.slow
def test_a_fit_sees_only_its_own_trials_and_is_whole_in_a_file(model, tmp_path):
    values = catalogue.untuned(model) if model in KINDS else {"model": model, "n_steps": 2}
    training, train, test = training_set("ssvep", n_trials=24, seconds=5), np.arange(16), [16, 17]
    learner = resolve(values, training.shape).learner(training)
    state = learner.fit(train, 0).state
    p = learner.predict(state, np.array(test))
    assert p.shape[::2] == (2, 2) and learner.n_parameters > 0
    np.testing.assert_allclose(p.sum(axis=-1), 1, atol=1e-5)

    signals, labels = training.trials.signals.copy(), training.trials.labels.copy()
    signals[16:], labels[16:] = 50 * signals[16:][::-1] + 7, 1 - labels[16:]
    other = replace(training, trials=replace(training.trials, signals=signals, labels=labels))
    for name, array in resolve(values, training.shape).learner(other).fit(train, 0).state.items():
        np.testing.assert_allclose(array, state[name], rtol=1e-4, atol=1e-6)

    shape, classes = training.shape, {"a": ["a"], "b": ["b"]}
    pipeline = {key: getattr(shape, key) for key in ("ch_names", "sfreq", "tmin", "n_times")}
    suffix, content = decoder_file.dump(
        Ensemble([Member(values, state, np.eye(4))], shape), pipeline | {"classes": classes}
    )
    assert suffix == (".hpo" if model in KINDS else ".keras")
    (path := tmp_path / f"decoder{suffix}").write_bytes(content)
    loaded, *_ = decoder_file.load(path, allow_code=False)
    found = loaded.vote(training.trials.signals[test]).probabilities
    np.testing.assert_allclose(found, p.mean(axis=1), atol=1e-4)


@pytest.mark.parametrize("model", KINDS)
@pytest.mark.parametrize("unit", [1e-6, 1])
def test_it_learns_its_paradigm_with_an_average_reference_and_a_flat_channel(model, unit):
    def recorded(seed):
        training = training_set(KINDS[model], n_channels=6, n_classes=3, effect=1.5, seed=seed)
        signals = training.trials.signals * np.float32(unit)
        signals[:, :5] -= signals[:, :5].mean(axis=1, keepdims=True)
        signals[:, 5] = 0
        return replace(training, trials=replace(training.trials, signals=signals))

    assert held_out_accuracy(model, recorded(0), recorded(1).trials) > 0.8


@pytest.mark.parametrize("model", KINDS)
@pytest.mark.parametrize(
    ("shape", "least"),
    [
        ({"n_channels": 1, "n_trials": 20, "seconds": 10, "effect": 2}, 0.75),
        ({"n_channels": 128, "n_trials": 20, "seconds": 0.5, "sfreq": 250, "effect": 12}, 0.7),
        ({"n_channels": 8, "n_trials": 120, "n_classes": 40, "effect": 4}, 0.15),
    ],
)
def test_it_works_at_the_ends_of_the_range_of_shapes(model, shape, least):
    training, holdout = (training_set(KINDS[model], seed=seed, **shape) for seed in (0, 1))
    try:
        assert held_out_accuracy(model, training, holdout.trials) >= least
    except ImpossibleCandidate as refusal:
        assert shape["n_channels"] == 128 and "Lower n_" in str(refusal)


def test_a_flicker_model_says_that_it_needs_the_frequencies():
    with pytest.raises(ImpossibleCandidate, match=r"data\.frequencies"):
        resolve({"model": "cca"}, training_set("rhythm").shape)
