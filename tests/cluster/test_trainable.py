"""`hpo.trainable` and `hpo.param_space`, by themselves and in a user's own Tuner."""

import json
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from ray import cloudpickle
from ray.tune.search.hyperopt import HyperOptSearch
from ray.tune.search.optuna import OptunaSearch

import hpo
from hpo import pipeline
from hpo.search.tune_space import TuneSpace
from hpo.study import catalogue, load_study
from tests.support import run_here, unequal, write_session, write_study

pytestmark = pytest.mark.slow

EXAMPLE = Path(__file__).parents[2] / "examples" / "tuner.py"
SEVERAL = ("auto", "resting_state", "motor_imagery")


def begun(study, config):
    """Without Tune's constructor, which makes a folder in the user's home."""
    candidate = object.__new__(hpo.trainable(study, "A100"))
    candidate.setup(config)
    return candidate


def settings_of(**search):
    return load_study({"data": {"subjects": {"A": "*.edf"}}, "search": search}).search


def space_of(**search):
    return TuneSpace(settings_of(**search))


@pytest.mark.parametrize("objective", [None, "loss"])
def test_each_step_is_a_fold_and_the_last_score_is_that_of_a_run(tmp_path, objective):
    write_session(tmp_path / "A-t1.mat", unequal(43, 10, effect=0.3))
    search = {"space": "tangent_space", "candidates": 1, "objective": objective}
    study = write_study(tmp_path, effect=0.3, search=search)
    ran = run_here(study, tmp_path / "out", ["search"]).searches["A100"]
    candidate = begun(study, {})
    results = [candidate.step() for _ in range(4)]
    assert [(r["folds"], r["done"]) for r in results] == [(n, n == 4) for n in (1, 2, 3, 4)]
    assert ran.objective == (objective or "balanced_accuracy")
    assert results[0]["score"] == pytest.approx(ran.winner.scores(ran.objective)[0])
    assert results[-1]["score"] == pytest.approx(ran.winner.score(ran.objective))
    assert results[-1]["values"] == ran.winner.values

    candidate.reset_config({})
    candidate.step()
    resumed = begun(study, {})
    resumed.load_checkpoint(candidate.save_checkpoint(""))
    assert [resumed.step() for _ in range(3)] == results[1:]


def test_an_impossible_candidate_is_done_at_once_and_says_why(tmp_path):
    result = begun(write_study(tmp_path, search={"space": "deep_convnet"}), {}).step()
    assert result["done"] and math.isnan(result["score"]) and "100" in result["rejected"]


def test_the_class_holds_the_training_trials_and_not_the_holdout(tmp_path):
    study = write_study(tmp_path)
    carried = cloudpickle.dumps(hpo.trainable(study, "A100"))
    (split,) = pipeline.load(load_study(study), []).splits
    for trials, is_carried in ((split.plan.trials, True), (split.holdout, False)):
        assert {trial[0].tobytes() in carried for trial in trials.in_memory().signals} == {
            is_carried
        }


@pytest.mark.parametrize("name", sorted(set(catalogue.built_in_spaces()) - set(SEVERAL)))
def test_both_searchers_draw_candidates_of_each_space_of_one_model(name):
    space = space_of(space=name)
    parameters = settings_of(space=name).space.parameters
    for searcher in (OptunaSearch(seed=0), HyperOptSearch(random_state_seed=0)):
        assert searcher.set_search_properties("score", "max", space.domains())
        for trial in range(3):
            values = space.candidate(searcher.suggest(str(trial)))
            for key in values.keys() - {"model"}:
                assert any(v.allows(values[key]) and v.applies(values) for v in parameters[key])


def test_conditions_pins_and_values_beyond_the_space():
    space = space_of(fixed={"kernel_size": 5})
    assert "dropout_rate" in space.domains() and not {"kernel_size", "pooling"} & {*space.domains()}
    assert "dropout_rate" not in space_of(fixed={"n_fc_layers": 0}).domains()
    assert "dropout_rate" not in space.candidate({"n_fc_layers": 0, "dropout_rate": 0.6})
    given = {"n_fc_layers": np.int64(1), "dropout_rate": 0.6, "learning_rate": 0.5, "n_steps": 7}
    values = space.candidate(given | {"step_size": 0.1 + 0.2})
    assert values.items() >= (given | {"step_size": 0.3, "kernel_size": 5}).items()
    with pytest.raises(hpo.InputError, match="Did you mean 'learning_rate'"):
        space.candidate({"lerning_rate": 0.1})


