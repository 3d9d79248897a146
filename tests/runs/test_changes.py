"""A run that is continued with other trials, subjects or limits."""

import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io

import hpo
from hpo.runs import identity
from hpo.runs.folder import RunFolder
from hpo.runs.history import SearchHistory
from hpo.runs.records import DrawRecord
from tests.support import (
    SFREQ,
    SPACE,
    Notes,
    made_up_fold,
    planted,
    records,
    run_here,
    write_line,
    write_study,
)

FIXTURE = Path(__file__).parents[1] / "fixtures" / "format-1"
BRIEF = {"space": SPACE, "candidates": 1, "folds": 2}


def variables(folder, train=("x1", "y1"), holdout=("x2", "y2"), name="both.mat", **sections):
    """A study of one file, whose variables all have the same labels but for `other`."""
    if not (folder / name).exists():
        labels = planted().labels + 1
        signals = {f"x{seed}": planted(seed=seed).signals.T for seed in (1, 2, 3)}
        scipy.io.savemat(folder / name, signals | {"y1": labels, "y2": labels, "other": 3 - labels})
    sides = {
        side: {"file": name, "signals": signals, "labels": labels}
        for side, (signals, labels) in {"train": train, "holdout": holdout}.items()
    }
    data = {"root": folder, "subjects": {"A": sides}, "sfreq": SFREQ}
    return {"data": data, "search": BRIEF, "validation": {"repeats": 1, "baselines": []}} | sections


@pytest.fixture(scope="module")
def one_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("variables")
    return run_here(variables(folder), folder / "out")


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"holdout": ("x2", "other")}, "A.holdout.labels was 'y2' and is now 'other'"),
        ({"train": ("x2", "y2"), "holdout": ("x1", "y1")}, "A.train.signals was 'x1'"),
    ],
)
def test_other_variables_of_the_same_file_are_refused(one_file, change, named):
    study = variables(one_file.path.parent, **change)
    with pytest.raises(hpo.InputError, match=named):
        run_here(study, one_file.path)
    # Spelt another way, the file is still known by its trials.
    for entry in study["data"]["subjects"]["A"].values():
        entry["file"] = "bot*.mat"
    side = "signals of A100's training" if "train" in change else "labels of A100's held-out"
    with pytest.raises(hpo.InputError, match=f"the {side} trials have changed"):
        run_here(study, one_file.path)


def test_a_fingerprint_ignores_rounding_and_notices_one_trial():
    trials = planted(2000)

    def changed(signals):
        other = identity.fingerprint(replace(trials, signals=signals.astype(np.float32)))
        return list(identity.changes(identity.fingerprint(trials), other))

    noise = np.random.default_rng(0).normal(1, 1e-5, trials.signals.shape)
    assert changed(trials.signals * noise) == []
    assert changed(trials.signals[[1, 0, *range(2, 2000)]]) == ["signals"]


@pytest.mark.slow
def test_a_holdout_is_known_by_its_content_and_not_by_its_preprocessing(one_file, tmp_path):
    def digest(out, **settings):
        return run_here(variables(tmp_path, **settings), tmp_path / out).holdout_digest("A100")

    shutil.copy(one_file.path.parent / "both.mat", tmp_path / "copy.mat")
    ours = one_file.holdout_digest("A100")
    assert digest("a", name="copy.mat", preprocess={"reference": "average"}) == ours
    assert digest("b", name="copy.mat", holdout=("x3", "y2")) != ours
    other = RunFolder(one_file.path)
    other.manifest["recordings"]["both.mat"] = "the digest of another recording"
    assert other.holdout_digest("A100") != ours


@pytest.mark.slow
def test_subjects_are_added_through_only_but_not_taken_away(tmp_path):
    def run(only):
        study = write_study(tmp_path, "AB", search=BRIEF)
        study.write_text(study.read_text().replace("data:", f"data:\n  only: {only}"))
        return run_here(study, tmp_path / "out", ["search"])

    run("A")
    extended = run("[A, B]")
    assert list(extended.searches) == ["A100", "B100"] and len(extended.commands) == 2
    with pytest.raises(hpo.InputError, match="A100 is no longer in the study"):
        run("B")


