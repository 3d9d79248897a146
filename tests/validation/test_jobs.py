"""What validation's workers are given, and what they report."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from sklearn.metrics import balanced_accuracy_score

from hpo.data.trials import Trials
from hpo.data.trials.folds import group_folds
from hpo.decoder.fitting import cross_validate, out_of_fold
from hpo.models.interface import TrainingSet
from hpo.models.scores import Scoring
from hpo.study.catalogue import untuned
from hpo.study.settings import Adapt
from hpo.validation.baselines import baseline_values
from hpo.validation.jobs import BaselineJob, Repeat
from tests.support import planted, run_here, unequal, write_study


def test_a_baselines_folds_weigh_as_much_as_their_trials():
    trials = replace(unequal(45, 15, effect=0), sessions=np.repeat(["a", "b", "c"], [30, 29, 1]))
    folds = group_folds(trials, "sessions")
    (report,) = BaselineJob("A", "slow_lda", None, Scoring(True, by_session=False)).run(
        trials, trials, folds
    )
    training, true = TrainingSet(trials), trials.labels
    values = baseline_values("slow_lda", training.shape)
    predicted = out_of_fold(cross_validate(values, training, folds)).winners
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


@pytest.mark.parametrize("scale", ["train", "session"])
def test_validation_tells_the_decoder_which_session_each_trial_is_from(scale):
    days = [planted(seed=1), planted(seed=2)]
    days[1].signals[:, 0] *= 6
    holdout = replace(Trials.join(days), sessions=np.repeat(["monday", "friday"], 40))
    job = Repeat("A", 1, [untuned("band_power")], 0, scale, Adapt(method="align"), {}, False)
    together, *apart = (list(job.run(each, planted(), []))[-1] for each in (holdout, *days))
    for column in ("p", "adapted_p"):
        np.testing.assert_allclose(together[column], apart[0][column] + apart[1][column], atol=1e-5)
