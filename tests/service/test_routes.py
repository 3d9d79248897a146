import json
import shutil
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pytest

from hpo import InputError
from hpo.study import load_study
from hpo.study.document import parse_document
from tests.report.simulated import BALANCED, simulate_run
from tests.service.lab import STUDY, add_candidate, submit


def test_the_routes_are_these(client):
    described = client.get("/openapi.json").json()["paths"]
    operations = {f"{m.upper()} {p}": o for p in described for m, o in described[p].items()}
    assert set(operations) == {
        "GET /api/folders",
        *(f"POST /api/studies/{step}" for step in ("draft", "edit", "preview", "estimate")),
        "GET /api/comparison",
        "DELETE /api/runs/{run}",
        "POST /api/runs/{run}/searches/{search}/calibrations",
        "GET /api/runs",
        "POST /api/runs",
        "GET /api/runs/{run}",
        "POST /api/runs/{run}/cancel",
        "POST /api/runs/{run}/continue",
        "GET /api/runs/{run}/files/{path}",
        "POST /api/runs/{run}/searches/{search}/predictions",
        "POST /api/runs/{run}/searches/{search}/predictions/uploads",
    }
    assert all(o["description"] and o["security"] for o in operations.values())
    assert client.get("/docs").status_code == 404


def test_a_bad_study_gets_the_commands_message_and_leaves_nothing(lab, client):
    study = STUDY.replace("candidates", "candidats")
    with pytest.raises(InputError, match=r"study\.yaml, line 4") as refusal:
        load_study(parse_document(study.encode(), "study.yaml"))
    answer = submit(client, "mine", study)
    assert (answer.status_code, answer.json()) == (422, {"detail": str(refusal.value)})
    assert list(lab.results.iterdir()) == []


@pytest.mark.parametrize("study", [b"", b"- a", b"\xff\x00\x01", STUDY.replace("day1", "day9")])
def test_what_is_no_study_is_refused(client, study):
    assert submit(client, study=study).status_code == 422


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("candidates: 4", "model: 'os:getcwd'", "code"),
        ("candidates: 4", "space: {model: 'os:getcwd', parameters: {}}", "code"),
        ("candidates: 4", "space: ../outside/space.yaml", "data root"),
        ("candidates: 4", "warm_start: ../outside", "data root"),
        ("data:", "data:\n  root: ../outside", "data root"),
        ("day1.npz", "../outside/day.npz", "data root"),
        ("day1.npz", "'../outside/*.npz'", "data root"),
        ("day1.npz", "link.npz", "data root"),
        ("day1.npz", "'linked/*.npz'", "data root"),
    ],
)
def test_a_study_cannot_name_code_or_leave_the_data_root(lab, client, old, new, reason):
    outside = lab.data.with_name("outside")
    outside.mkdir()
    (outside / "day.npz").write_bytes((lab.data / "day1.npz").read_bytes())
    (outside / "space.yaml").write_text("parameters: {}")
    (lab.data / "link.npz").symlink_to(outside / "day.npz")
    (lab.data / "linked").symlink_to(outside)
    answer = submit(client, study=STUDY.replace(old, new))
    assert answer.status_code == 422
    assert reason in answer.json()["detail"]


def test_a_name_that_is_taken_gets_a_number(lab, client):
    (lab.results / "pilot").mkdir()
    answers = [submit(client, name, f"name: pilot\n{STUDY}") for name in (None, "pilot", "other")]
    assert [answer.json()["name"] for answer in answers] == ["pilot-2", "pilot-3", "other"]
    assert answers[0].headers["location"] == "/api/runs/pilot-2"


@pytest.mark.parametrize("name", ["", " ", "..", "../x", "a/b", ".token", "a\r\nX: y", "😀" * 60])
def test_a_name_that_cannot_be_a_folder_is_refused(lab, client, name):
    assert submit(client, name).status_code == 422
    in_the_study = f"name: {json.dumps(name, ensure_ascii=False)}\n{STUDY}"
    assert submit(client, study=in_the_study).status_code == 422
    assert list(lab.results.iterdir()) == []


def test_an_odd_name_can_be_used_in_every_route(client):
    name = 'Zoë <b>"50%" #1?'
    location = submit(client, name).headers["location"]
    assert client.get(location).json()["name"] == name
    assert client.post(f"{location}/cancel").status_code == 200


