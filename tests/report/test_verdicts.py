"""What the page, the terminal and the figures say of a result."""

import io
import re

import numpy as np
import pytest

from hpo.cli.display import make_console, progress_table, show_results
from hpo.report.analysis import configurations, findings
from hpo.report.analysis.compare import compare
from hpo.report.analysis.outcomes import outcomes
from hpo.report.build import write_report
from hpo.report.figures import holdout_figures
from hpo.runs.folder import RunFolder
from tests.report.simulated import BALANCED, simulate_run
from tests.support import run_here, write_study

RARE = np.arange(400) % 8 // 7
# Every target, and two flashes in seven of the others: .75 accurate, where "never" is .875.
FINDS_TARGETS = np.maximum(RARE, np.arange(400) % 8 < 2)
CHOSEN = {"metric": "balanced_accuracy", "objective_chosen": True, "balanced": True}


def made_up(path, **options):
    return simulate_run(path, **{"candidates": 1, "failing": 0} | options)


def answers(run):
    return findings.on_the_holdout(outcomes(run))


def terminal(run):
    console = make_console(io.StringIO())
    console.print(progress_table(run, None))
    show_results(run, console)
    return " ".join(console.file.getvalue().split())


@pytest.mark.slow
def test_balanced_accuracy_leads_everywhere_and_is_explained(tmp_path):
    facts = CHOSEN | {"class_counts": [700, 100]}
    run = made_up(tmp_path, true=RARE, predicted=FINDS_TARGETS, facts=facts, search=BALANCED)
    journal = tmp_path / "journal.jsonl"
    folds = '"accuracy": 0.123, "balanced_accuracy": 0.834'
    pattern = r'(?<="fold": \d, )"accuracy": [\d.]+, "balanced_accuracy": [\d.]+'
    journal.write_text(re.sub(pattern, folds, journal.read_text()))
    run = RunFolder(tmp_path)
    score, chance, baseline = answers(run)
    assert (score.short, chance.short, baseline.short) == ("85.7%", "Yes", "Yes")
    assert "Balanced accuracy of subject A" in score.detail and "gave 83.4%" in score.detail
    assert "Guessing gives 50.0%" in chance.detail
    assert outcomes(run)[0].warnings == []

    page, shown = write_report(run).read_text(encoding="utf-8"), terminal(run)
    for text in (page, shown):
        assert "unequal (7.0 to 1), so training gave each class the same weight" in text
        assert "since plain accuracy would reward predicting the largest class" in text
    assert "12.3%" not in page and "87.5%" not in page and page.count(">75.0%<") == 2
    assert "0.834 0.857" in shown and "0.50 above chance" in shown and "0.123" not in shown

    axes = holdout_figures.accuracies(outcomes(run))
    assert axes.get_xlabel() == "Balanced accuracy (%)"
    assert [line.get_xdata()[0] for line in axes.lines[:2]] == pytest.approx([600 / 7, 83.4])
    assert axes.collections[-1].get_segments()[0][0, 0] == 50


def test_a_named_accuracy_leads_with_a_caution(tmp_path):
    run = made_up(tmp_path, true=RARE, predicted=FINDS_TARGETS, search={"objective": "accuracy"})
    assert answers(run)[0].short == "75.0%"
    assert "The balanced accuracy is 85.7%" in terminal(run)
    assert "same weight" not in terminal(run)


def test_a_decoder_that_names_one_class_is_called_that(tmp_path):
    run = made_up(tmp_path, true=RARE, predicted=0 * RARE, search=BALANCED)
    score, chance, _ = answers(run)
    assert (score.short, chance.short) == ("50.0%", "No")
    assert "predicts only “left”" in chance.detail
    assert "predicts a single class" in terminal(run)


@pytest.mark.parametrize(
    ("true", "why"),
    [([1] * 40, "is of the class “right”"), (np.arange(100) // 25 % 2, "come in 4 blocks")],
)
@pytest.mark.slow
def test_a_withheld_verdict_says_why_however_high_the_score(tmp_path, true, why):
    run = made_up(tmp_path, true=true, accuracy=1.0)
    score, chance, baseline = answers(run)
    assert (chance.short, baseline.short) == ("No verdict", "No verdict")
    assert why in chance.detail and why in terminal(run)
    assert "See the warnings" in score.detail
    page = write_report(run).read_text(encoding="utf-8")
    assert "allowed no test against chance" in page and "sign-flip" not in page


@pytest.mark.parametrize(
    ("verdicts", "short"),
    [
        (["above chance", "above chance"], "Yes"),
        (["above chance", "withheld"], "For 1 of 2"),
        (["not shown", "withheld"], "Not shown"),
        (["withheld", "withheld"], "No verdict"),
    ],
)
def test_each_subject_s_verdict_counts(tmp_path, verdicts, short):
    run = made_up(tmp_path, subjects="AB")
    for search, verdict in zip(run.searches.values(), verdicts, strict=True):
        withheld = "few trials" if verdict == "withheld" else None
        search.result.row.update(verdict=verdict, withheld=withheld)
    assert answers(run)[1].short == short


@pytest.mark.slow
def test_a_pooled_run_gives_each_subject_s_score(tmp_path):
    study = write_study(tmp_path, "AB", search={"candidates": 1, "folds": 2}, protocol="pooled")
    run = run_here(study, tmp_path / "out", ("search", "validate", "report"))
    page = run.report_path.read_text(encoding="utf-8")
    table = page.partition('id="subjects"')[2].partition("</table>")[0]
    for row in run.table("subjects").itertuples():
        assert f"{row.subject} {row.score:.3f}" in terminal(run)
        assert f">{row.subject}<" in table and f"{100 * row.score:.1f}%" in table
    assert "Its 2 subjects score from" in page and "within subjects" in page
    assert compare(run, run).by_subject.n == 2


def test_an_ensemble_s_score_is_marked_beside_one_member_s_values(tmp_path):
    run = made_up(tmp_path, candidates=3, validation={"ensemble": 2})
    table = configurations.best_configurations(run, set())
    assert (table.header[1], table.rows[0][1].text) == ("Holdout‡", "80.0%")
    assert r"\ddag{} The score of an ensemble" in configurations.to_latex(table)
    assert "gave the best candidate" in answers(run)[0].detail
