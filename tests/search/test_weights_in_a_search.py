"""The search stage, told made-up scores for folds of 40, 40 and 1 trials of unequal classes."""

from unittest import mock

import numpy as np
import pytest

from hpo import pipeline
from hpo.cluster.request import Request
from hpo.search import samplers
from hpo.study import load_study
from tests.support import Notes, unequal, write_session, write_study


def search_with(tmp_path, scores, **settings):
    """`scores` has a balanced accuracy for each fold of each candidate; the tiny fold is first."""
    for session, sizes in {"t1": (30, 10), "t2": (30, 10), "t3": (30, 10)}.items():
        write_session(tmp_path / f"A-{session}.mat", unequal(*sizes, seed=int(session[1])))
    search = {"folds": "sessions", "fractions": [68], "candidates": len(scores)} | settings
    loaded = pipeline.load(load_study(write_study(tmp_path, search=search)), [])
    loaded.splits[0].plan.folds.sort(key=lambda fold: len(fold.test))

    def made_up(stages, *_):
        for stage in stages:
            while offer := stage.next_job(()):
                job, inputs = offer
                for score, (_, test) in zip(scores[job.draw], inputs["folds"], strict=True):
                    fold = {"balanced_accuracy": score, "accuracy": 1 - score, "kappa": 0}
                    fold |= {"fold": 0, "loss": 1, "seconds": 0, "n_parameters": 1}
                    fold["probabilities"] = np.full((len(test), 2), 0.5)
                    if not stage.on_report(job, {"folds": [fold]}):
                        break

    with mock.patch.object(pipeline, "run_on_workers", made_up):
        run = pipeline.execute(loaded, tmp_path / "out", Request(), Notes(), ["search"])
    return run.searches["A68"]


def test_racing_and_the_winner_go_by_trials_and_not_by_folds(tmp_path):
    search = search_with(tmp_path, [(1, 0.7, 0.7), (1, 0.75, 0.6), (0, 0.8, 0.8)])
    assert search.winner.number == 2
    assert search.winner.score(search.objective) == pytest.approx(0.79, abs=0.02)


def test_the_sampler_is_told_the_objective_that_was_chosen(tmp_path):
    told = []

    def spy(search, history, seed, picks):
        told.append(samplers.observed(history, search.objective))
        return samplers.sample_random(search, history, seed)

    with mock.patch.dict(samplers.SAMPLERS, optuna=spy):
        search_with(tmp_path, [(0.9, 0.9, 0.9)] * 2)
    assert told == [pytest.approx([0.9])]
