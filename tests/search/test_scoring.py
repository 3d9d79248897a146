"""How a search weighs its trials, folds and classes, and what it learns from."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import balanced_accuracy_score, log_loss

from hpo import pipeline
from hpo.data.trials.folds import block_folds, group_folds
from hpo.models.interface import Shape
from hpo.models.scores import Scoring
from hpo.runs.history import Candidate
from hpo.search import objective, racing
from hpo.search.cross_validation import CrossValidation
from hpo.search.drawing import Proposer
from hpo.search.plan import SearchPlan
from hpo.study import load_study
from tests.support import (
    SPACE,
    made_up_fold,
    made_up_search,
    planted,
    unequal,
    write_session,
    write_study,
)

BALANCED = "balanced_accuracy"


@pytest.mark.slow
def test_cross_validation_never_learns_from_a_test_trial():
    """A network that can learn its trials by heart stays at chance on noise."""
    trials = planted(60, effect=0)
    values = {"model": "temporal_cnn", "n_steps": 60, "learning_rate": 0.01}
    job = CrossValidation("A", 0, values, 0, 0, "train", 10**7, Scoring())
    folds = block_folds(trials, 2)
    reports = job.run(trials=trials, folds=folds)
    assert np.mean([report["folds"][0]["accuracy"] for report in reports]) < 0.68
    leaky = [folds[0]._replace(train=np.arange(60))]
    assert next(job.run(trials=trials, folds=leaky))["folds"][0]["accuracy"] > 0.85


def test_folds_of_any_size_add_up_to_the_score_of_all_trials():
    trials = unequal(30, 10)
    trials = replace(trials, sessions=np.repeat(["a", "b", "c"], [20, 19, 1]))
    folds, scoring = group_folds(trials, "sessions"), Scoring(balanced=True, by_session=False)
    p = np.random.default_rng(0).dirichlet([1, 1], 40)
    records = [scoring.score(trials, f.test, p[f.test].argmax(axis=1), p[f.test]) for f in folds]
    weights = scoring.fold_weights(trials, folds)
    candidate = Candidate(
        0, {}, 0, "complete", folds=[made_up_fold(**r) for r in records], fold_weights=weights
    )
    true, predicted = trials.labels, p.argmax(axis=1)
    assert candidate.score("accuracy") == pytest.approx(np.mean(true == predicted))
    assert candidate.score(BALANCED) == pytest.approx(balanced_accuracy_score(true, predicted))
    expected = log_loss(true, p, sample_weight=1 / np.bincount(true)[true])
    assert candidate.score("loss") == pytest.approx(-expected)


def test_a_fold_of_one_trial_neither_picks_the_winner_nor_prunes():
    def candidate(number, *scores):
        folds = [{"accuracy": score, "loss": 1} for score in scores]
        return Candidate(
            number,
            {},
            number,
            "complete",
            folds=[made_up_fold(**f) for f in folds],
            fold_weights=weights,
        )

    weights = {"accuracy": [1, 120, 120]}
    both = [candidate(0, 1, 0.7, 0.7), candidate(1, 0, 0.8, 0.8)]
    assert made_up_search("accuracy", both).winner.number == 1
    leader, others = [1, 0.7, 0.7], [[1, 0.8, 0.6], [1, 0.6, 0.8]]
    assert racing.verdict([0], leader, others) is not None
    assert racing.verdict([0], leader, others, weights=weights["accuracy"]) is None


def chosen(trials, named=None, begun=None):
    plan, notes = SearchPlan("A", "A", 100, trials, block_folds(trials, 2)), []
    facts = objective.choose(named, [plan], begun or {}, notes.append)["A"]
    return (facts.objective, facts.metric, facts.balanced), facts, " ".join(notes)


@pytest.mark.parametrize(
    ("sizes", "named", "expected", "said"),
    [
        ((20, 20), None, ("accuracy", "accuracy", False), ""),
        ((20, 20), BALANCED, (BALANCED, BALANCED, False), ""),
        ((20, 20), "kappa", ("kappa", "accuracy", False), ""),
        ((35, 5), None, (BALANCED, BALANCED, True), "the objective is balanced accuracy"),
        ((35, 5), "loss", ("loss", BALANCED, True), "each class the same weight."),
        ((35, 5), "accuracy", ("accuracy", "accuracy", False), "may ignore the smaller"),
    ],
)
def test_the_objective_follows_the_classes_unless_it_is_named(sizes, named, expected, said):
    found, facts, notes = chosen(unequal(*sizes), named)
    assert found == expected and said in notes and bool(said) == bool(notes)
    assert facts.objective_chosen == (named is None and expected[0] == BALANCED)


def test_a_run_that_began_without_weights_gets_none():
    # A released search, one added beside it, and one whose study had named accuracy.
    for name, can_balance in (("A", False), ("B", False), ("A", True)):
        begun = {name: made_up_search("accuracy", name=name, can_balance=can_balance)}
        found, _, notes = chosen(unequal(35, 5), begun=begun)
        assert found == ("accuracy", "accuracy", False) and "continues so" in notes


def test_a_fraction_of_equal_classes_is_equal_unless_far_from_it(tmp_path):
    def objective_with(first_ten):
        labels = np.r_[first_ten, 1 - np.array(first_ten), np.arange(20) % 2]
        write_session(tmp_path / "A-t1.mat", replace(planted(seed=1), labels=labels))
        study = load_study(write_study(tmp_path, search={"fractions": [13], "folds": 2}))
        plans = [split.plan for split in pipeline.load(study, []).splits]
        return objective.choose(None, plans, {}, print)["A13"].objective

    assert objective_with([0, 1] * 4 + [0, 0]) == "accuracy"
    assert objective_with([0, 0, 0, 0, 1] * 2) == BALANCED


@pytest.mark.parametrize("sampler", ["optuna", "hyperopt", "random"])
def test_each_candidate_says_how_it_was_drawn(sampler):
    settings = {"space": SPACE, "sampler": sampler}
    search = load_study({"data": {"subjects": {"A": "a"}}, "search": settings}).search
    proposer, history = Proposer(search, "A", Shape.of(planted())), []
    for draw in range(11):
        values, origin = proposer.propose(history, [{"learning_rate": 0.002}])
        folds = [{"accuracy": draw / 20}]
        history.append(
            Candidate(
                draw,
                values,
                draw,
                "complete",
                folds=[made_up_fold(**f) for f in folds],
                origin=origin,
            )
        )
    last = "random" if sampler == "random" else "tpe"
    assert [c.origin for c in history] == ["defaults", "warm_start", *["random"] * 8, last]


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"protocol": "pooled"}, "The `fractions` of A are not used"),
        ({"protocol": "unseen_subject", "search": {"folds": "sessions"}}, "gives 2 folds"),
        ({"search": {"warm_start": True}}, "nothing to start from"),
        ({"search": {"sampler": "hyperopt"}}, "search.sampler is not used"),
        ({"adapt": "scale", "preprocess": {"scale": "session"}}, "changes nothing"),
        ({}, None),
    ],
)
def test_a_setting_without_effect_is_noted(tmp_path, settings, said):
    path = write_study(tmp_path, "ABC", **settings)
    path.write_text(path.read_text().replace("A-h.mat", "A-h.mat\n      fractions: 50"))
    notes = [n for n in pipeline.load(load_study(path), []).notes if "fractions" in n or said]
    assert any(said in note for note in notes) if said else not notes
