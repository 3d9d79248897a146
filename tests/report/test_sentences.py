"""Each sentence is true of its run, on a table of unlike runs. All of them are simulated."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from hpo.metrics import interval_of_mean, wilson_interval
from hpo.report.analysis import findings
from hpo.report.analysis.calibration import calibration_of, on_calibration
from hpo.report.analysis.cautions import cautions, cut_short
from hpo.report.analysis.methods import methods
from hpo.report.analysis.outcomes import outcomes
from hpo.report.analysis.symbols import on_symbols
from hpo.report.analysis.wording import name_of
from hpo.report.figures.curve_figures import by_calibration_trials
from hpo.runs import submission
from hpo.runs.folder import RunFolder
from hpo.runs.records import Symbols
from hpo.study.space import Space
from tests.report.simulated import simulate_run
from tests.support import write_line

FILES = {"subjects": {"A": {"train": "a.mat", "holdout": "b.mat"}}}
SPELLER = {"rows": [1, 2], "columns": [3, 4], "repetitions": 3}


def made_up(path, **options):
    return simulate_run(path, **{"candidates": 2, "failing": 0} | options)


def text_of(run):
    """The first screen's answers and warnings, and the methods."""
    validated, space = outcomes(run), Space.model_validate(run.study["search"]["space"])
    answers = findings.on_the_holdout(validated)
    if space.strategy.by_model:
        answers += findings.what_decides(list(run.searches.values()))
    warnings = map(str, cautions(run, validated).all)
    return "\n".join([*(answer.detail for answer in answers), *warnings, methods(run, space, [])])


RUNS = {
    "one subject": (
        {"data": FILES | {"trial": [0, 1]}, "facts": {"n_sessions": [2, 1]}},
        [
            "Accuracy of subject A; 95% interval 72.0% to 86.2%, on 120 trials.",
            "began at the cue",
            "came from 2 sessions, and the held-out ones from 1 session.",
            "\n\nThe held-out accuracy was 80.0% (95% interval 72.0% to 86.2%; 120 trials)",
            "The baseline is CSP + LDA.",
        ],
        ["A100", "fraction", "% of the training trials", "time limit", "without trying"],
    ),
    "one session": (
        {"facts": {"holdout": "last part", "n_sessions": [1, 1]}},
        ["from 1 session, and the held-out ones from another part of the same session"],
        ["sessions", "cue"],
    ),
    "windows in few blocks": (
        {"subjects": "AB", "true": np.arange(100) // 25 % 2, "data": FILES | {"window": 1}},
        ["on 200 trials in 8 blocks in all", "the least certain has an", "were windows of 1 s"],
        ["cue", "significantly"],
    ),
    "several subjects and fractions": (
        {"subjects": "ABC", "fractions": (25, 50)},
        [
            "Mean accuracy of 3 subjects; 95% interval",
            "with 50% of the training trials, the most that were tried",
            "3 of 3 subjects score significantly above",
        ],
        ["largest fraction", "each subject's best"],
    ),
    "a speller": (
        {"data": FILES | {"speller": SPELLER, "trial": [0, 1]}},
        ["began at a flash", "folds of whole selections"],
        ["block", "cue"],
    ),
    "out of time": (
        {"search": {"candidates": 9, "timeout": 90}},
        ["The time limit of 90 s cut the search short, after 2 of 9 candidates."],
        [],
    ),
    "in time": ({"search": {"timeout": 90}}, [], ["time limit"]),
    "too few candidates for every model": (
        {"search": {"space": "auto"}, "candidates": 1},
        ["ended without trying", "trca", "Raise search.candidates", "was the only model"],
        ["calibrated loss", "calibrated cross"],
    ),
}


@pytest.mark.parametrize(("options", "said", "unsaid"), RUNS.values(), ids=RUNS)
def test_what_is_said_of_unlike_runs(tmp_path, options, said, unsaid):
    text = text_of(made_up(tmp_path, **options))
    assert [words for words in said if words not in text] == [], text
    assert [words for words in unsaid if words in text] == [], text


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_search_that_was_stopped_or_killed_did_not_run_out_of_time(tmp_path, is_killed):
    run = made_up(tmp_path, search={"candidates": 9, "timeout": 90})
    write_line(run, "stage", stage="search")
    if not is_killed:
        write_line(run, "stage", stage="stopped")
    write_line(run, "command", time=1, versions={})
    write_line(run, "stage", stage="validate")
    write_line(run, "stage", stage="finished")
    assert cut_short(RunFolder(tmp_path)) == ""


def test_members_are_counted_alike_and_the_baseline_says_how_it_was_chosen(tmp_path):
    run = made_up(tmp_path, candidates=3, validation={"ensemble": 2})
    search = run.searches["A100"]
    inherited = [{"model": "csp_lda", "weight": 0.1}] * 3
    search.last_result = replace(search.result, inherited=inherited, baselines=["csp_lda", "svm"])
    search.result.row["transfer_weight"] = 0.3
    size, text = "5 members (2 from the search, 3 from other subjects)", text_of(run)
    assert size in text and size in findings.what_decides([search])[0].detail
    assert outcomes(run)[0].n_members == "5"
    assert "the baseline that did best in cross-validation: CSP + LDA" in text


def test_the_only_model_wins_nothing(tmp_path):
    searches = made_up(tmp_path, subjects="AB").searches.values()
    winners = [findings.Winner(search.winner, search.subject == "A", 1) for search in searches]
    answer = findings.what_won(winners, [], is_only_model=True)
    assert answer.short == "Tuned ones in 1 of 2"
    assert answer.detail == "deep_convnet was the only model. Its defaults won 1 of the 2 searches."


def test_a_run_of_the_service_has_the_name_that_its_user_gave(tmp_path):
    run = made_up(tmp_path / "second try")
    assert name_of(run) == "made-up"
    submission.write_submission(run.path, submission.Submission())
    assert name_of(run) == "second try"


@pytest.fixture(scope="module")
def scored(tmp_path_factory):
    """80% from 400 training trials."""
    return outcomes(made_up(tmp_path_factory.mktemp("scored")))


def curve(start, scores, trials_for_one=2):
    return [
        {"subject": "A", "start": start, "n_per_class": n, "n_trials": n * trials_for_one}
        | {"minutes": n / 40, "score": score, "score_low": 0.5, "score_high": 0.9}
        for n, score in scores.items()
    ]


ALONE = curve("nothing", {2: 0.6, 10: 0.7, 20: 0.78})


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        (
            ALONE,
            "With 20 trials of each class (40 trials, 30 s), a new person reaches 78.0% (95% "
            "interval 50.0% to 90.0%); all 400 training trials give 80.0%.",
        ),
        (curve("nothing", {20: 0.6}, 8), "20 trials of the rarest class (160 trials, 30 s)"),
        (curve("nothing", {20: 0.6}, 1), "up to 20 trials of each class (20 trials"),
        (ALONE + curve("others", {0: 0.5, 2: 0.76}), "that score takes about 35 trials in all"),
        (ALONE + curve("others", {0: 0.5, 2: 0.85}), "takes over 40 trials"),
        (ALONE + curve("others", {0: 0.5, 2: 0.55}), "do not help here"),
        (ALONE + curve("others", {0: 0.79}), "With no calibration, a new person reaches 79.0%"),
    ],
)
def test_the_calibration_curves_say_what_a_new_person_reaches(scored, rows, said):
    assert said in on_calibration(calibration_of(pd.DataFrame(rows), scored))[0].detail


