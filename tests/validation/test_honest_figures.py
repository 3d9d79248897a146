"""Designs in which noise, a drift or a person could pass for the class."""

from dataclasses import replace

import numpy as np
import pytest

from hpo import InputError, pipeline
from hpo.data.trials.folds import block_folds, can_be_trusted, training_folds
from hpo.decoder.fitting import cross_validate, out_of_fold
from hpo.metrics import GroupedLabels, columns
from hpo.metrics.scores import wolpaw_bits
from hpo.models.interface import TrainingSet
from hpo.report.analysis.methods import methods
from hpo.search import objective, plan
from hpo.study import load_study
from hpo.study.catalogue import untuned
from hpo.study.space import Space
from tests.support import Notes, planted, run_here, unequal, write_session, write_study

BALANCED = "balanced_accuracy"
ONE = {"space": "band_power", "candidates": 1}


def listing(folder, train, holdout, **sections):
    """A study of one subject with a file for each of these sets of trials."""
    folder.mkdir(exist_ok=True)
    for side, files in (("t", train), ("h", holdout)):
        for number, trials in enumerate(files):
            write_session(folder / f"{side}{number:02}.mat", trials)
    subjects = {"A": {"train": "t*.mat", "holdout": "h*.mat"}}
    data = {"root": folder, "subjects": subjects, "classes": [1, 2], "sfreq": 50}
    return {"data": data, "search": ONE, "validation": {"baselines": []}} | sections


def louder(trials, gain):
    return replace(trials, signals=trials.signals * np.float32([[gain], [1], [1]]))


