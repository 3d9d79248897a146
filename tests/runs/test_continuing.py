"""A run that is cut short, extended, changed or moved."""

import json
import shutil

import pandas as pd
import pytest

import hpo
from hpo.runs.folder import RunFolder
from hpo.runs.tables import to_csv
from tests.support import SPACE, planted, records, run_here, write_session, write_study

SEARCH = {"candidates": 5}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    run_here(write_study(folder, effect=0.6, search=SEARCH), folder / "out")
    return folder


@pytest.fixture
def lab(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "lab")


def tables(out):
    run = hpo.load_run(out)
    return [run.candidates.drop(columns="seconds"), run.validation, run.predictions]


@pytest.mark.parametrize("share", [0.08, 0.2, 0.33, 0.7, 0.999])
@pytest.mark.slow
def test_a_journal_cut_anywhere_continues_to_the_same_tables(finished, lab, share):
    journal = lab / "out" / "journal.jsonl"
    journal.write_bytes(journal.read_bytes()[: int(share * journal.stat().st_size)])
    assert RunFolder(lab / "out").state == "stopped"
    assert run_here(lab / "study.yaml", lab / "out").state == "finished"
    for ours, theirs in zip(tables(lab / "out"), tables(finished / "out"), strict=True):
        pd.testing.assert_frame_equal(ours, theirs)


def test_a_finished_run_trains_nothing_more(lab):
    before = [records(lab / "out", kind) for kind in ("fold", "repeat", "result")]
    run_here(lab / "study.yaml", lab / "out")
    assert [records(lab / "out", kind) for kind in ("fold", "repeat", "result")] == before


@pytest.mark.slow
def test_more_of_everything_extends_a_run(lab):
    before = (lab / "out" / "journal.jsonl").read_bytes()
    more = {"candidates": 6, "fractions": [50, 100]}
    run = run_here(write_study(lab, "AB", search=more, validation={"repeats": 3}), lab / "out")
    assert (lab / "out" / "journal.jsonl").read_bytes().startswith(before)
    assert run.table("candidates").groupby("search").size().tolist() == [6] * 4
    assert run.table("validation").repeats.tolist() == [3] * 4


@pytest.mark.slow
def test_a_winner_that_changed_is_validated_again_and_the_old_model_kept(tmp_path):
    poor_first = SPACE | {"parameters": SPACE["parameters"] | {"learning_rate": [1e-6, 0.03]}}
    out = tmp_path / "out"
    first = run_here(write_study(tmp_path, search={"space": poor_first, "candidates": 1}), out)
    old_model = first.model_path("A100").read_bytes()
    study = write_study(tmp_path, search={"space": poor_first, "candidates": 4})
    assert run_here(study, out, ["search"]).table("validation").empty
    second = run_here(out, out, ["validate"])
    assert second.table("validation").accuracy[0] > first.table("validation").accuracy[0]
    assert (out / "models" / "earlier" / "A100.1.keras").read_bytes() == old_model


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"search": SEARCH | {"folds": 5}}, "search.folds was 4 and is now 5"),
        ({"search": SEARCH | {"fixed": {"n_steps": 9}}}, "search.fixed.n_steps"),
        ({"search": SEARCH | {"fractions": [50]}}, "A100 is no longer in the study"),
        ({"preprocess": {"reference": "average"}}, "preprocess.reference"),
        ({"session": "A-t2.mat"}, "A-t2.mat has changed"),
        ({"session": "A-h.mat"}, "A-h.mat has changed"),
        ({"session": "A-t3.mat"}, "A100's n_trials was 80 and is now 120"),
    ],
)
def test_what_would_mix_unlike_results_is_refused(lab, change, expected):
    before = {path: path.read_bytes() for path in (lab / "out").glob("[a-z]*.*")}
    settings = dict(change)
    if "session" in settings:
        write_session(lab / settings.pop("session"), planted(seed=5))
    with pytest.raises(hpo.InputError, match=expected):
        run_here(write_study(lab, **settings), lab / "out")
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.slow
def test_a_study_that_could_not_run_may_be_mended_in_place(tmp_path):
    with pytest.raises(hpo.InputError):
        run_here(write_study(tmp_path, search={"fixed": {"window_size": 500}}), tmp_path / "out")
    assert RunFolder(tmp_path / "out").state == "failed"
    assert (
        len(run_here(write_study(tmp_path), tmp_path / "out", ["search"]).table("candidates")) == 4
    )


@pytest.mark.slow
def test_a_run_continues_after_moving_alone_or_with_its_recordings(tmp_path):
    run_here(write_study(tmp_path / "lab"), tmp_path / "lab" / "out", ["search"])
    alone = shutil.copytree(tmp_path / "lab" / "out", tmp_path / "alone")
    assert run_here(alone, None).state == "finished"
    moved = (tmp_path / "lab").rename(tmp_path / "moved")
    assert run_here(moved / "out", None).state == "finished"


def test_someone_elses_files_are_not_overwritten(lab):
    (lab / "other").mkdir()
    (lab / "other" / "report.html").write_text("mine")
    with pytest.raises(hpo.InputError, match="would overwrite"):
        run_here(lab / "study.yaml", lab / "other")


def test_a_newer_format_or_a_damaged_journal_is_refused(lab):
    journal, manifest = lab / "out" / "journal.jsonl", lab / "out" / "manifest.json"
    journal.write_bytes(journal.read_bytes().replace(b'"kind":"fold"', b"\0\0", 1))
    with pytest.raises(hpo.InputError, match=r"line \d+ is damaged"):
        hpo.load_run(lab / "out")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 99}))
    with pytest.raises(hpo.InputError, match=r"format version 99.*Upgrade"):
        hpo.load_run(lab / "out")


def test_a_name_never_becomes_a_formula():
    table = pd.DataFrame({"=name": ["=1+1", "@a", "b"], "kappa": [-0.5, 0.0, 1.0]})
    assert to_csv(table) == "'=name,kappa\n'=1+1,-0.5\n'@a,0\nb,1\n"
