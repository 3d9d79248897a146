import math

import numpy as np
import pytest

from hpo.models.interface import Shape
from hpo.runs.history import Candidate
from hpo.search import optuna_tpe, racing
from hpo.search.drawing import Proposer
from hpo.search.samplers import SAMPLERS, observed
from hpo.study import load_study
from tests.support import made_up_fold

SHAPE = Shape(3, 200, 2, 100.0, 0.0)


def settings(**search):
    return load_study({"data": {"subjects": {"A": {"train": "a"}}}, "search": search}).search


def scored(draw, values, accuracy):
    return Candidate(
        draw, values, draw, "complete", folds=[made_up_fold(accuracy=accuracy, loss=1)]
    )


def quality(values):
    return 1 - abs(math.log10(values["learning_rate"]) + 4.5) / 4 - 0.3 * (values["pool_size"] == 3)


def explore(search, n):
    proposer, history = Proposer(search, "A100", SHAPE), []
    while len(history) < n and (offer := proposer.propose(history, [])) is not None:
        values = offer[0]
        history.append(scored(len(history), values, quality({"learning_rate": 1} | values)))
    return history


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_sampler_keeps_to_the_space_and_its_seed(sampler):
    search = settings(sampler=sampler)
    history = explore(search, 16)
    assert history[0].values == search.space.nearest({}, {})
    for values in (candidate.values for candidate in history):
        assert ("dropout_rate" in values) == (values["n_fc_layers"] > 0)
        assert values == search.space.nearest(values, {})
    assert Proposer(search, "A100", SHAPE).propose(history[:15], [])[0] == history[15].values
    assert explore(settings(sampler=sampler, seed=1), 2)[1].values != history[1].values


@pytest.mark.parametrize("sampler", ["optuna", "hyperopt"])
@pytest.mark.slow
def test_tpe_learns_and_minds_running_candidates(sampler):
    search = settings(sampler=sampler)
    late = {
        name: np.mean([c.mean("accuracy") for c in explore(each, 45)[25:]])
        for name, each in (("tpe", search), ("random", settings(sampler="random")))
    }
    assert late["tpe"] > late["random"] + 0.1
    history, sample = explore(search, 14), SAMPLERS[sampler]
    alone = [sample(search, history, seed) for seed in range(4)]
    running = [Candidate(14 + index, values) for index, values in enumerate(alone)]
    assert [sample(search, history + running, seed) for seed in range(4)] != alone


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_no_effective_configuration_comes_twice(sampler):
    # With a window as long as the trial, the step makes no difference.
    parameters = {"window_size": [100, 200], "step_size": [0.5, 1.0], "pool_size": [2, 3]}
    assert len(explore(settings(sampler=sampler, space={"parameters": parameters}), 20)) == 6


def test_of_a_long_history_optuna_is_told_the_best_the_running_and_a_sample():
    scores = [*np.random.default_rng(0).random(900), None, 0.5, None]
    told = optuna_tpe.told(scores)
    assert len(set(told)) == optuna_tpe.MOST_TOLD + 2 and told == sorted(told)
    assert {900, 902, *np.argsort(scores[:900])[-25:]} <= set(told)
    assert np.diff(told).max() <= 5
    assert optuna_tpe.told(scores[:250]) == list(range(250))


@pytest.mark.filterwarnings("ignore:Argument ``group``")
def test_optuna_proposes_what_a_study_with_the_same_trials_would():
    import optuna

    from hpo.search.optuna_view import frozen_trial

    search = settings(sampler="optuna")
    history = explore(search, 14)
    history += [Candidate(14, history[3].values)]
    options = {"n_startup_trials": 10, "multivariate": True, "group": True, "constant_liar": True}
    sampler = optuna.samplers.TPESampler(seed=7, **options)
    study = optuna.create_study(direction="maximize", sampler=sampler)
    study.add_trials(frozen_trial(search.space, {}, each, "accuracy") for each in history)
    wanted = study.ask().relative_params["learning_rate"]
    assert SAMPLERS["optuna"](search, history, 7)["learning_rate"] == pytest.approx(wanted, 1e-5)


def test_a_sampler_is_told_estimates_and_never_partial_means():
    lucky = Candidate(1, {}, 1, "pruned", folds=[made_up_fold(accuracy=1.0)], estimate=0.6)
    history = [scored(0, {}, 0.7), lucky, Candidate(2, {}, 2, "failed"), Candidate(3, {})]
    assert observed(history, "accuracy") == [0.7, 0.6, pytest.approx(0.59), None]


LEADER = [0.95, 0.6, 0.8, 0.7, 0.7]
OTHERS = [[0.9, 0.65, 0.7, 0.75]]


def test_racing_compares_on_the_same_folds():
    # On this easy fold .8 is far behind, though it is above the leader's mean of .75.
    assert racing.verdict([0.8], LEADER, OTHERS) == pytest.approx(0.6)
    assert racing.verdict([0.94], LEADER, OTHERS) is None
    assert racing.verdict([0.95, 0.61], LEADER, OTHERS) is None


def test_racing_waits_until_it_knows_the_noise():
    assert racing.verdict([0.5], LEADER, [LEADER]) is None
