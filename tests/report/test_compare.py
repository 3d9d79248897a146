import numpy as np
import pytest
from typer.testing import CliRunner

from hpo.cli import app
from hpo.errors import InputError
from hpo.report.analysis.compare import compare, describe
from tests.report.simulated import BALANCED, simulate_run


def made_up(path, **options):
    return simulate_run(path, candidates=1, failing=0, **options)


@pytest.mark.slow
def test_a_subject_s_fractions_count_once(tmp_path):
    a = made_up(tmp_path / "a", subjects="ABCDEFG", fractions=(40, 100), accuracy=0.7)
    b = made_up(tmp_path / "b", subjects="ABCDEF", fractions=(40, 100), accuracy=0.8, seed=1)
    found = compare(a, b)
    assert (len(found.pairs), found.by_subject.n, found.unpaired) == (12, 6, ["G100", "G40"])
    assert found.by_subject.mean == pytest.approx(0.1)
    assert found.by_subject.p == 2 / 2**6
    assert "B is better" in describe(a, b)
    assert "A is better" in describe(b, a)


@pytest.mark.slow
def test_a_run_does_not_differ_from_itself(reported):
    done = CliRunner().invoke(app, ["compare", str(reported.path), str(reported.path)])
    assert done.exit_code == 0
    assert "+0.0 points" in done.output
    assert "p 1.000. With under 6 subjects" in done.output


def test_other_trials_are_not_paired(tmp_path):
    a, b = made_up(tmp_path / "a"), made_up(tmp_path / "b", n_holdout=60)
    assert compare(a, b).pairs[0].by_trial is None
    assert "held-out trials differ for A100" in describe(a, b)


@pytest.mark.parametrize(("content", "paired"), [("one", True), ("another", False)])
def test_trials_are_paired_by_their_recording_s_content_and_not_its_name(tmp_path, content, paired):
    a = made_up(tmp_path / "a", recordings={"b.mat": "one"}, accuracy=0.6)
    b = made_up(tmp_path / "b", recordings={"b.mat": content}, accuracy=0.9)
    (pair,) = compare(a, b).pairs
    assert (pair.by_trial and pair.by_trial.mean) == (pytest.approx(0.3) if paired else None)


def test_balanced_accuracy_leads_a_comparison_if_it_leads_either_run(tmp_path):
    true = np.arange(160) % 8 // 7
    finds_targets = np.maximum(true, np.arange(160) % 8 < 2)
    a = made_up(tmp_path / "a", true=true, predicted=0 * true, search={"objective": "accuracy"})
    b = made_up(tmp_path / "b", true=true, predicted=finds_targets, search=BALANCED)
    (pair,) = compare(a, b).pairs
    assert pair.scores == pytest.approx((0.5, 6 / 7))
    assert pair.by_trial.mean == pytest.approx(6 / 7 - 0.5)
    text = describe(a, b)
    assert "Held-out balanced accuracy" in text and "A100 of A predicts a single class" in text


def test_a_holdout_of_one_class_gets_no_test(tmp_path):
    a, b = (made_up(tmp_path / n, true=[0] * 40, accuracy=s) for n, s in (("a", 0.3), ("b", 1)))
    assert compare(a, b).pairs[0].by_trial is None
    assert "has a single class" in describe(a, b) and "trials differ" not in describe(a, b)


def test_runs_that_cannot_be_compared_are_refused(tmp_path):
    a = made_up(tmp_path / "a")
    with pytest.raises(InputError, match="no validated search in common"):
        compare(a, made_up(tmp_path / "b", subjects="B"))
    with pytest.raises(InputError, match="Run `hpo validate"):
        compare(a, made_up(tmp_path / "c", validated=False))
