"""From a folder to a study, over the API."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from hpo.api import open_study
from hpo.data.trials import Trials
from hpo.drafting.draft import draft_study
from hpo.service import editing, pictures, queue, studies
from hpo.study.document import parse_document
from tests.service.lab import STUDY, submit, write_recording


@pytest.fixture
def linked(lab):
    """A folder with two recordings, and with every way of reaching one outside the data root."""
    folder, outside = lab.data / "lab", lab.data.with_name("outside")
    secret = write_recording(outside / "S02_day1_raw.fif", 0)
    write_recording(folder / "S01_day1_raw.fif", 1)
    (folder / "S01_day2_raw.fif").symlink_to(write_recording(lab.data / "kept_raw.fif", 2))
    (folder / secret.name).symlink_to(secret)
    (folder / "elsewhere").symlink_to(outside)
    (folder / "circle").symlink_to(folder)
    (folder / "S03_day1.vhdr").write_text(f"DataFile={secret}\n")
    write_recording(folder / "S04_day1_raw.fif", 3)
    (outside / "cues.tsv").write_text("onset\tvalue\n1\tsecret\n")
    (folder / "S04_day1_events.tsv").symlink_to(outside / "cues.tsv")
    return folder


def test_browsing_stays_inside_the_data_root(lab, client, linked):
    listing = client.get("/api/folders", params={"path": "lab"}).json()
    assert listing["folders"] == ["lab/circle"]
    assert [name[4:7] for name in listing["recordings"]] == ["S01", "S01", "S03", "S04"]
    for path in ("..", "lab/elsewhere", str(lab.results), "day1.npz", "missing", "\0", "a" * 999):
        assert client.get("/api/folders", params={"path": path}).status_code == 422, path
        assert client.post("/api/studies/draft", json={"folder": path}).status_code == 422, path


@pytest.mark.slow
def test_a_draft_leaves_out_whatever_leads_outside(client, linked):
    answer = client.post("/api/studies/draft", json={"folder": "lab"})
    assert "secret" not in answer.text and "/tmp" not in answer.text
    outside = {line.split(":")[0] for line in answer.json()["left_out"] if "outside the" in line}
    assert outside >= {"elsewhere", "S02_day1_raw.fif", "S03_day1.vhdr", "S04_day1_raw.fif"}
    sessions = client.post("/api/studies/preview", content=answer.json()["study"]).json()[
        "sessions"
    ]
    assert [(session["files"], session["held_out"]) for session in sessions] == [
        (["S01_day1_raw.fif"], False),
        (["S01_day2_raw.fif"], True),
    ]


@pytest.mark.slow
def test_a_draft_is_that_of_the_command(lab, client):
    """With a list of labels that only the draft ties to its recording."""
    (folder := lab.data / "contest").mkdir()
    first, second = (np.load(lab.data / f"day{day}.npz") for day in (1, 2))
    arrays = {"x_train": first["X"], "y_train": first["y"], "x_test": second["X"]}
    np.savez(folder / "set.npz", **arrays)
    np.savetxt(folder / "test_labels.txt", second["y"], "%d")
    source = {"folder": "contest", "sfreq": 100}
    study = client.post("/api/studies/draft", json=source).json()["study"]
    assert "labels: test_labels.txt" in study
    assert draft_study(folder, lab.data / "study.yaml", sfreq=100).text.endswith(study)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("day", "rateless", "Give the sampling rate"),
        ("data:", "data:\n  classes: {left: 0, right: 7}", "right"),
        ("candidates: 4", "folds: 50", "fold"),
        ("candidates: 4", "model: 'os:getcwd'", "never runs"),
        ("candidates: 4", "space: cca", "No candidate of S01-100 can run"),
        ("search:", "preprocess: {resample: 30}\nsearch:", "No candidate of S01-100 can run"),
        ("candidates: 4", "warm_start: day1.npz", "is no run"),
        (STUDY, "- a", "Choosing a folder"),
    ],
)
def test_a_study_that_would_fail_is_refused_without_advising_a_shell(lab, client, old, new, reason):
    for day in (1, 2):
        arrays = np.load(lab.data / f"day{day}.npz")
        np.savez(lab.data / f"rateless{day}.npz", X=arrays["X"], y=arrays["y"])
    detail = submit(client, study=STUDY.replace(old, new)).json()["detail"]
    assert reason in detail
    assert "`hpo " not in detail and "--" not in detail and list(lab.results.iterdir()) == []


@pytest.mark.slow
def test_a_warm_start_names_a_run_of_the_service(lab, client):
    earlier = lab.finished_run("pilot")
    (lab.data / "pilot").mkdir()  # runs are often named after a folder of recordings
    study = STUDY.replace("candidates: 4", "warm_start: pilot")
    assert "Did you mean 'pilot'?" in submit(client, study=study.replace("pilot", "pilt")).text
    assert submit(client, "next", study).status_code == 201

    sent, _, out, *_ = lab.started(1)["arguments"]
    opened = open_study(sent, out, allow_code=False, data_root=lab.data)[0]
    assert opened.search.warm_start == earlier
    stored = opened.model_dump(mode="json")  # from which a stopped run goes on
    continued = open_study(stored, out, allow_code=False, data_root=lab.data)[0]
    assert continued.search.warm_start == earlier


@pytest.mark.slow
def test_the_other_routes_answer_while_studies_are_checked(client, monkeypatch):
    checking, may_end = threading.Event(), threading.Event()
    monkeypatch.setattr(studies, "check", lambda _: (checking.set(), may_end.wait(20)))
    with ThreadPoolExecutor(50) as pool:  # more than the server has threads
        waiting = [pool.submit(submit, client) for _ in range(50)]
        assert checking.wait(20)
        runs = client.get("/api/runs").json()
        may_end.set()
    assert runs == []
    assert {each.result().status_code for each in waiting} == {201}


@pytest.mark.slow
def test_the_estimate_is_the_commands(lab):
    lab.command = queue.HPO_RUN
    with lab.client() as client:
        study = STUDY.replace("candidates: 4", "candidates: 4, space: band_power")
        answer = client.post("/api/studies/estimate", content=study).json()
        too_large = submit(client, study=study.replace("candidates: 4", "max_parameters: 1"))
    assert answer["text"].startswith("Estimated time: about ")
    assert "over search.max_parameters (1)" in too_large.json()["detail"]
    assert list(lab.results.iterdir()) == []


@pytest.mark.parametrize(
    ("before", "changes", "after"),
    [
        (
            "a:\n  # why\n  b: 1  # old\n  c: 2",
            {"a.b": [0, 1.5]},
            "a:\n  # why\n  b: [0, 1.5]\n  c: 2\n",
        ),
        ("a:\n  b:  # FILL IN\n# end\n", {"a.b": 250}, "a:\n  b: 250\n# end\n"),
        ("a:\n    c: 2  # é\n", {"a.b": "90min"}, "a:\n    b: 90min\n    c: 2  # é\n"),
        ("a: {c: 2}  # kept\n", {"a.b": True}, "a: {b: true, c: 2}  # kept\n"),
        ("c: 1  # kept", {"a.b": "1", "d": "x y"}, 'c: 1  # kept\na:\n  b: "1"\nd: "x y"\n'),
        ("a:\n  b: 1\n# kept\nc: 2\n", {"a.b": None, "c": None, "d": None}, "a:\n# kept\n"),
        (
            "a:\n  b:\n    x: 1\n  # kept\n  c: 2\n",
            {"a.b": {"y": 2}},
            "a:\n  b: {y: 2}\n  # kept\n  c: 2\n",
        ),
    ],
)
def test_an_edit_changes_one_key_and_keeps_the_rest(before, changes, after):
    assert editing.edit(before, changes) == after


@pytest.mark.parametrize("before", ["a: &same {b: 1}\nc: *same\n", "a: {b: 1}\n...\n"])
def test_an_edit_of_an_unusual_layout_keeps_its_meaning(before):
    text = editing.edit(before, {"c.b": 2})
    assert parse_document(text.encode(), "study").content == {"a": {"b": 1}, "c": {"b": 2}}


def test_the_picture_finds_where_the_classes_differ():
    signals, labels = np.random.default_rng(0).normal(size=(40, 3, 200)), np.arange(40) % 2
    phases = np.arange(20)[:, None] * np.pi
    signals[labels == 1, 1] += 3 * np.sin(2 * np.pi * 12 * np.arange(200) / 100 + phases)
    signals[labels == 1, 2, 30:50] += 2
    _, mean, spectrum = pictures.charts(Trials.from_arrays(signals, labels, sfreq=100))
    assert (mean.title, spectrum.title) == ("Mean at ch3", "Spectrum (dB) at ch2")
    assert spectrum.x[np.argmax(spectrum.lines[1][1])] == 12