@pytest.mark.slow
def test_a_changed_size_limit_takes_effect(tmp_path):
    sizes = {"filters": [40, 2], "learning_rate": 0.03, "step_size": 0.5}
    space = SPACE | {"parameters": SPACE["parameters"] | sizes}

    def run(limit, candidates=2):
        notes, search = Notes(), {"space": space, "max_parameters": limit, "candidates": candidates}
        study = write_study(tmp_path, effect=0.6, search=search | {"folds": 2})
        return run_here(study, tmp_path / "out", ["search"], notes), " ".join(notes)

    assert run(100)[0].table("candidates").filters.tolist() == [2]
    assert "Raise search.candidates to try them" in run(10_000, candidates=1)[1]
    raised, notes = run(10_000)
    assert raised.table("best_configs").filters.tolist() == [40] and "max_param" not in notes
    lowered, notes = run(100)
    assert lowered.table("best_configs").filters.tolist() == [2] and "cannot win (1 of 2)" in notes
    with pytest.raises(hpo.InputError, match="No finished candidate of A100 is within"):
        run(5)


@pytest.mark.slow
def test_a_larger_ensemble_finishes_pruned_candidates(tmp_path):
    def run(ensemble, stages):
        notes, search = Notes(), {"candidates": 8, "sampler": "random"}
        validation = {"ensemble": ensemble, "repeats": 1, "baselines": []}
        study = write_study(tmp_path, effect=0.6, search=search, validation=validation)
        return run_here(study, tmp_path / "out", stages, notes), " ".join(notes)

    n_complete = len(run(1, ["search"])[0].searches["A100"].ranking)
    assert n_complete < 7 and not records(tmp_path / "out", "reopen")
    assert len(run(7, ["search"])[0].searches["A100"].ranking) >= 7
    reopened = records(tmp_path / "out", "reopen")
    run(7, ["search"])
    assert records(tmp_path / "out", "reopen") == reopened
    result, notes = run(9, ["search", "validate"])
    assert result.table("validation").ensemble[0] == 8 and "8 of the 9 members" in notes


def test_format_1_gave_the_limit_and_the_leader_in_words_alone(tmp_path):
    run = RunFolder(shutil.copytree(FIXTURE / "run", tmp_path / "run"))
    reasons = {
        "rejected": "The network has 2,345,678 weights, over search.max_parameters (2,000,000).",
        "pruned": "behind candidate 12 on the same folds",
    }
    for draw, (status, reason) in enumerate(reasons.items(), len(run.searches["A100"].candidates)):
        write_line(run, "draw", search="A100", draw=draw, values={"model": "log_power"})
        write_line(run, "end", search="A100", draw=draw, status=status, reason=reason)
    *_, rejected, pruned = RunFolder(run.path).searches["A100"].candidates
    assert (rejected.n_parameters, pruned.behind) == (2_345_678, 12)


@pytest.mark.slow
def test_a_released_run_keeps_its_first_versions_and_its_plain_mean(tmp_path):
    lab = shutil.copytree(FIXTURE, tmp_path / "lab")
    manifest = lab / "run" / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"python": "', '"python": "old '))
    study = lab / "study.yaml"
    study.write_text(study.read_text().replace("candidates: 4", "candidates: 5"))
    run = run_here(study, lab / "run", ["search"])
    assert [c.versions["python"].startswith("old") for c in run.commands] == [True, False]
    added = run.searches["A100"].finished[-1]
    assert added.mean("loss") == pytest.approx(np.mean([fold.loss for fold in added.folds]))


def test_a_candidates_mean_weighs_the_folds_as_its_search_says():
    facts = {"objective": "loss", "n_folds": 2, "fold_weights": {"loss": [1, 3]}}
    search = SearchHistory("A", "A", 100, SimpleNamespace(**facts))
    search.apply(DrawRecord(search="A", draw=0, values={}, origin="random"))
    for loss in (1.0, 0.2):
        search.apply(made_up_fold(loss=loss))
    assert search.winner.mean("loss") == pytest.approx(0.4)
