"""No sample after a decision time reaches the fit or the decision at that time."""

import numpy as np
import pytest

from hpo.data.dataset import load_dataset
from hpo.data.preprocessing.shortening import shortened
from hpo.report.analysis.decision_times import on_decision_times, timed_subjects
from hpo.report.analysis.outcomes import outcomes
from hpo.study import load_study
from tests.honesty.designs import CLASSES, SECONDS, SFREQ, noise, real_diagnoses
from tests.support import run_here

pytestmark = pytest.mark.slow

EARLY = 1  # seconds


def run_on(folder, sides, preprocess, **keys):
    for recording in (recording for side in sides for recording in side):
        recording.raw().save(folder / f"{recording.name}_raw.fif", verbose="error")
    data = {"root": folder, "subjects": {"S": "*.fif"}, "classes": CLASSES, "trial": [0, SECONDS]}
    study = {
        "data": data | keys.pop("data", {}),
        "preprocess": {"band": [0.5, 20]} | preprocess,
        "search": {"space": {"models": ["shrinkage_lda", "band_power"]}, "candidates": 2},
        "validation": {"baselines": [], "ensemble": 2, "decision_times": [EARLY, SECONDS]},
    }
    study["search"]["folds"] = 2
    study["validation"] |= keys.pop("validation", {})
    return run_here(study | keys, folder / "run")


def answer(run):
    (only,) = on_decision_times(timed_subjects([EARLY, SECONDS], outcomes(run)))
    return only


@pytest.mark.parametrize(
    "preprocess",
    [
        {},
        {"filter": "fir", "resample": 50},
        {"causal": True, "baseline": [0, SECONDS], "reference": "average"},
    ],
)
def test_a_class_that_shows_only_later_is_not_found(tmp_path, preprocess):
    """A zero-phase filter, or a baseline of the whole trial, would spread this step backwards."""
    sides = noise()
    for (recording,) in sides:
        for onset in recording.onsets[recording.labels == 1]:
            first = int((onset + EARLY) * SFREQ)
            recording.signals[0, first : first + SFREQ // 2] += 300
    early, whole = run_on(tmp_path, sides, preprocess).table("decision_times").itertuples()
    assert early.score_low < 0.5 < whole.score_low


def test_a_channel_that_goes_flat_only_later_is_not_rebuilt():
    epochs = [recording.epochs() for (recording,) in noise()]
    epochs[0].get_data(copy=False)[0, 1, EARLY * SFREQ :] = 0
    epochs[1].get_data(copy=False)[:, 2] = 0
    study = load_study({"preprocess": {"causal": True}}, given=["S"])
    subject = load_dataset(study.data, study.preprocess, {"S": epochs}).subjects["S"]
    assert subject.train.recorded.faults[0, 1]
    assert not shortened(subject.train, EARLY * SFREQ).recorded.faults.any()
    assert shortened(subject.holdout, EARLY * SFREQ).recorded.faults[:, 2].all()


def test_noise_gets_no_best_time(tmp_path):
    run = run_on(tmp_path, noise(), {})
    assert (run.table("decision_times").score_low < 0.5).all()
    assert answer(run).short == "not shown"


def test_people_are_scored_and_get_no_rate(tmp_path):
    data = {"subjects": {f"P{n}": f"sub-{n}_*.fif" for n in range(12)}}
    keys = {"protocol": "across_people", "validation": {"outer_folds": 2}}
    run = run_on(tmp_path, real_diagnoses(), {"causal": True}, data=data, **keys)
    table = run.table("decision_times")
    np.testing.assert_allclose(table.score[1::2], run.table("validation").score)
    np.testing.assert_allclose(table.score_low[1::2], run.table("validation").score_low)
    assert table.itr.isna().all() and "No time is chosen" in answer(run).detail