@pytest.mark.parametrize(("objective", "best"), [("accuracy", [0.6, 0.8]), ("loss", [0.4, 0.2])])
def test_progress_follows_complete_candidates_only(lab, client, objective, best):
    lab.finished_run("a", objective=objective)
    run = client.get("/api/runs/a").json()
    (search,) = run["searches"]
    assert (run["state"], run["candidates"], run["budget"]) == ("finished", 4, 4)
    assert [step["candidates"] for step in search["progress"]] == [1, 3]
    assert [step["score"] for step in search["progress"]] == pytest.approx(best)
    assert (search["best_score"], search["accuracy"]) == pytest.approx((best[1], 0.75))


@pytest.mark.slow
def test_progress_and_tables_are_live(lab, client):
    with lab.writing("a") as run:
        for draw in range(2):
            add_candidate(run, draw, "complete", 0.5)
            answer = client.get("/api/runs/a").json()
            assert (answer["state"], answer["candidates"]) == ("running", draw + 1)
            table = client.get("/api/runs/a/files/candidates.csv")
            assert len(table.text.splitlines()) == draw + 2
    assert client.get("/api/runs/a").json()["state"] == "stopped"


def test_an_unreadable_run_is_listed_as_failed(lab, client):
    lab.finished_run("good")
    (lab.finished_run("newer") / "manifest.json").write_text('{"format_version": 99}')
    (lab.finished_run("odd") / "journal.jsonl").write_text("{}\n")
    (lab.results / "no run").mkdir()
    runs = {run["name"]: run for run in client.get("/api/runs").json()}
    states = {name: run["state"] for name, run in runs.items()}
    assert states == {"good": "finished", "newer": "failed", "odd": "failed"}
    assert "Upgrade" in runs["newer"]["message"]


def test_every_listed_file_downloads(lab, client):
    lab.finished_run("a")
    paths = {file["path"] for file in client.get("/api/runs/a").json()["files"]}
    assert paths >= {"validation.csv", "report.html", "figures/progress.png"}
    answers = {path: client.get(f"/api/runs/a/files/{path}") for path in paths}
    assert answers["models/S01-100.keras"].content == b"content"
    for answer in answers.values():
        assert answer.status_code == 200
        assert answer.headers["content-security-policy"].startswith("sandbox allow-scripts")


def test_no_other_file_downloads(lab, client):
    folder, other = lab.finished_run("a"), lab.finished_run("b", lab.data)
    (lab.results / ".token").write_text("secret")
    (lab.results / "b").symlink_to(other)
    (folder / "figures" / "link.png").symlink_to(lab.results / ".token")
    (folder / "figures" / "linked").symlink_to(other)
    (folder / "models").rename(folder / "kept")
    (folder / "models").symlink_to(other / "models")
    for path in [
        "a/files/journal.jsonl",
        "a/files/%2e%2e/.token",
        "a/files/figures/%2e%2e%2f%2e%2e%2f.token",
        f"a/files/{lab.results}/.token",
        "a/files/figures/link.png",
        "a/files/figures/linked/report.html",
        "a/files/models/S01-100.keras",
        "a/files/report.html%00",
        "b/files/report.html",
        "%2e%2e/files/results/.token",
    ]:
        assert client.get(f"/api/runs/{path}").status_code == 404, path


def test_a_files_name_stays_text_in_its_header(lab, client):
    figures, name = lab.finished_run("a") / "figures", 'a"; filename="é.pdf'
    for made in (name, "a\r\nSet-Cookie: b.pdf"):
        (figures / made).write_text("content")
    listed = client.get("/api/runs/a").json()["files"]
    (answer,) = (client.get(file["url"]) for file in listed if file["path"].endswith(".pdf"))
    assert answer.headers["content-disposition"] == f"attachment; filename*=UTF-8''{quote(name)}"


