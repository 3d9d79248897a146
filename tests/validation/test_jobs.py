"""What validation's workers are given, and what they report."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from sklearn.metrics import balanced_accuracy_score

from hpo.data.folds import group_folds
from hpo.models.classical.baselines import cross_predict
from hpo.models.scores import Scoring
from hpo.validation.jobs import BaselineJob, Repeat
from tests.support import run_here, unequal, write_study


def test_a_baselines_folds_weigh_as_much_as_their_trials():
    trials = replace(unequal(45, 15, effect=0), sessions=np.repeat(["a", "b", "c"], [30, 29, 1]))
    folds = group_folds(trials, "sessions")
    (report,) = BaselineJob("A", "slow_lda", None, Scoring(True)).run(trials, trials, folds)
    predicted = np.concatenate(cross_predict("slow_lda", trials, folds, trials, None, True)[0])
    true = trials.labels[np.concatenate([fold.test for fold in folds])]
    assert report["cv_accuracy"] == pytest.approx(np.mean(true == predicted))
    assert report["cv_balanced_accuracy"] == pytest.approx(balanced_accuracy_score(true, predicted))


def test_workers_get_no_held_out_label_and_the_winner_gives_the_cv_score(tmp_path):
    search = {"candidates": 2, "folds": 2}
    study = write_study(
        tmp_path, effect=0.7, search=search, validation={"repeats": 1, "ensemble": 2}
    )
    with mock.patch.object(Repeat, "run", autospec=True, side_effect=Repeat.run) as spy:
        run = run_here(study, tmp_path / "out")
    assert set(spy.call_args.args[1].labels) == {-1}
    scores = run.table("candidates").score
    assert run.table("validation").cv_score[0] == scores.max() > scores.min()
