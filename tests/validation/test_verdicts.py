"""Whole runs on simulated classes of unequal size."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import metrics

import hpo
from hpo.runs.folder import RunFolder
from hpo.runs.journal import read_journal
from tests.support import Notes, records, run_here, unequal, write_session, write_study

pytestmark = pytest.mark.slow

BASELINES = ["slow_lda", "tangent_space"]
SEARCH = {"candidates": 1, "fixed": {"n_steps": 120}}
SETTINGS = {"search": SEARCH, "validation": {"repeats": 2, "baselines": BASELINES}}


@pytest.fixture(scope="module")
def notes():
    return Notes()


@pytest.fixture(scope="module")
def run(tmp_path_factory, notes):
    folder = tmp_path_factory.mktemp("unequal")
    for seed, session in enumerate(("t1", "t2", "h")):
        write_session(folder / f"A-{session}.mat", unequal(140, 20, effect=0.45, seed=seed))
    return run_here(write_study(folder, **SETTINGS), folder / "out", notes=notes)


@pytest.fixture
def out(run, tmp_path):
    return shutil.copytree(run.path.parent, tmp_path / "lab") / "out"


def rewrite(out, change):
    journal = out / "journal.jsonl"
    kept = filter(None, map(change, read_journal(journal)))
    journal.write_text("".join(json.dumps(record) + "\n" for record in kept))


def test_balanced_accuracy_leads_with_no_setting_for_it(run, notes):
    row, best = run.table("validation").iloc[0], run.table("best_configs").iloc[0]
    assert any("the objective is balanced accuracy" in note for note in notes)
    assert run.study["search"]["objective"] == run.metric == row.metric == "balanced_accuracy"
    assert row.cv_score == best.score == best.cv_balanced_accuracy != best.cv_accuracy
    assert (row.verdict, row.test, row.score_chance) == ("above chance", "permutation", 0.5)
    assert row.accuracy < row.chance  # which accuracy would call a failure
    theirs = run.table("baselines").set_index("baseline").loc[row.baseline]
    assert (row.baseline_score, row.baseline_cv_score) == (theirs.score, theirs.cv_score)
    assert theirs.cv_score == theirs.cv_balanced_accuracy != theirs.cv_accuracy
    assert row.baseline_difference == pytest.approx(row.score - theirs.score)


def test_cross_validation_repeats_and_baselines_all_name_the_rare_class(run):
    winner = run.searches["A100"].winner
    assert winner.mean("balanced_accuracy") > 0.62
    assert run.searches["A100"].result.weighting.offsets == winner.calibration.offsets
    assert run.table("predictions").query("true == 'right'").predicted.eq("right").mean() > 0.5
    assert np.mean(run.searches["A100"].baselines["slow_lda"].predicted) > 0.2


def test_the_row_follows_from_the_predictions(run):
    row, repeats = run.table("validation").iloc[0], run.table("predictions").groupby("repeat")
    auc = [metrics.roc_auc_score(own.true == "right", own.p_right) for _, own in repeats]
    scores = [metrics.balanced_accuracy_score(own.true, own.predicted) for _, own in repeats]
    assert (row.roc_auc, row.score) == pytest.approx((np.mean(auc), np.mean(scores)))
    wilson = stats.binomtest(round(row.accuracy * 160), 160).proportion_ci(method="wilson")
    assert (row.ci_low, row.ci_high) == pytest.approx(tuple(wilson), abs=0.004)


def test_the_baseline_is_chosen_by_its_leading_score_in_cross_validation(out):
    def favour_slow_lda_there_alone(record):
        if record["kind"] == "baseline":
            ours = float(record["baseline"] == "slow_lda")
            others = ("cv_accuracy", "accuracy", "balanced_accuracy", "score")
            record["row"] |= {"cv_score": ours} | dict.fromkeys(others, 1 - ours)
        return record

    rewrite(out, favour_slow_lda_there_alone)
    assert run_here(out, None).table("validation").baseline[0] == "slow_lda"


def test_it_continues_from_its_folder_or_its_study_but_not_by_another_objective(run, out):
    before = records(out, "result")
    for study in (out, out.parent / "study.yaml"):
        assert run_here(study, out).searches["A100"].facts.objective_chosen
    assert records(out, "result") == before and len(RunFolder(out).commands) == 1
    assert not RunFolder(out).manifest["objective_named"]
    named = SETTINGS | {"search": SEARCH | {"objective": "accuracy"}}
    with pytest.raises(hpo.InputError, match="objective was 'balanced_accuracy' and is now 'acc"):
        run_here(write_study(out.parent, **named), out)


def test_a_result_of_format_1_gets_the_same_verdict(run, out):
    def as_released(record):
        for key in ("metric", "balanced", "objective", "objective_chosen"):
            record.get("facts", {}).pop(key, None)
        if "row" in record:
            new = [k for k in record["row"] if k == "metric" or "score" in k or k == "verdict"]
            record["row"] = {k: v for k, v in record["row"].items() if k not in new}
        if record["kind"] == "result":
            record["row"] |= {"p_chance": 0.99, "itr": 34.0}
            del record["trials"]["subject"], record["paired_by_subject"]
            del record["trials"]["units"]
        return record

    rewrite(out, as_released)
    not_derived = ["optimistic_ensemble_cv_score", "default_score"]
    for name in ("validation", "baselines"):
        expected = run.table(name).drop(columns=not_derived, errors="ignore")
        pd.testing.assert_frame_equal(RunFolder(out).table(name), expected, check_like=True)


def test_pooled_noise_is_tested_within_subjects(tmp_path):
    for index, (subject, sizes) in enumerate({"A": (70, 30), "B": (30, 70)}.items()):
        for seed, session in enumerate(("t1", "t2", "h")):
            trials = unequal(*sizes, effect=0, seed=10 * index + seed)
            loud = trials.signals * np.roll([3, 1, 1], index)[:, None]  # tells the subject
            write_session(tmp_path / f"{subject}-{session}.mat", replace(trials, signals=loud))
    search = {"candidates": 1, "folds": 2, "objective": "accuracy"}
    run_here(write_study(tmp_path, "AB", protocol="pooled", search=search), tmp_path / "out")
    run = hpo.load_run(tmp_path / "out")
    row = run.validation.iloc[0]
    assert row.accuracy > 0.65 and row.chance == 0.5
    assert (row.score_chance, row.verdict, row.n_subjects) == (0.7, "not shown", 2)
    assert pd.read_csv(run.path / "subjects.csv").subject.tolist() == ["A", "B"]
    assert run.subjects.score.mean() == pytest.approx(row.score)

    def without_subjects(record):
        if record["kind"] == "result":
            del record["trials"]["subject"], record["row"]["metric"], record["paired_by_subject"]
            del record["trials"]["units"]
        return record

    rewrite(run.path, without_subjects)
    assert hpo.load_run(run.path).validation.p_chance[0] == row.p_chance
