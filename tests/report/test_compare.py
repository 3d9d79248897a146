import pytest
from scipy import stats
from typer.testing import CliRunner

from hpo.cli import app
from hpo.errors import InputError
from hpo.report.compare import compare, describe
from hpo.report.paired import paired
from tests.report.simulated import simulate_run


def made_up(path, **options):
    return simulate_run(path, candidates=1, failing=0, **options)


@pytest.mark.parametrize(("wins", "losses"), [(9, 2), (40, 22)])
def test_right_and_wrong_trials_give_mcnemar_s_test(wins, losses):
    differences = [1] * wins + [-1] * losses + [0] * 30
    found = paired(differences)
    assert found.p == pytest.approx(stats.binomtest(wins, wins + losses).pvalue, abs=0.003)
    assert found.interval == pytest.approx(stats.ttest_1samp(differences, 0).confidence_interval())


def test_a_subject_s_fractions_count_once(tmp_path):
    a = made_up(tmp_path / "a", subjects="ABCDEFG", fractions=(40, 100), accuracy=0.7)
    b = made_up(tmp_path / "b", subjects="ABCDEF", fractions=(40, 100), accuracy=0.8, seed=1)
    found = compare(a, b)
    assert (len(found.pairs), found.by_subject.n, found.unpaired) == (12, 6, ["G100", "G40"])
    assert found.by_subject.mean == pytest.approx(0.1)
    assert found.by_subject.p == 2 / 2**6
    assert "B is better" in describe(a, b)
    assert "A is better" in describe(b, a)


def test_a_run_does_not_differ_from_itself(reported):
    done = CliRunner().invoke(app, ["compare", str(reported.path), str(reported.path)])
    assert done.exit_code == 0
    assert "+0.0 points" in done.output
    assert "p 1.000. With under 6 subjects" in done.output


def test_other_trials_are_not_paired(tmp_path):
    a, b = made_up(tmp_path / "a"), made_up(tmp_path / "b", n_holdout=60)
    assert compare(a, b).pairs[0].by_trial is None
    assert "held-out trials differ for A100" in describe(a, b)


def test_runs_that_cannot_be_compared_are_refused(tmp_path):
    a = made_up(tmp_path / "a")
    with pytest.raises(InputError, match="no validated search in common"):
        compare(a, made_up(tmp_path / "b", subjects="B"))
    with pytest.raises(InputError, match="Run `hpo validate"):
        compare(a, made_up(tmp_path / "c", validated=False))
