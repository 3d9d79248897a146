"""Each session by itself, and each session or block held out in turn."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from typer.testing import CliRunner

import hpo
from hpo import metrics, pipeline
from hpo.cli import app
from hpo.metrics import GroupedLabels
from hpo.metrics.association import sessions_differ_p
from hpo.report.analysis.outcomes import outcomes
from hpo.report.analysis.sessions import held_out_sessions, on_sessions
from hpo.runs.folder import RunFolder
from hpo.study import load_study
from tests.support import SFREQ, SPACE, planted, run_here, write_session


def write_days(folder, effects, *, files="day*.mat", search=None, preprocess=None, **validation):
    for day, effect in enumerate(effects, 1):
        write_session(folder / f"day{day}.mat", planted(effect=effect, seed=day))
    study = {
        "data": {"subjects": {"A": files}, "classes": {"left": 1, "right": 2}, "sfreq": SFREQ},
        "preprocess": preprocess or {},
        "search": {"space": "csp_lda", "candidates": 2, "folds": 2} | (search or {}),
        "validation": {"baselines": ["tangent_space"]} | validation,
    }
    (folder / "study.yaml").write_text(yaml.safe_dump(study))
    return folder / "study.yaml"


def keys(trials):
    return set(zip(trials.files.tolist(), trials.numbers.tolist(), strict=True))


@pytest.mark.slow
def test_a_session_that_drifted_is_shown_by_itself(tmp_path):
    files = {"train": "day1.mat", "holdout": ["day2.mat", "day3.mat"]}
    run = run_here(write_days(tmp_path, [2, 2, 0], files=files), tmp_path / "run")
    table = hpo.load_run(run.path).sessions.set_index("session")
    assert table.n_trials.to_dict() == {"day2.mat": 40, "day3.mat": 40}
    assert table.score["day2.mat"] > 0.9 > table.score_high["day3.mat"]
    assert table.score.mean() == pytest.approx(run.table("validation").score[0])
    (answer,) = on_sessions(held_out_sessions(outcomes(run)))
    assert "on day3.mat to" in answer.detail
    assert (run.path / "sessions.csv").exists()
    assert not (run.path / "summary.csv").exists()


def test_sessions_do_not_differ_by_their_blocks_or_their_share_of_the_easier_class():
    rng, sessions = np.random.default_rng(0), np.repeat([0, 1], 200)
    true = np.repeat([0, 0, 0, 1, 0, 1, 1, 1], 50)
    grouped = replace(GroupedLabels.of(true), units=np.arange(400) // 10)
    tests = [
        sessions_differ_p(grouped, (rng.random(40) < 0.9 - 0.5 * true[::10]).repeat(10), sessions)
        for _ in range(60)
    ]
    assert np.mean(np.array(tests) < 0.05) <= 0.1


@pytest.mark.parametrize(("outer_folds", "n_folds"), [("sessions", 3), (4, 4)])
@pytest.mark.slow
def test_every_trial_is_held_out_once_and_then_teaches_nothing(tmp_path, outer_folds, n_folds):
    settings = {"search": {"fractions": [50, 100]}, "preprocess": {"reject": 60}}
    study = write_days(tmp_path, [1, 1, 1], outer_folds=outer_folds, **settings)
    splits = pipeline.load(load_study(study), []).splits
    whole = [split for split in splits if split.plan.fraction == 100]
    assert [split.plan.name for split in whole] == [f"A100-fold{n + 1}" for n in range(n_folds)]
    held_out = [key for split in whole for key in keys(split.holdout)]
    assert len(held_out) == len(set(held_out)) == 120
    assert all(len(split.plan.trials) + len(split.holdout) < 120 for split in whole)
    assert not any(keys(split.plan.trials) & keys(split.holdout) for split in splits)
    # A warm start may come only from a search that has not seen this one's holdout.
    assert [a.plan.name for a in splits if a.plan.is_fraction_of(whole[1].plan)] == ["A50-fold2"]


@pytest.mark.slow
def test_outer_folds_are_joined_reported_refitted_and_continued(tmp_path):
    study, out = write_days(tmp_path, [2, 2], outer_folds="sessions"), tmp_path / "run"
    run = hpo.run(study, out=out, workers=0)
    (row,) = run.summary.to_dict("records")
    assert (row["subject"], row["unit"], row["n_units"]) == ("A", "trial", 80)
    assert row["score"] == pytest.approx((run.predictions.true == run.predictions.predicted).mean())
    assert row["verdict"] == "above chance"
    assert row["score_low"] == pytest.approx(metrics.wilson_interval(row["score"], 40)[0])
    assert run.sessions.session.tolist() == ["day1.mat", "day2.mat"]
    report = (out / "report.html").read_text()
    assert "It joins 2 outer folds" in report
    assert "How far the winners agree" in report

    # A run that was killed before its last result has no summary, and then gets the same one.
    lines = (out / "journal.jsonl").read_text().splitlines(keepends=True)
    last_result = max(n for n, line in enumerate(lines) if '"result"' in line[:20])
    (out / "journal.jsonl").write_text("".join(lines[:last_result]))
    assert RunFolder(out).table("summary").empty
    assert run_here(study, out).table("summary").equals(run.summary)

    run_here(study, out, ["refit"])
    assert "all 80 trials" in hpo.load_decoder(out / "models" / "A100-all.hpo").about
    assert "A100" in CliRunner().invoke(app, ["compare", str(out), str(out)]).output
    with pytest.raises(hpo.InputError, match="outer_folds was 'sessions' and is now 3"):
        run_here(write_days(tmp_path, [], outer_folds=3), out)


@pytest.mark.slow
def test_a_network_is_searched_anew_in_each_outer_fold(tmp_path):
    study = write_days(tmp_path, [3, 3], outer_folds="sessions", search={"space": SPACE}, repeats=1)
    run = run_here(study, tmp_path / "run")
    assert run.table("candidates").search.value_counts().to_dict() == {
        "A100-fold1": 2,
        "A100-fold2": 2,
    }
    (row,) = run.table("summary").to_dict("records")
    assert (row["n_units"], row["verdict"]) == (80, "above chance")


@pytest.mark.slow
def test_a_dry_run_counts_every_outer_fold(tmp_path):
    study = write_days(tmp_path, [1, 1, 1], outer_folds="sessions")
    printed = (
        CliRunner()
        .invoke(app, ["run", str(study), "--dry-run", "--workers", "0"], catch_exceptions=False)
        .output
    )
    rows = [line.split()[:3] for line in printed.splitlines() if line.startswith("A100")]
    assert rows == [[f"A100-fold{number}", "80", "40"] for number in (1, 2, 3)], printed
    assert "Estimated time" in printed


def test_one_session_is_told_to_take_blocks_of_time(tmp_path):
    with pytest.raises(hpo.InputError, match=r"Subject A: .* give `validation.outer_folds` a num"):
        pipeline.load(load_study(write_days(tmp_path, [1], outer_folds="sessions")), [])


def test_the_joined_test_holds_though_the_folds_share_their_training_trials():
    """A plain test calls too many of these noises above chance."""
    rng, true, folds = np.random.default_rng(0), np.arange(100) % 2, np.arange(100) // 20
    plain = GroupedLabels.of(true)
    n_claims = np.zeros(2)
    for _ in range(600):
        features = rng.standard_normal((100, 30))
        likeness = features @ features.T * (folds[:, None] != folds)
        predicted = (likeness @ (2 * true - 1) > 0).astype(int)[None]
        n_claims += [
            metrics.against_chance(grouped, predicted, "accuracy").p < 0.05
            for grouped in (plain, replace(plain, is_joined=True))
        ]
    assert n_claims[1] / 600 < 0.05 < 0.07 < n_claims[0] / 600
