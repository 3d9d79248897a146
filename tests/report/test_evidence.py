"""What won, and what mattered."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import hpo
from hpo.report.analysis import effects, findings
from hpo.report.analysis.findings import Winner
from hpo.report.build import write_report
from hpo.runs import hyperparameters
from hpo.runs.history import Candidate
from hpo.study import load_study
from tests.report.simulated import simulate_run
from tests.support import made_up_fold, made_up_search


def space_of(given):
    study = {"data": {"subjects": {"A": {"train": "a"}}}, "search": {"space": given}}
    return load_study(study).search.space


def judged(space, drawn, scores):
    """The effects in a search of candidates with these values and scores, by name."""
    candidates = [
        Candidate(draw, values, draw, "complete", folds=[made_up_fold(accuracy=score)])
        for draw, (values, score) in enumerate(zip(drawn, scores, strict=True))
    ]
    return hyperparameters.effects(space, {}, made_up_search("accuracy", candidates))


def sampled(space, n, rng):
    def pick(key, parameter):
        if parameter.choice:
            return parameter.choice[rng.integers(len(parameter.choice))]
        return parameter.snap(rng.uniform(*parameter.range))

    return [space.draw(pick, {}) for _ in range(n)]


@pytest.mark.slow
def test_on_noise_p_is_uniform_and_nothing_is_important():
    space, rng = space_of("deep_convnet"), np.random.default_rng(0)
    searches = [judged(space, sampled(space, 40, rng), rng.normal(size=40)) for _ in range(40)]
    rows = [effect for search in searches for effect in search]
    assert stats.kstest([effect.p for effect in rows], "uniform").pvalue > 0.01
    assert np.mean([effect.importance for effect in rows]) < 0.02
    assert sum(bool(effects.predictive(search)) for search in searches) <= 4


def test_a_planted_effect_is_found_though_each_subject_has_another_best_value():
    space, rng, rows = space_of("deep_convnet"), np.random.default_rng(0), []
    for best in (3, 5, 7):
        drawn = sampled(space, 25, rng)
        search = judged(space, drawn, [rng.normal(3 * (v["kernel_size"] == best)) for v in drawn])
        assert next(e for e in search if e.hyperparameter == "kernel_size").best_value == best
        rows += search
    assert effects.predictive(rows) == {"kernel_size"}


def test_a_value_that_the_sampler_settled_on_takes_no_credit_from_one_that_matters():
    space = space_of({"parameters": {"optimizer": ["adam", "sgd"], "activation": ["elu", "relu"]}})
    rng = np.random.default_rng(0)
    drawn = sampled(space, 30, rng) + [space.nearest({}, {})] * 50
    scores = [rng.normal(4 * (values["optimizer"] == "adam")) for values in drawn]
    assert effects.predictive(judged(space, drawn, scores)) == {"optimizer"}


def test_a_value_takes_no_credit_for_the_model_that_it_was_tried_with():
    space = space_of({"parameters": {"model": ["eegnet", "log_power"], "n_steps": [10, 20]}})
    drawn = [
        {"model": model, "n_steps": n_steps}
        for model, usual, rare in (("eegnet", 10, 20), ("log_power", 20, 10))
        for n_steps in [usual] * 18 + [rare] * 2
    ]
    rng = np.random.default_rng(0)
    rng.shuffle(drawn)
    rows = judged(space, drawn, [rng.normal(9 * (values["model"] == "eegnet")) for values in drawn])
    assert effects.predictive(rows) == {"model"}
    assert {(row.model, row.hyperparameter) for row in rows} == {
        (None, "model"),
        ("eegnet", "n_steps"),
        ("log_power", "n_steps"),
    }


def test_importance_goes_to_the_cause_and_not_to_what_it_switches_on():
    space, rng = space_of("deep_convnet"), np.random.default_rng(0)
    drawn = sampled(space, 60, rng)
    rows = judged(space, drawn, [rng.normal(5 * (values["n_fc_layers"] == 0)) for values in drawn])
    importance = effects.mean_importance([rows])
    assert importance.pop("n_fc_layers") > 0.5 and max(importance.values()) < 0.05


@pytest.mark.parametrize("scores", [[0.7] * 12, [0.5, 0.6, 0.7, 0.8], []])
def test_equal_scores_or_too_few_have_no_figures(scores):
    space = space_of("deep_convnet")
    rows = judged(space, sampled(space, len(scores), np.random.default_rng(0)), scores)
    assert bool(rows) == bool(scores) and {(row.importance, row.p) for row in rows} <= {
        (None, None)
    }


@pytest.mark.parametrize("objective", ["accuracy", "loss"])
def test_the_table_has_each_search_s_planted_effects_and_its_winner_s_values(tmp_path, objective):
    simulate_run(tmp_path, subjects="AB", candidates=30, search={"objective": objective})
    run = hpo.load_run(tmp_path)
    assert list(run.hyperparameters) == [
        *("search", "subject", "fraction", "model"),
        *("hyperparameter", "importance", "p", "best_value"),
    ]
    table = run.hyperparameters.set_index(["hyperparameter", "search"])
    assert len(table) == 4 and (table.p < 0.05).all()
    assert (table.importance["optimizer"] > 0.6).all()
    assert table.best_value["learning_rate"].tolist() == run.best_configs.learning_rate.tolist()


@pytest.mark.slow
def test_a_hyperparameter_is_shown_with_its_unit(tmp_path):
    space = {"parameters": {"window_size": [50, 100], "band_high": [30, 40]}}
    run = simulate_run(tmp_path, candidates=3, failing=0, validated=False, search={"space": space})
    page = write_report(run, ["svg"]).read_text(encoding="utf-8")
    assert ">window_size (samples)</button>" in page and "<li>band_high (Hz)" in page
    assert "band_high (Hz)" in (run.figures_path / "A100-boxplot-band_high.svg").read_text()


@pytest.mark.slow
def test_the_page_of_a_search_on_noise_names_nothing(tmp_path):
    run = simulate_run(tmp_path, candidates=10, effect=0, validated=False)
    page = write_report(run).read_text(encoding="utf-8")
    assert "What mattered?</dt><dd><strong>Nothing clear" in page
    assert "TPE" not in re.sub(r'base64,[^"]*', "", page)


def test_only_what_predicts_is_named_however_large_another_s_share():
    answer = findings.what_mattered({"filters": 0.6, "noise": 0.3, "l2": 0.1}, {"noise"}, 40)
    assert answer.short == "noise" and "filters" not in answer.detail


def test_what_won_quotes_one_model_s_values_and_counts_each_model_s_defaults():
    def winner(model, filters, is_default):
        return Winner(Candidate(1, {"model": model, "filters": filters}), is_default, 1)

    winners = [winner("eegnet", 4, True), winner("eegnet", 8, True), winner("log_power", 48, False)]
    answer = findings.what_won(winners, ["model", "n_segments", "filters"])
    assert answer.short == "eegnet"
    assert answer.detail == (
        "eegnet won 2 of 3 searches and log_power 1. The space's defaults won 2. "
        "Typical of eegnet's winners: filters = 4 to 8."
    )
    assert findings.what_won(winners[1:], []).short == "eegnet and log_power"


@pytest.mark.parametrize(
    ("values", "words"), [(["elu", "relu", "elu"], "activation = elu."), (["elu", "relu"], "none.")]
)
def test_a_value_is_typical_only_if_most_winners_have_it(values, words):
    winners = [Winner(Candidate(1, {"model": "eegnet", "activation": v}), False, 1) for v in values]
    assert findings.what_won(winners, ["activation"]).detail.endswith(words)


@pytest.mark.slow
def test_a_second_model_s_defaults_are_defaults(tmp_path):
    space = {"parameters": {"model": ["eegnet", "log_power"]}}
    run = simulate_run(tmp_path, candidates=2, failing=0, validated=False, search={"space": space})
    second = run.searches["A100"].candidates[1]
    second.values = {"model": "log_power"}
    second.folds = [replace(fold, accuracy=1.0) for fold in second.folds]
    assert "Candidate 1 (the defaults)" in write_report(run).read_text(encoding="utf-8")
