"""A path that is nearly right is told what is there, and the advice works when it is followed."""

import re

import pytest

import hpo
from hpo import InputError
from hpo.cli.files import check_inputs
from hpo.service.data_root import locate
from hpo.study import load_study
from tests.data.recordings import eeg, write_fif


@pytest.fixture
def folder(tmp_path):
    for name in ("edf01/001/eeg.edf", "edf01/002/eeg.edf", "edf01/002/labels.txt", "notes/a.txt"):
        (tmp_path / "grasp" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "grasp" / name).write_text("x")
    return tmp_path


def refusal(call, *arguments):
    with pytest.raises(InputError) as error:
        call(*arguments)
    return str(error.value)


@pytest.mark.parametrize(
    ("data", "advice"),
    [
        ({"subjects": {"A": "edf01/002/eg.edf"}}, "Did you mean 'edf01/002/eeg.edf'?"),
        ({"subjects": {"A": "EDF01/002/EEG.edf"}}, "Did you mean 'edf01/002/eeg.edf'?"),
        ({"subjects": {"A": "edf01/*/eg.edf"}}, "Did you mean 'edf01/*/eeg.edf'?"),
        ({"subjects": {"A": "ed01/*/*.edf"}}, "Did you mean 'edf01/*/*.edf'?"),
        ({"subjects": {"A": "edf01/002/*.fif"}}, "'edf01/002' holds eeg.edf, labels.txt."),
        ({"pattern": "edf01/{session}/eg.edf"}, "Did you mean 'edf01/{session}/eeg.edf'?"),
        ({"subjects": {"A": "edf01/002/eeg.edf"}, "labels": "lables.txt"}, "mean 'labels.txt'?"),
    ],
)
def test_a_typo_in_a_study_shows_the_folder_where_it_lies(folder, data, advice):
    assert advice in refusal(hpo.load_trials, {"data": data | {"root": folder / "grasp"}})


def test_a_typo_in_any_other_path_is_corrected(folder):
    data = {"root": folder / "Gresp", "subjects": {"A": "a.edf"}}
    assert f"Did you mean '{folder / 'grasp'}'?" in refusal(hpo.load_trials, {"data": data})
    assert "mean 'grasp/edf01/002/eeg.edf'?" in refusal(locate, folder, "grasp/edf01/002/eg.edf")
    assert "002/eeg.edf'?" in refusal(check_inputs, folder / "grasp/edf01/002/eg.edf")
    (folder / "study.yaml").touch()
    assert "study.yaml'?" in refusal(load_study, folder / "study.yml")


def test_no_advice_shows_what_lies_outside_the_data_root(folder):
    (folder / "private").mkdir()
    (folder / "private" / "secret.edf").touch()
    (folder / "grasp" / "link").symlink_to(folder / "private")
    for name in ("lnk/secrt.edf", "*/secrt.edf", "../privat/../grasp/x"):
        message = refusal(locate, folder / "grasp", name)
        assert "secret" not in message and "private" not in message


@pytest.mark.parametrize("inside", ["", "day/run/"])
def test_the_glob_that_a_folder_is_told_to_be_is_accepted(tmp_path, inside):
    (tmp_path / "lab/anna" / inside).mkdir(parents=True)
    (tmp_path / "lab/anna/notes.txt").write_text("She was tired.")
    for seed in (0, 1):
        write_fif(tmp_path / f"lab/anna/{inside}{seed}_raw.fif", eeg(seed))
    data = {"root": tmp_path, "classes": {"left": 1, "right": 2}, "trial": [0, 1]}
    message = refusal(hpo.load_trials, {"data": data | {"subjects": {"A": "lab/anna"}}})
    glob = re.search(r"glob, as in '(.*?)'", message)[1]
    train, holdout = hpo.load_trials({"data": data | {"subjects": {"A": glob}}})["A"]
    assert len(train) == len(holdout) == 20
