"""`validation.decision_times`. tests/honesty/test_early_decisions.py looks for leaks."""

from dataclasses import replace

import numpy as np
import pytest

import hpo
from hpo import InputError
from hpo.metrics.scores import wolpaw_bits
from hpo.report.analysis.decision_times import on_decision_times, timed_subjects
from hpo.report.analysis.outcomes import outcomes
from hpo.report.build import write_report
from hpo.report.figures.curve_figures import by_decision_time
from hpo.runs.folder import RunFolder
from hpo.study import load_study
from tests.data.recordings import SFREQ, as_raw, eeg
from tests.support import SPACE, Notes, records, run_here, write_study

TIMES = [0.25, 1, 2]
COLUMNS = ["search", "seconds", "metric", "score", "score_low", "score_high", "itr"]


def record(path, seed, *, start):
    """From `start` seconds into its trials, which begin 0.5 s after the cue, one class has a
    rhythm."""
    labels = np.random.default_rng(seed).permutation(np.arange(40) % 2)
    onsets, signals = 1 + 3 * np.arange(40), eeg(seed, (4, 123 * SFREQ))
    for onset in onsets[labels == 1]:
        samples = np.arange(int((onset + 0.5 + start) * SFREQ), int((onset + 2.5) * SFREQ))
        signals[1, samples] += 30 * np.sin(2 * np.pi * 15 * samples / SFREQ)
    as_raw(signals, codes=labels + 1, seconds=onsets).save(path, verbose="error")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The rhythm begins after 0.5 s on the first day, and at once on the held-out one."""
    root = tmp_path_factory.mktemp("times")
    record(root / "day1_raw.fif", 1, start=0.5)
    record(root / "day2_raw.fif", 2, start=0)
    # The first model must do with fewer parts at 0.25 s, and the second starts after that.
    models = {"tangent_space": {}, "band_power": {"parameters": {"trial_start": 1}}}
    return {
        "data": {
            "root": root,
            "subjects": {"S": "day*.fif"},
            "classes": {"left": 1, "right": 2},
            "trial": [0.5, 2.5],
        },
        "preprocess": {"band": [4, 40], "resample": 100, "causal": True},
        "search": {"space": {"models": models}, "candidates": 2, "folds": 2},
        "validation": {"baselines": [], "ensemble": 2},
    }


def with_times(study, times=TIMES, **validation):
    return study | {"validation": study["validation"] | {"decision_times": times} | validation}


def answer(run):
    times = run.study["validation"]["decision_times"]
    (only,) = on_decision_times(timed_subjects(times, outcomes(run)))
    return only


@pytest.fixture(scope="module")
def run(study, tmp_path_factory):
    """The key is added to a finished run."""
    out = tmp_path_factory.mktemp("run")
    run_here(study, out)
    assert not (out / "decision_times.csv").exists()
    return run_here(with_times(study), out)


@pytest.mark.slow
def test_the_score_rises_when_the_class_shows(run):
    table, (result,) = hpo.load_run(run.path).decision_times, run.table("validation").itertuples()
    assert list(table.columns) == COLUMNS and table.seconds.tolist() == TIMES
    assert (run.path / "decision_times.csv").exists()
    assert len(records(run.path, "repeat")) == 1
    assert table.score[0] < 0.85 < table.score[1]
    np.testing.assert_allclose(
        table.itr,
        [60 * wolpaw_bits(row.score, 2) / (0.5 + row.seconds) for row in table.itertuples()],
    )
    whole = table.iloc[-1]
    assert (whole.score, whole.score_low) == (result.score, result.score_low)
    assert whole.itr == pytest.approx(result.itr * 2 / 2.5)


@pytest.mark.slow
def test_the_holdout_has_no_say_in_the_best_time(run):
    reread = RunFolder(run.path)
    search = reread.searches["S100"]
    early = search.decision_times[0.25]
    search.decision_times[0.25] = replace(early, predicted=search.held_out_trials.true)
    assert reread.table("decision_times").itr.idxmax() == 0
    assert answer(reread).short == "1 s"


@pytest.mark.slow
def test_the_report_says_what_the_rate_counts(run):
    page, rate = write_report(run).read_text(encoding="utf-8"), run.table("decision_times").itr[1]
    assert f"{rate:.1f} bits a minute" in page and 'id="chosen-times"' in page
    assert "it does count the 0.5 s from the cue" in page
    assert "At 0.25 s, members of band_power that need a longer trial are left out" in page
    assert {"decision-times.png", "decision-times-itr.png"} <= {
        path.name for path in run.figures_path.iterdir()
    }


@pytest.mark.slow
def test_a_killed_run_does_only_the_missing_times(study, run, tmp_path):
    out = tmp_path / "run"
    run_here(with_times(study), out)
    lines = (out / "journal.jsonl").read_text().splitlines(keepends=True)
    first = next(i for i, line in enumerate(lines) if '"decision_time"' in line)
    (out / "journal.jsonl").write_text("".join(lines[: first + 1]) + lines[first + 1][:30])
    assert timed_subjects(TIMES, outcomes(RunFolder(out))) == []
    continued = run_here(with_times(study), out)
    assert continued.table("decision_times").equals(run.table("decision_times"))
    assert len(records(out, "decision_time")) == len(TIMES)

    smaller = run_here(with_times(study, [2, 1, 1], ensemble=1), out)
    assert smaller.table("decision_times").seconds.tolist() == [1, 2]
    assert len(records(out, "decision_time")) == len(TIMES) + 2


@pytest.mark.slow
def test_each_outer_fold_and_fraction_has_its_own(study, tmp_path):
    study = study | {"search": study["search"] | {"fractions": [50, 100]}}
    study["preprocess"] = study["preprocess"] | {"causal": False}
    run = run_here(with_times(study, [0.25, 1], outer_folds="sessions"), tmp_path)
    assert run.table("decision_times").search.tolist() == np.repeat([*run.searches], 2).tolist()
    (subject,) = timed_subjects([0.25, 1], outcomes(run))
    # The fold that learns from the second day finds the class at once.
    assert [chosen.seconds for chosen in subject.chosen] == [0.25, 1]
    assert subject.at_chosen["n_trials"] == 80
    assert "0.25 to 1 s of a trial, chosen for each outer fold" in answer(run).detail


@pytest.mark.slow
def test_a_time_that_no_member_can_run_on_has_no_score(study, tmp_path):
    study = study | {
        "search": {"model": "band_power", "fixed": {"trial_start": 1}, "candidates": 1}
    }
    notes = Notes()
    run = run_here(with_times(study, [0.25], ensemble=1), tmp_path, notes=notes)
    assert run.table("decision_times").score.isna().tolist() == [True]
    assert any("no member of its decoder can run on so short a trial" in note for note in notes)
    assert answer(run).short == "not shown" and "no member that can run" in answer(run).detail
    assert not list(by_decision_time(timed_subjects([0.25], outcomes(run)), "accuracy"))


@pytest.mark.slow
def test_a_networks_crop_ends_with_the_trial_and_cut_trials_are_marked(tmp_path):
    validation = {"repeats": 1, "baselines": [], "decision_times": 0.4}
    assert SPACE["parameters"]["window_size"] > 0.4 * 50
    path = write_study(tmp_path, search={"candidates": 1, "folds": 2}, validation=validation)
    notes = Notes()
    run = run_here(path, tmp_path / "run", notes=notes)
    assert run.table("decision_times").score[0] > 0.7
    assert any("may be too high, since the trials came already cut" in note for note in notes)
    assert "The trials came already cut" in answer(run).detail


@pytest.mark.parametrize("times", [[0, 1], [-1], ["500 ms"], [float("inf")], True, "0.5, 1"])
def test_a_time_is_a_number_of_seconds(times):
    given = {"data": {"subjects": {"S": "*.edf"}}, "validation": {"decision_times": times}}
    with pytest.raises(InputError, match=r"decision_times.*seconds above 0, as in \[0.5, 1, 2\]"):
        load_study(given)


@pytest.mark.parametrize(
    ("times", "preprocess", "cure"),
    [
        ([500], {}, "500 s is longer than the trials, which last 2 s. Give seconds"),
        ([0.01, 1], {}, "Give at least 0.04 s"),
        (
            [1],
            {"causal": False, "baseline": [2.5, 2.9]},
            "causal filters.*End the baseline earlier",
        ),
    ],
)
def test_times_that_do_not_fit_are_refused_before_the_search(
    study, tmp_path, times, preprocess, cure
):
    study = study | {"preprocess": study["preprocess"] | preprocess}
    with pytest.raises(InputError, match=cure):
        run_here(with_times(study, times), tmp_path / "run")
    assert not (tmp_path / "run").exists()
