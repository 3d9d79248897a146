"""What won, and what mattered."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from hpo.report.analysis import evidence, findings
from hpo.report.analysis.effects import Point
from hpo.report.analysis.findings import Winner
from hpo.report.build import write_report
from hpo.runs.history import Candidate
from hpo.study import load_study
from hpo.study.parameter import Parameter
from tests.report.simulated import simulate_run


def space_of(given):
    study = {"data": {"subjects": {"A": {"train": "a"}}}, "search": {"space": given}}
    return load_study(study).search.space


def searched(space, n, rng, effect=lambda values: 0):
    examples = space.examples({})
    drawn = [examples[index] for index in rng.choice(len(examples), n, replace=False)]
    return [Point(0, values, rng.normal() + effect(values), False) for values in drawn]


def test_pure_noise_seldom_gets_a_hyperparameter_named():
    space, rng = space_of("deep_convnet"), np.random.default_rng(0)
    named = [evidence.predictive(space, {}, [searched(space, 30, rng)]) for _ in range(100)]
    assert sum(map(bool, named)) <= 7


def test_a_planted_effect_is_found_and_no_subject_s_level_hides_it():
    space, rng = space_of("deep_convnet"), np.random.default_rng(0)
    searches = [
        searched(space, 25, rng, lambda v, level=level: level + 2 * (v["kernel_size"] == 5))
        for level in (0, 30, 60)
    ]
    assert evidence.predictive(space, {}, searches) == {"kernel_size"}


def test_a_value_takes_no_credit_for_the_model_that_it_was_tried_with():
    space = space_of({"parameters": {"model": ["eegnet", "log_power"], "n_steps": [10, 20]}})
    rng = np.random.default_rng(0)
    points = [
        Point(0, {"model": model, "n_steps": n_steps}, level + rng.normal(), False)
        for model, level, usual, rare in (("eegnet", 0, 10, 20), ("log_power", 9, 20, 10))
        for n_steps in [usual] * 18 + [rare] * 2
    ]
    assert evidence.predictive(space, {}, [points]) == {"model"}


def test_one_search_s_test_is_scipy_s():
    scores = np.random.default_rng(0).integers(9, size=30)
    pairs = [(index % 3, score) for index, score in enumerate(scores)]
    expected = stats.kruskal(*scores.reshape(-1, 3).T).pvalue
    assert evidence._p(Parameter(choice=(0, 1, 2)), [pairs]) == pytest.approx(expected)


def test_the_page_of_a_search_on_noise_names_nothing(tmp_path):
    run = simulate_run(tmp_path, candidates=10, effect=0, validated=False)
    page = write_report(run).read_text(encoding="utf-8")
    assert "What mattered?</dt><dd><strong>Nothing clear" in page
    assert "TPE" not in page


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


def test_a_second_model_s_defaults_are_defaults(tmp_path):
    space = {"parameters": {"model": ["eegnet", "log_power"]}}
    run = simulate_run(tmp_path, candidates=2, failing=0, validated=False, search={"space": space})
    second = run.searches["A100"].candidates[1]
    second.values = {"model": "log_power"}
    second.folds = [replace(fold, accuracy=1.0) for fold in second.folds]
    assert "Candidate 1 (the defaults)" in write_report(run).read_text(encoding="utf-8")
