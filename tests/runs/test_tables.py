"""The list of tables, the folds, and what a search gained over its default candidate."""

import pandas as pd
import pytest

import hpo
from hpo.report.analysis.findings import what_the_search_gained
from hpo.report.analysis.outcomes import outcomes
from hpo.runs.files import TABLES
from hpo.runs.writer import open_run
from hpo.study import load_study
from tests.support import SPACE, records, run_here, write_study

# The default band lies above the planted rhythm, and the other one holds it.
POOR_DEFAULT = {
    "model": "tangent_space",
    "parameters": {"band_low": [20, 7], "band_high": 24, "n_delays": 1},
}
NO_BASELINES = {"repeats": 2, "baselines": []}


def searched(folder, space, candidates, **settings):
    search = {"space": space, "candidates": candidates, "folds": 3}
    study = write_study(folder, search=search, validation=NO_BASELINES, **settings)
    return run_here(study, folder / "out")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return searched(tmp_path_factory.mktemp("lab"), POOR_DEFAULT, 2)


def test_the_files_are_the_properties_that_this_study_has(run):
    written = {path.stem for path in run.path.glob("*.csv")}
    assert {table.name for table in TABLES} - written == {
        "subjects",
        "calibration",
        "decision_times",
        "selections",
        "summary",
        "people",
        "confounds",
        "self_paced",
        "commands",
    }
    for table in TABLES:
        assert isinstance(getattr(hpo.load_run(run.path), table.name), pd.DataFrame)


@pytest.mark.parametrize("table", TABLES, ids=lambda table: table.name)
def test_no_table_overwrites_a_users_file(tmp_path, table):
    data = {
        "subjects": {name: {"train": f"{name}.csv"} for name in "AB"},
        "trial": [0, 0.6],
        "speller": {"rows": [1, 2], "columns": [3, 4], "target_offset": 100},
    }
    settings = (
        {"protocol": "pooled"}
        if table.name == "subjects"
        else {"validation": {"calibration": [2], "decision_times": [1]}}
    )
    if table.name in ("summary", "people", "confounds"):
        data, settings = data | {"speller": None}, {"protocol": "across_people"}
    if table.name in ("self_paced", "commands"):
        data |= {"speller": None}
        settings = {"self_paced": True, "preprocess": {"causal": True}}
    study = load_study({"data": data, **settings})
    (tmp_path / table.file).write_text("mine")
    with pytest.raises(hpo.InputError, match=table.file), open_run(tmp_path, study, {}, []):
        pass


def test_the_folds_add_up_to_the_candidates(run):
    folds, candidates = (pd.read_csv(run.path / f"{name}.csv") for name in ("folds", "candidates"))
    assert list(folds) == [
        *("search", "number", "fold", "accuracy", "balanced_accuracy", "kappa", "loss"),
        *("seconds", "finished"),
    ]
    by_candidate = folds.groupby("number")
    assert by_candidate.size().tolist() == candidates.folds.tolist()
    assert by_candidate.accuracy.mean().tolist() == pytest.approx(candidates.cv_accuracy, abs=0.01)
    assert pd.to_datetime(folds.finished).is_monotonic_increasing


@pytest.mark.slow
def test_the_default_is_scored_as_a_search_of_it_alone_would_be(run, tmp_path):
    best, result = (
        pd.read_csv(run.path / f"{n}.csv").iloc[0] for n in ("best_configs", "validation")
    )
    held_out = best[["holdout_score", "holdout_low", "holdout_high"]].tolist()
    assert held_out == result[["score", "score_low", "score_high"]].tolist()
    alone = searched(tmp_path, POOR_DEFAULT, 1).table("validation").iloc[0]
    assert best.default_holdout_score == pytest.approx(alone.score) and alone.score < 0.7
    assert (alone.default_difference, alone.p_default) == (0, 1)
    (answer,) = what_the_search_gained(outcomes(run))
    assert answer.short == f"{100 * (result.score - alone.score):+.1f} points"
    assert "paired by trial" in answer.detail and result.p_default < 0.01


@pytest.mark.slow
def test_no_gain_is_claimed_on_noise(tmp_path):
    run = searched(
        tmp_path, {"model": "tangent_space", "parameters": {"n_delays": [1, 2, 3]}}, 3, effect=0
    )
    assert what_the_search_gained(outcomes(run))[0].short == "No clear gain"


@pytest.mark.slow
def test_a_default_network_gets_as_many_repeats_as_the_decoder(tmp_path):
    parameters = SPACE["parameters"] | {"learning_rate": [1e-6, 0.03], "step_size": 0.5}
    run = searched(tmp_path, SPACE | {"parameters": parameters}, 2)
    alone = {(record["number"], record["repeat"]) for record in records(run.path, "model")}
    assert alone == {(0, 0), (0, 1), (1, 0)}
    assert run.table("models").number.tolist() == [1]


@pytest.mark.slow
def test_of_several_models_the_default_is_the_best_in_cross_validation(tmp_path):
    space = {"models": {"shrinkage_lda": {"share": 1}, "csp_lda": {"share": 1}}}
    run = searched(tmp_path, space, 2)
    assert run.table("validation").default_model.tolist() == ["csp_lda"]
    assert len(records(run.path, "model")) == 2  # it was scored as its model's best in any case