@pytest.mark.parametrize(
    ("search", "body", "status", "reason"),
    [
        ("S02-100", {"trials": [[[1]]]}, 404, "no validated winner"),
        ("S01-100", {}, 422, "body.trials: is missing"),
        ("S01-100", {"trials": [[["x"] * 99]]}, 422, "body.trials.0.0.3"),
        ("S01-100", {"trials": [[[1, 2], [3]]]}, 422, "same length"),
        ("S01-100", {"recording": "day1.npz", "step": 0}, 422, "body.step"),
        ("S01-100", {"recording": "../orders/starts"}, 422, "outside the data root"),
        ("S01-100", {"recording": "header.vhdr"}, 422, "outside the data root"),
        ("S01-100", {"recording": "day9.npz"}, 422, "holds no 'day9.npz'"),
    ],
)
def test_a_bad_request_for_predictions_is_explained(lab, client, search, body, status, reason):
    lab.finished_run("a")
    (lab.data / "header.vhdr").write_text("DataFile=../orders/starts\n")
    answer = client.post(f"/api/runs/a/searches/{search}/predictions", json=body)
    assert answer.status_code == status
    assert reason in answer.json()["detail"]
    assert len(answer.text) < 500


def test_a_trial_that_is_withheld_has_no_probabilities(lab, client):
    fixture = Path(__file__).parents[1] / "fixtures" / "format-3" / "run"
    shutil.copytree(fixture, lab.results / "a")
    trials = np.random.default_rng(0).normal(0, 10, (1, 5, 128)) * np.c_[[1, 1, 1, 0, 0]]
    answer = client.post("/api/runs/a/searches/A100/predictions", json={"trials": trials.tolist()})
    assert answer.json()["predictions"] == [{"predicted": "", "p_left": None, "p_right": None}]
    assert "too many bad channels" in " ".join(answer.json()["notes"])


def test_a_search_gives_its_leading_metric_and_what_must_be_said_of_it(lab, client):
    true = np.arange(80) % 8 // 7
    made_up = {"candidates": 1, "failing": 0, "true": true, "predicted": 0 * true}
    simulate_run(lab.results / "p300", search=BALANCED, **made_up)
    (search,) = client.get("/api/runs/p300").json()["searches"]
    assert (search["accuracy"], search["chance"]) == (0.875, 0.875)
    assert (search["metric"], search["score"]) == ("balanced_accuracy", 0.5)
    assert (search["score_chance"], search["verdict"]) == (0.5, "not shown")
    assert "predicts a single class" in search["caveats"][0]


@pytest.mark.slow
def test_only_a_run_that_is_over_and_holds_no_recordings_is_removed(lab, client):
    submit(client, "waiting")
    assert client.delete("/api/runs/waiting").status_code == 409
    with lab.writing("held"):
        assert client.delete("/api/runs/held").status_code == 409
    simulate_run(lab.results / "demo", candidates=0)
    manifest = json.loads((lab.results / "demo/manifest.json").read_text())
    manifest["study"]["data"]["root"] = str(lab.results / "demo")
    (lab.results / "demo/manifest.json").write_text(json.dumps(manifest))
    assert "holds recordings" in client.delete("/api/runs/demo").json()["detail"]

    (lab.results / "held/linked").symlink_to(lab.data)
    assert client.delete("/api/runs/held").status_code == 204
    assert not (lab.results / "held").exists() and (lab.data / "day1.npz").exists()


@pytest.mark.parametrize(
    ("query", "body", "reason"),
    [
        ("file=../day.npz", b"x", "cannot name an upload"),
        ("file=a/../../day.npz", b"x", "cannot name an upload"),
        ("file=a&file=a/b.npz&size=1", b"xx", "both a file and a folder"),
        ("file=a.fif&file=a.fif&file=a-eve.fif&size=1&size=1", b"xxx", "a-eve.fif belongs to"),
        ("file=a.npz&file=b.npz", b"xx", "a `size`"),
        ("file=a.npz&file=b.npz&size=3", b"xx", "a.npz came with 2 of its 3 bytes"),
        ("file=notes.md", b"x", "None of these files is a recording"),
        ("file=a.vhdr", b"DataFile=../day1.npz", "a.vhdr: a file that it refers to leads outside"),
    ],
)
def test_a_bad_upload_is_explained(lab, client, query, body, reason):
    lab.finished_run("a")
    answer = client.post(f"/api/runs/a/searches/S01-100/calibrations?{query}", content=body)
    assert answer.status_code == 422
    assert reason in answer.json()["detail"]