def in_blocks(n_blocks, size=20, seed=3):
    """Noise, whose first channel's gain wanders."""
    trials = planted(n_blocks * size, effect=0)
    gains = np.exp(0.6 * np.random.default_rng(seed).normal(size=n_blocks)).repeat(size)
    trials.signals[:, 0] *= gains[:, None].astype(np.float32)
    return replace(trials, labels=np.arange(len(trials)) // size % 2)


@pytest.mark.slow
def test_recognising_the_session_earns_nothing(tmp_path):
    def sessions(seed):
        return [
            louder(unequal(80, 20, effect=0, seed=seed), 2),
            unequal(20, 80, effect=0, seed=seed + 1),
        ]

    search = ONE | {"objective": BALANCED}
    run = run_here(listing(tmp_path, sessions(0), sessions(2), search=search), tmp_path / "out")
    row = run.table("validation").iloc[0]
    assert row.accuracy > 0.7 and row.n_sessions == 2 and row.verdict == "not shown"
    for column in ("score", "balanced_accuracy", "roc_auc", "cv_score"):
        assert row[column] == pytest.approx(0.5, abs=0.07)
    assert abs(row.kappa) < 0.1 and row.itr < 0.5


def test_a_file_of_one_class_is_a_block_of_its_session():
    true, files = np.repeat([0, 0, 0, 0, 1, 1, 1, 1], 10), np.arange(80) // 10
    grouped = GroupedLabels.of(true, sessions=files, files=files)
    assert (grouped.n_sessions, grouped.n_units) == (1, 8)
    assert columns.verdict(grouped, true[None], "accuracy")["verdict"] == "above chance"
    beside = np.r_[np.arange(40) % 2, np.zeros(10, int)]
    grouped = GroupedLabels.of(beside, sessions=np.arange(50) // 40, files=np.arange(50) // 40)
    assert (grouped.n_sessions, grouped.n_units) == (1, 41)


def test_pooled_subjects_get_no_credit_in_any_column():
    rng = np.random.default_rng(0)
    true = np.r_[rng.permutation(100) < 20, rng.permutation(100) < 80].astype(int)
    grouped, predicted = GroupedLabels.of(true, np.repeat(["a", "b"], 100)), np.repeat([0, 1], 100)
    row = columns.held_out(grouped, predicted[None], BALANCED)
    row |= columns.of_probabilities(grouped, np.eye(2)[predicted][None])
    assert [row[key] for key in (BALANCED, "kappa", "roc_auc")] == pytest.approx([0.5, 0, 0.5])


@pytest.mark.slow
def test_folds_keep_blocks_whole_so_that_a_drift_scores_no_more_than_chance():
    trials = in_blocks(6, 30)

    def accuracy(cut):
        def one(trials):
            results = cross_validate(untuned("band_power"), TrainingSet(trials), cut(trials, 10))
            return np.mean(out_of_fold(results).winners == trials.labels)

        return np.mean([one(in_blocks(6, 30, seed)) for seed in range(12)])

    folds = training_folds(trials, 10)
    assert len(folds) == 3 and sorted(np.concatenate([f.test for f in folds])) == list(range(180))
    assert all(not set(fold.test // 30) & set(fold.train // 30) for fold in folds)
    assert can_be_trusted(trials, folds) and not can_be_trusted(trials, block_folds(trials, 10))
    assert accuracy(block_folds) > 0.58 and accuracy(training_folds) < 0.53


def test_folds_keep_each_persons_file_whole(tmp_path):
    people = [
        replace(louder(planted(6, effect=0, seed=n), 1 + n), labels=np.full(6, n % 2))
        for n in range(12)
    ]
    loaded = pipeline.load(load_study(listing(tmp_path, people[:10], people[10:])), [])
    found = loaded.splits[0].plan
    assert len(found.folds) == 5 and "cannot be trusted" not in " ".join(loaded.warnings)
    assert "fewer than 10 folds for A100" in " ".join(loaded.notes)
    assert all(not set(found.trials.files[t]) & set(found.trials.files[e]) for t, e in found.folds)


@pytest.mark.parametrize("n_blocks", [2, 4])
def test_too_few_blocks_are_said_to_make_cross_validation_untrustworthy(n_blocks, tmp_path):
    loaded = pipeline.load(
        load_study(listing(tmp_path, [in_blocks(n_blocks)], [planted(seed=1)])), []
    )
    assert "Cross-validation cannot be trusted for A100" in loaded.warnings[0]


@pytest.mark.slow
def test_a_search_that_has_begun_keeps_its_folds(tmp_path, monkeypatch):
    study = listing(tmp_path, [in_blocks(6)], [planted(seed=1)])
    choose = objective.choose
    with monkeypatch.context() as as_released:
        as_released.setitem(plan._folds.__kwdefaults__, "cut", block_folds)
        as_released.setattr(
            objective,
            "choose",
            lambda *given: {
                name: replace(facts, whole_blocks=False) for name, facts in choose(*given).items()
            },
        )
        run_here(study, tmp_path / "out")
    journal = tmp_path / "out" / "journal.jsonl"
    journal.write_text(journal.read_text().replace('"knows_origins":true', '"knows_origins":false'))
    study["search"] = ONE | {"candidates": 2}
    assert run_here(study, tmp_path / "out").table("candidates").folds.tolist() == [10, 10]
    assert run_here(study, tmp_path / "new").table("candidates").folds.tolist() == [3, 3]


def test_the_transfer_rate_is_wolpaws_on_balanced_accuracy():
    true = np.random.default_rng(0).permutation(np.repeat([0, 1], [90, 10]))
    predicted = true.copy()
    predicted[np.flatnonzero(true)[:4]] = 0
    row = columns.of_decoder(GroupedLabels.of(true), predicted[None], BALANCED, "ab", 2)
    assert row["itr"] == pytest.approx(30 * wolpaw_bits(0.8, 2))
    rng = np.random.default_rng(1)
    true = rng.permutation(np.r_[np.arange(80) % 40, [0] * 5])
    guessed = np.where(np.arange(85) < 3, true, rng.integers(40, size=85))
    assert (
        columns.of_decoder(GroupedLabels.of(true), guessed[None], BALANCED, range(40), 1)["itr"] < 5
    )


@pytest.mark.slow
def test_the_transfer_rate_counts_the_time_that_the_decoder_needs(tmp_path):
    search = ONE | {"fixed": {"trial_end": 0.8}}
    row = (
        run_here(write_study(tmp_path, search=search), tmp_path / "out").table("validation").iloc[0]
    )
    assert row.itr == pytest.approx(wolpaw_bits(row.balanced_accuracy, 2) * 60 / 0.8)


def test_a_holdout_that_lacks_classes_is_not_below_chance_for_naming_them():
    rng = np.random.default_rng(0)
    true = rng.permutation(600) % 2
    predicted = np.where(rng.random(600) < 0.35, true, rng.integers(2, 4, 600))
    row = columns.verdict(GroupedLabels.of(true), predicted[None], BALANCED)
    assert row["p_chance"] < 0.001 and row["score_high"] < 0.5 and row["verdict"] == "not shown"
    assert (
        columns.verdict(GroupedLabels.of(true), 1 - true[None], BALANCED)["verdict"]
        == "below chance"
    )


def test_one_subject_of_a_pool_cannot_make_the_decoder_beat_the_baseline():
    true, subjects = np.arange(600) % 2, np.arange(600) // 200
    theirs = np.where(np.arange(600) < 100, 1 - true, true)
    row = columns.over_baseline(GroupedLabels.of(true, subjects), true[None], theirs, "accuracy")
    assert row["baseline_difference"] == pytest.approx(1 / 6) and row["p_baseline"] == 1


@pytest.mark.slow
def test_the_note_on_adapt_comes_once_and_the_methods_claim_no_batch_norm(tmp_path):
    notes = Notes()
    study = write_study(tmp_path, "AB", search=ONE, adapt=True)
    run = run_here(study, tmp_path / "out", notes=notes)
    text = methods(run, Space.model_validate(run.study["search"]["space"]), [])
    assert sum("alignment alone" in note for note in notes) == text.count("alignment alone") == 1
    assert "applied Euclidean alignment to" in text and "batch_norm" not in text + " ".join(notes)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"search": {"fractions": [2.5]}}, "search.fractions: should be a whole number; got 2.5."),
        (
            {"data": {"subjects": {"A": "a"}, "channels": [["C3", "C4"]]}},
            "should be a single name",
        ),
        ({"data": {"subjects": {"A": {"train": "a", "holdout": None}}}}, "holdout: has no value"),
    ],
)
def test_a_study_is_refused_for_the_right_reason_alone(given, message):
    with pytest.raises(InputError) as refusal:
        load_study({"data": {"subjects": {"A": "a"}}} | given)
    assert message in str(refusal.value) and "\n" not in str(refusal.value)
