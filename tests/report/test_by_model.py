"""`models.csv`, `hpo compare --by model`, and the same rows for MOABB."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import hpo
from hpo import InputError, metrics
from hpo.cli import app
from hpo.report.analysis.by_model import compare_models
from hpo.report.build import write_report
from tests.support import planted, records, run_here, write_session, write_study

pytestmark = pytest.mark.slow

SUBJECTS = "ABCDEFGH"


def run_of(folder, out, space, subjects=SUBJECTS, candidates=4, **sections):
    search = {"space": space, "candidates": candidates}
    sections = {"validation": {"baselines": []}} | sections
    return run_here(
        write_study(folder, subjects, effect=0.6, search=search, **sections), folder / out
    )


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    both = run_of(folder, "both", {"models": ["band_power", "shrinkage_lda"]})
    return both, run_of(folder, "csp", "csp_lda", candidates=1)


def test_each_models_best_candidate_by_cross_validation_is_scored(runs):
    table = pd.read_csv(runs[0].path / "models.csv")
    assert list(table) == [
        *("search", "subject", "fraction", "model", "number"),
        *("metric", "cv_score", "score", "score_low", "score_high"),
    ]
    best = runs[0].table("candidates").groupby(["search", "model"]).cv_accuracy.max()
    np.testing.assert_allclose(table.set_index(["search", "model"]).cv_score[best.index], best)
    means = table.groupby("model").score.mean()
    assert means.band_power > 0.8 and 0.4 < means.shrinkage_lda < 0.6
    assert ((table.score_low < table.score) & (table.score <= table.score_high)).all()
    assert runs[1].table("models").score.equals(runs[1].table("validation").score)


def test_a_run_without_those_scores_gets_the_same_ones_and_keeps_its_decoders(runs, tmp_path):
    folder = shutil.copytree(runs[0].path.parent, tmp_path / "lab")
    journal = folder / "both" / "journal.jsonl"
    lines = journal.read_text().splitlines(keepends=True)
    journal.write_text("".join(line for line in lines if '"kind":"model"' not in line))
    again = run_of(folder, "both", {"models": ["band_power", "shrinkage_lda"]})
    assert again.table("models").equals(runs[0].table("models"))
    assert len(records(again.path, "repeat")) == len(SUBJECTS)


def test_the_holdout_does_not_choose_a_models_candidate(runs, tmp_path):
    write_session(tmp_path / "A-h.mat", planted(effect=0, seed=99))
    other = run_of(tmp_path, "out", {"models": ["band_power", "shrinkage_lda"]}, "A")
    assert other.table("models").number.tolist() == runs[0].table("models").number[:2].tolist()


def test_the_report_shows_them_beside_the_decoder(runs):
    page = write_report(runs[0]).read_text(encoding="utf-8")
    section = page[page.index('id="each-model"') :].partition("</section>")[0]
    assert "afterwards is optimistic" in section and ">decoder<" in section
    assert f"{runs[0].table('models').groupby('model').score.mean().band_power:.1%}" in section
    assert "Across subjects" not in page  # no baseline was run


def test_subjects_pair_across_runs_and_the_tests_are_scipys(runs):
    found = compare_models(runs)
    assert found.scores.shape == (8, 4) and not found.scores.isna().any(axis=None)
    row = found.pairs.set_index(["model", "other"]).loc["band_power", "shrinkage_lda"]
    differences = found.scores.band_power - found.scores.shrinkage_lda
    test = stats.permutation_test([differences], np.mean, permutation_type="samples")
    assert row.p == pytest.approx(test.pvalue) == pytest.approx(2 / 256)
    assert row.p_holm == pytest.approx(6 * row.p)
    assert row.effect_size == pytest.approx(stats.ttest_1samp(differences, 0).statistic / 8**0.5)
    assert len(compare_models([runs[0], runs[0]]).scores) == 8


def test_holms_correction():
    assert metrics.holm([0.01, 0.04, 0.03, 0.9]) == pytest.approx([0.04, 0.09, 0.09, 0.9])


def test_a_pooled_search_gives_a_score_for_each_subject(tmp_path):
    space = {"models": ["band_power", "shrinkage_lda"]}
    run = run_of(tmp_path, "out", space, "ABC", 2, protocol="pooled")
    scores = compare_models([run]).scores
    assert scores.decoder.tolist() == pytest.approx(run.table("subjects").score.tolist())


def test_the_command_writes_text_csv_latex_and_a_figure(runs, tmp_path):
    def compare(*arguments):
        return CliRunner().invoke(app, ["compare", *map(str, arguments)], catch_exceptions=False)

    paths = [run.path for run in runs]
    printed = compare(*paths, "--by", "model", "--out", tmp_path).stdout
    assert "band_power - shrinkage_lda" in printed and "optimistic" in printed
    assert (
        len(pd.read_csv(tmp_path / "pairs.csv"))
        == 6
        == len(pd.read_csv(tmp_path / "scores.csv").columns)
    )
    assert r"band\_power - shrinkage\_lda & 8" in (tmp_path / "pairs.tex").read_text()
    assert {"means.csv", "means.tex", "paired-scores.png", "paired-scores.pdf"} < {
        path.name for path in tmp_path.iterdir()
    }
    assert "Mean B - A over 8 subjects" in compare(*paths).stdout
    with pytest.raises(InputError, match="give two runs"):
        compare(paths[0])
    with pytest.raises(InputError, match="only the model csp_lda"):
        compare(paths[1], "--by", "model")


def test_moabbs_statistics_and_plots_take_the_results(runs, tmp_path, monkeypatch):
    for name in ("HOME", "_MNE_FAKE_HOME_DIR", "MNE_DATA", "MOABB_RESULTS"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("MPLBACKEND", "agg")
    pytest.importorskip("moabb")
    import matplotlib

    with matplotlib.rc_context():
        from moabb.analysis import meta_analysis, plotting

        results = pd.concat(hpo.load_run(run.path).moabb_results for run in runs)
        statistics = meta_analysis.compute_dataset_statistics(results)
        p, _ = meta_analysis.find_significant_differences(statistics)
        assert p.loc["band_power", "shrinkage_lda"] < 0.01 < p.loc["shrinkage_lda", "band_power"]
        assert plotting.score_plot(results, chance_level="auto")[0].axes
        assert set(results.n_classes) == {2} and set(results.samples_test) == {40}
        assert plotting.paired_plot(results, "band_power", "csp_lda").axes