def test_variants_and_a_grid_that_does_not_count_from_zero():
    rates = [{"choice": [0.1, 0.2], "when": {"optimizer": "sgd"}}, {"range": [1e-4, 1e-3]}]
    odd = {"range": [3, 9], "step": 2}
    parameters = {"optimizer": ["adam", "sgd"], "learning_rate": rates, "kernel_size": odd}
    space = space_of(space={"parameters": parameters})
    assert space.domains()["kernel_size"].categories == [3, 5, 7, 9]
    config = {"learning_rate#1": 0.2, "learning_rate#2": 5e-4}
    drawn = [space.candidate(config | {"optimizer": o})["learning_rate"] for o in ("sgd", "adam")]
    assert drawn == [0.2, 5e-4]
    assert "band_low" in space_of(space="auto", model="tangent_space").domains()


def test_several_models_and_an_unknown_search_are_refused(tmp_path):
    with pytest.raises(hpo.InputError, match=r"no search 'A10'.*A100"):
        hpo.trainable(write_study(tmp_path), "A10")
    for name in SEVERAL:
        study = write_study(tmp_path, search={"space": name})
        for call in (hpo.param_space, lambda study: hpo.trainable(study, "A100")):
            with pytest.raises(hpo.InputError, match=r"space of one model.*search\.model"):
                call(study)


def tuned(folder, script, n_candidates):
    """What the script prints, and each trial's last result."""
    command = [sys.executable, script, "lab/study.yaml", "A100", str(n_candidates)]
    one_core = os.environ | {"RAY_OVERRIDE_RESOURCES": '{"CPU": 1}'}
    result = subprocess.run(command, cwd=folder, env=one_core, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert not list(folder.glob("results/tuner/*/*/error.txt"))
    logs = sorted(folder.glob("results/tuner/*/*/result.json"), key=os.path.getmtime)
    return result.stdout, [json.loads(log.read_text().splitlines()[-1]) for log in logs]


def test_the_example_searches_the_thesis_space_with_optuna_and_asha(tmp_path):
    search = {"space": "deep_convnet", "fixed": {"n_steps": 5}, "folds": 3}
    write_study(tmp_path / "lab", search=search)
    printed, trials = tuned(tmp_path, EXAMPLE, 6)
    scored = [trial for trial in trials if not trial["rejected"]]
    assert len(trials) == 6 and 0 < len(scored) < 6
    assert all(trial["folds"] == trial["training_iteration"] >= 2 for trial in scored)
    assert f"Best: {max(trial['score'] for trial in scored):.3f}" in printed
    recorded = hpo.load_run(tmp_path / "results" / "tuned").candidates
    assert sorted(recorded.folds) == sorted(trial["folds"] for trial in scored)
    assert recorded.score.max() == pytest.approx(max(t["score"] for t in scored if t["folds"] == 3))


def test_hyperopt_learns_from_a_classical_space_on_reused_actors(tmp_path):
    space = {"model": "tangent_space", "parameters": {"penalty": {"range": [0.1, 5.0]}}}
    space["parameters"] |= {"band_low": [4, 30], "band_high": 20}
    write_study(tmp_path / "lab", search={"space": space})
    script = EXAMPLE.read_text().replace("optuna import Optuna", "hyperopt import HyperOpt")
    script = script.replace("OptunaSearch(", "HyperOptSearch(n_initial_points=4, random_state_")
    (tmp_path / "other.py").write_text(script)
    _, trials = tuned(tmp_path, "other.py", 12)
    assert len(trials) == 12 and len({trial["pid"] for trial in trials}) == 1
    assert {bool(trial["rejected"]) for trial in trials} == {True, False}
    assert all(trial["score"] > 0.8 for trial in trials if not trial["rejected"])
