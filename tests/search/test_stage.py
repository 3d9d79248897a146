"""Whole searches, with this process as the one worker."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from hpo import InputError, pipeline
from hpo.runs.files import STAGES
from hpo.runs.history import Candidate
from hpo.study import load_study
from tests.support import (
    SPACE,
    Notes,
    made_up_fold,
    made_up_search,
    planted,
    records,
    run_here,
    write_session,
    write_study,
)

pytestmark = pytest.mark.slow


def search(tmp_path, out="out", notes=None, **settings):
    return run_here(write_study(tmp_path, **settings), tmp_path / out, ["search"], notes)


def without_times(run):
    return pd.read_csv(run.path / "candidates.csv").drop(columns="seconds")


def test_the_holdout_changes_nothing_in_a_search(tmp_path):
    settings = {"effect": 0.6, "search": {"candidates": 12}}
    before = search(tmp_path, "before", **settings)
    noise = planted(34, effect=0, seed=99)
    write_session(tmp_path / "A-h.mat", replace(noise, signals=3 * noise.signals))
    pd.testing.assert_frame_equal(
        without_times(before), without_times(search(tmp_path, "after", **settings))
    )


def test_racing_saves_folds_and_only_a_complete_candidate_wins(tmp_path):
    settings = {"candidates": 8, "sampler": "random"}
    raced = search(tmp_path, "raced", effect=0.6, search=settings)
    full = search(tmp_path, "full", effect=0.6, search=settings | {"pruning": False})
    table, best = raced.table("candidates"), raced.table("best_configs").iloc[0]
    assert set(full.table("candidates").folds) == {4}
    pruned = table[table.status == "pruned"]
    assert len(pruned) >= 2 and (pruned.folds < 4).all() and (pruned.score < best.score).all()
    assert table.set_index("number").loc[best.number].folds == 4


@pytest.mark.parametrize(("objective", "winner"), [("accuracy", 1), ("kappa", 0), ("loss", 3)])
def test_the_objective_ranks_and_loss_breaks_ties(objective, winner):
    def candidate(number, status, accuracy, kappa, loss):
        fold = {"accuracy": accuracy, "kappa": kappa, "loss": loss}
        return Candidate(number, {}, number, status, folds=[made_up_fold(**fold)])

    candidates = [
        candidate(0, "complete", 0.8, 0.7, 0.5),
        candidate(1, "complete", 0.8, 0.6, 0.4),
        candidate(2, "pruned", 1.0, 1.0, 0.1),
        candidate(3, "complete", 0.7, 0.4, 0.3),
    ]
    assert made_up_search(objective, candidates).winner.number == winner


def test_impossible_and_oversized_networks_do_not_use_the_budget(tmp_path):
    parameters = SPACE["parameters"] | {"window_size": [500, 30, 5], "filters": [4, 400]}
    space = SPACE | {"parameters": parameters}
    settings = {"space": space, "max_parameters": 1000, "candidates": 5, "sampler": "random"}
    run = search(tmp_path, search=settings)
    table = run.table("candidates")
    assert table.number.tolist() == [0, 1, 2, 3, 4]
    assert set(table.window_size) == {30} and set(table.filters) == {4}
    reasons = " ".join(r["reason"] for r in records(run.path, "end") if r["status"] == "rejected")
    assert all(word in reasons for word in ("longer than the trial", "too short", "max_parameters"))


def test_a_space_in_which_nothing_fits_is_bad_input(tmp_path):
    with pytest.raises(InputError, match=r"No candidate of A100 can run.*longer than the trial"):
        search(tmp_path, search={"fixed": {"window_size": 500}})


def test_after_the_timeout_each_search_still_has_a_winner(tmp_path):
    run = search(tmp_path, search={"timeout": 1e-6, "fractions": [50, 100]})
    assert run.table("candidates").search.tolist() == ["A50", "A100"]


def splits(tmp_path, subjects, **settings):
    study = load_study(write_study(tmp_path, subjects, **settings))
    return {split.plan.name: split for split in pipeline.load(study, []).splits}


def test_a_fraction_is_the_earliest_trials(tmp_path):
    found = splits(tmp_path, ["S01"], search={"fractions": [100, 25]})
    assert list(found) == ["S01-25", "S01-100"]
    quarter = found["S01-25"].plan.trials
    assert set(quarter.files) == {"S01-t1.mat"} and quarter.numbers.tolist() == list(range(20))


def test_protocols_keep_the_tested_trials_out(tmp_path):
    unseen = splits(tmp_path, "ABC", protocol="unseen_subject")["B100"]
    trials = unseen.plan.trials
    assert set(trials.subjects) == {"A", "C"} and set(unseen.holdout.files) == {"B-h.mat"}
    assert sorted(sorted(set(trials.subjects[f.test])) for f in unseen.plan.folds) == [["A"], ["C"]]
    (pooled,) = splits(tmp_path, "ABC", protocol="pooled").values()
    assert (len(pooled.plan.trials), len(pooled.holdout)) == (240, 120)
    others = splits(tmp_path, "ABC", transfer=True)["A100"].plan.others
    assert [set(each.files) for each in others] == [{f"{s}-t1.mat", f"{s}-t2.mat"} for s in "BC"]


def test_transfer_helps_a_fit_too_short_to_learn_alone(tmp_path):
    brief = {"candidates": 1, "fractions": [25], "fixed": {"n_steps": 25, "learning_rate": 0.01}}
    losses = [
        search(tmp_path, f"out{transfer}", subjects="AB", transfer=transfer, search=brief)
        .table("candidates")
        .cv_loss.mean()
        for transfer in (False, True)
    ]
    assert losses[1] < 0.8 * losses[0]


WEAK_DEFAULT = SPACE | {
    "parameters": SPACE["parameters"] | {"learning_rate": {"range": [1e-4, 1e-1], "log": True}}
}


def test_a_kept_default_is_a_member_and_only_those_that_beat_it_join(tmp_path):
    settings = {"space": WEAK_DEFAULT, "candidates": 6, "sampler": "random"}
    kept = {"ensemble": 2, "keep_default": True, "repeats": 1, "baselines": []}
    study = write_study(tmp_path, search=settings, validation=kept)
    run = run_here(study, tmp_path / "out", STAGES)
    weak = run.searches["A100"]
    assert weak.ranking[-1].number == 0 and len(weak.ranking) > 2
    assert weak.result.members == [weak.winner.number, 0]
    assert "were the default candidate and" in run.report_path.read_text(encoding="utf-8")

    rates = {"learning_rate": {"choice": [1e-2, 1e-7, 1e-8, 1e-9], "default": 1e-2}}
    settings["space"] = SPACE | {"parameters": SPACE["parameters"] | rates | {"step_size": 0.5}}
    strong = search(tmp_path, "strong", search=settings, validation=kept | {"ensemble": 9})
    assert strong.table("members").number.tolist() == [0]
    assert "pruned" in set(strong.table("candidates").status)  # though places were free


@pytest.mark.parametrize(
    ("space", "ensemble", "message"), [("auto", 3, "weighs"), ("deep_convnet", 1, "no place")]
)
def test_a_default_that_cannot_be_kept_is_refused(space, ensemble, message):
    study = {"data": {"subjects": {"A": "unread"}}, "search": {"space": space}}
    with pytest.raises(InputError, match=message):
        load_study(study | {"validation": {"ensemble": ensemble, "keep_default": True}})


def test_a_search_starts_from_the_smaller_fractions_winner(tmp_path):
    settings = {"space": WEAK_DEFAULT, "fractions": [50, 100], "warm_start": True}
    searches = search(tmp_path, search=settings).searches
    assert searches["A50"].winner.number > 0
    assert searches["A100"].candidates[1].values == searches["A50"].winner.values


def test_no_warm_start_from_a_search_that_saw_what_this_one_may_not(tmp_path):
    donor = search(tmp_path, "donor", search={"space": WEAK_DEFAULT, "fractions": [75]})
    settings = {"space": WEAK_DEFAULT, "candidates": 2, "warm_start": "donor"}
    notes = Notes()
    run = search(tmp_path, notes=notes, search=settings | {"fractions": [60, 100]})
    assert run.searches["A100"].candidates[1].values == donor.searches["A75"].winner.values
    assert run.searches["A60"].facts.warm_starts == []
    assert any(note.startswith("A60 starts afresh") for note in notes)

    # The donor's training session, under another name, is now the holdout.
    first, held = tmp_path / "A-t1.mat", tmp_path / "A-h.mat"
    contents = first.read_bytes(), held.read_bytes()
    held.write_bytes(contents[0])
    first.write_bytes(contents[1])
    assert search(tmp_path, "swapped", search=settings).searches["A100"].facts.warm_starts == []


def test_trials_that_are_each_a_file_go_through_every_stage(tmp_path):
    for seed, day in enumerate(("day1", "day2")):
        trials = planted(seed=seed)
        for index, (signal, label) in enumerate(zip(trials.signals, trials.labels, strict=True)):
            (tmp_path / day / "lr"[label]).mkdir(parents=True, exist_ok=True)
            np.save(tmp_path / day / "lr"[label] / f"{index}.npy", signal)
    study = {
        "data": {"root": tmp_path, "subjects": {"A": ["day1", "day2"]}, "sfreq": 50},
        "preprocess": {"band": [5, None], "baseline": [0, 0.2], "notch": 20, "reject": 900},
        "search": {"space": SPACE, "candidates": 1, "folds": 2},
        "validation": {"repeats": 1, "baselines": []},
        "protocol": "pooled",
    }
    run = run_here(study, tmp_path / "out", STAGES)
    assert run.table("validation").accuracy[0] > 0.8
    report = run.report_path.read_text(encoding="utf-8")
    for said in ("of 1 subject", "high-pass filtered at 5 Hz", "removed 20 Hz", "over 900 µV"):
        assert said in report


def test_unlike_subjects_are_not_trained_together(tmp_path):
    for seed, session in enumerate(("t1", "t2", "h")):
        write_session(tmp_path / f"B-{session}.mat", planted(seed=seed, n_times=70))
    with pytest.raises(InputError, match=r"A has 1.2 s .*; B has 1.4 s"):
        splits(tmp_path, "AB", transfer=True)
