"""What validation's workers are given, and what they report."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from hpo import pipeline
from hpo.data.trials import Trials
from hpo.decoder.fitting import cross_validate, out_of_fold
from hpo.models.interface import TrainingSet
from hpo.study import load_study
from hpo.study.catalogue import untuned
from hpo.study.settings import Adapt
from hpo.validation.baselines import baseline_values
from hpo.validation.jobs import DecoderSpec, FitDecoder
from tests.support import planted, run_here, unequal, write_session, write_study


@pytest.mark.slow
def test_a_baselines_folds_weigh_as_much_as_their_trials(tmp_path):
    for seed, (name, sizes) in enumerate({"t1": (40, 14), "t2": (6, 2)}.items()):
        write_session(tmp_path / f"A-{name}.mat", unequal(*sizes, effect=0, seed=seed))
    search = {"space": "band_power", "candidates": 1, "folds": "sessions"}
    study = write_study(tmp_path, search=search, validation={"baselines": ["slow_lda"]})
    row = run_here(study, tmp_path / "out").searches["A100"].baselines["slow_lda"].row
    plan = pipeline.load(load_study(study), []).splits[0].plan
    training = TrainingSet(plan.trials.in_memory())
    values = baseline_values("slow_lda", training.shape)
    results = list(cross_validate(values, training, plan.folds))
    is_right = out_of_fold(results).winners == plan.trials.labels
    assert row["cv_accuracy"] == pytest.approx(is_right.mean())
    assert is_right.mean() != pytest.approx(np.mean([is_right[r.test].mean() for r in results]))


@pytest.mark.slow
def test_workers_get_no_held_out_label_and_the_winner_gives_the_cv_score(tmp_path):
    search = {"candidates": 2, "folds": 2}
    study = write_study(
        tmp_path, effect=0.7, search=search, validation={"repeats": 1, "ensemble": 2}
    )
    with mock.patch.object(FitDecoder, "run", autospec=True, side_effect=FitDecoder.run) as spy:
        run = run_here(study, tmp_path / "out")
    assert {label for call in spy.call_args_list for label in call.kwargs["holdout"].labels} == {-1}
    scores = run.table("candidates").score
    assert run.table("validation").cv_score[0] == scores.max() > scores.min()


@pytest.mark.parametrize("scale", ["train", "session"])
def test_validation_tells_the_decoder_which_session_each_trial_is_from(scale):
    days = [planted(seed=1), planted(seed=2)]
    days[1].signals[:, 0] *= 6
    holdout = replace(Trials.join(days), sessions=np.repeat(["monday", "friday"], 40))
    spec = DecoderSpec([untuned("band_power")], normalisation=scale, adapt=Adapt(method="align"))
    job = FitDecoder("A", "repeat", 0, spec)
    together, *apart = (
        list(job.run(trials=planted(), holdout=tested))[-1] for tested in (holdout, *days)
    )
    for column in ("p", "adapted_p"):
        np.testing.assert_allclose(together[column], apart[0][column] + apart[1][column], atol=1e-5)