def test_the_full_score_is_a_line_beside_the_curves(scored):
    axes = by_calibration_trials(calibration_of(pd.DataFrame(ALONE), scored), "accuracy")
    heights = {line.get_label(): line.get_ydata()[0] for line in axes.lines}
    assert heights["all 400 training trials"] == pytest.approx(80)


@pytest.mark.parametrize(
    ("accuracies", "said"),
    [
        ([1, 0.8, 1, 1], "From 3 repetitions on, the accuracy stays at its best, 100.0% (95% i"),
        ([0.2, 1, 0.8, 0.8], "stays at 80.0% or more. It is at its best, 100.0%"),
        ([0.2, 0.4, 0.6, 0.8], "at its best only with all 4"),
    ],
)
def test_a_speller_is_judged_by_its_symbols(scored, accuracies, said):
    rows = [
        {"repetitions": n, "n_selections": 5, "accuracy": accuracy, "itr": 20 / n}
        for n, accuracy in enumerate(accuracies, 1)
    ]
    symbols = Symbols(rows=rows, n_symbols=36, attended="BRAIN", spelled="BRAIN")
    outcome = replace(scored[0], result=replace(scored[0].result, symbols=symbols))
    assert said in on_symbols([outcome])[0].detail
    assert outcome.bits_a_minute == 5


def test_the_interval_of_a_mean_covers_the_true_mean():
    true, n_trials = np.array([0.55, 0.7, 0.9, 0.95]), 20
    n_covered = 0
    for scores in np.random.default_rng(0).binomial(n_trials, true, (1000, 4)) / n_trials:
        lows, highs = np.transpose([wilson_interval(score, n_trials) for score in scores])
        low, high = interval_of_mean(scores, lows, highs)
        n_covered += low <= true.mean() <= high
    assert 930 <= n_covered <= 985
