import os
import shutil
import signal
import subprocess

import psutil
import pytest

from hpo.runs import submission
from hpo.service import queue
from tests.service.lab import STUDY, reach, submit, until

pytestmark = pytest.mark.slow


def left_by_a_crash(lab, name):
    """A run in mid-turn, and its command, as a service leaves them when it is killed."""
    folder = queue.Queue(lab.results, []).submit(name, STUDY.encode())
    command = subprocess.Popen([*lab.command, "study.yaml", "--out", folder])
    submission.write_submission(folder, submission.Submission(turn=1, pid=command.pid))
    return command


def test_runs_take_turns_in_order(lab, client):
    for name in ("c", "a", "b"):
        assert submit(client, name).status_code == 201
    lab.started(1)
    runs = {run["name"]: (run["state"], run["position"]) for run in client.get("/api/runs").json()}
    assert runs == {"c": ("running", None), "a": ("queued", 1), "b": ("queued", 2)}

    for name in "abc":
        lab.order(name, "finish")
    reach(client, "b", "finished")
    assert [start["run"] for start in lab.starts()] == ["c", "a", "b"]


def test_the_command_gets_the_study_as_sent_and_no_token(lab, monkeypatch):
    monkeypatch.setenv("HPO_TOKEN", "secret")
    with lab.client() as client:
        submit(client, "--allow-code")
        start = lab.started(1)
    study, *options = start["arguments"]
    folder = lab.results / "--allow-code"
    assert options == ["--out", str(folder), "--data-root", str(lab.data)]
    assert (folder / study).read_text() == STUDY
    assert start["token"] is None


def test_cancel_and_continue(lab, client):
    submit(client, "a"), submit(client, "b")
    first = lab.started(1)
    assert client.post("/api/runs/a/continue").status_code == 409
    assert client.post("/api/runs/b/continue").status_code == 409
    assert client.post("/api/runs/b/cancel").json()["state"] == "stopped"
    assert client.post("/api/runs/a/cancel").json()["state"] in ("stopping", "stopped")
    assert reach(client, "a", "stopped")["message"] == ""
    assert not psutil.pid_exists(first["pid"])
    assert client.post("/api/runs/a/cancel").status_code == 409

    lab.order("a", "finish")
    assert client.post("/api/runs/a/continue").status_code == 200
    reach(client, "a", "finished")
    assert [start["run"] for start in lab.starts()] == ["a", "a"]


def test_a_run_that_ignores_the_request_is_killed(lab, client, monkeypatch):
    monkeypatch.setattr(queue, "STOP_SECONDS", 0.1)
    submit(client, "deaf")
    start = lab.started(1)
    client.post("/api/runs/deaf/cancel")
    reach(client, "deaf", "stopped")
    assert not psutil.pid_exists(start["pid"])


def test_a_failure_shows_the_commands_message_and_the_next_run_starts(lab, client):
    lab.order("a", "day1.npz is damaged.\nRestore it.")
    submit(client, "a"), submit(client, "b")
    assert reach(client, "a", "failed")["message"] == "day1.npz is damaged.\nRestore it."
    assert lab.started(2)["run"] == "b"

    lab.finished_run("a")  # as from the command line
    assert reach(client, "a", "finished")["message"] == ""


def test_a_run_that_someone_else_stops_has_not_failed(lab, client):
    lab.finished_run("a")
    lab.order("a", "interrupt")
    client.post("/api/runs/a/continue")
    assert reach(client, "a", "stopped")["message"] == ""


def test_a_killed_run_is_started_again_but_not_for_ever(lab, client):
    lab.order("a", "die")
    submit(client, "a")
    assert "killed 3 times" in reach(client, "a", "failed")["message"]
    assert len(lab.starts()) == 3


def test_a_command_that_cannot_start_fails_its_run(lab):
    lab.command = [lab.orders / "missing"]
    with lab.client() as client:
        submit(client, "a")
        assert "cannot be started" in reach(client, "a", "failed")["message"]


def test_a_deleted_run_does_not_hold_up_the_queue(lab, client):
    submit(client, "a"), submit(client, "b")
    start = lab.started(1)
    shutil.rmtree(lab.results / "a")
    os.kill(start["pid"], signal.SIGKILL)
    assert lab.started(2)["run"] == "b"
    assert not (lab.results / "a").exists()


def test_a_restart_stops_the_run_and_goes_on_with_it(lab):
    with lab.client() as client:
        submit(client, "z"), submit(client, "a")
        first = lab.started(1)
    assert not psutil.pid_exists(first["pid"])
    with lab.client() as client:
        assert lab.started(2)["run"] == "z"
        assert client.get("/api/runs/a").json()["position"] == 1


def test_a_command_that_outlived_a_crash_is_not_started_twice(lab):
    command = left_by_a_crash(lab, "a")
    with lab.client() as client:
        submit(client, "b")
        lab.order("a", "finish")
        assert command.wait(60) == 0
        lab.started(2)
        assert client.get("/api/runs/a").json()["state"] == "finished"
    assert [start["run"] for start in lab.starts()] == ["a", "b"]


def test_a_command_that_outlived_a_crash_can_be_cancelled(lab):
    command = left_by_a_crash(lab, "a")
    lab.started(1)
    with lab.client() as client:
        client.post("/api/runs/a/cancel")
        assert command.wait(60) == 1
        reach(client, "a", "stopped")


def test_a_command_that_died_in_a_crash_is_started_again(lab):
    command = left_by_a_crash(lab, "a")
    lab.started(1)
    command.kill(), command.wait()
    with lab.client():
        assert lab.started(2)["run"] == "a"


def test_a_process_that_merely_has_the_old_number_is_left_alone(lab):
    folder = queue.Queue(lab.results, []).submit("a", STUDY.encode())
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as other:
        submission.write_submission(folder, submission.Submission(turn=1, pid=other.pid))
        with lab.client():
            lab.started(1)
        assert other.poll() is None


def test_a_run_from_the_command_line_takes_a_turn_and_can_be_cancelled_and_continued(lab, client):
    with lab.writing("mine") as run:
        pass
    command = subprocess.Popen([*lab.command, "study.yaml", "--out", run.path])
    lab.started(1)
    assert client.get("/api/runs/mine").json()["state"] == "running"
    lab.order("a", "finish")
    submit(client, "a")

    assert client.post("/api/runs/mine/continue").status_code == 409
    assert client.get("/api/runs/a").json()["state"] == "queued"
    assert client.post("/api/runs/mine/cancel").status_code == 200
    assert command.wait(60) == 1
    until(lambda: client.post("/api/runs/mine/continue").is_success)
    assert lab.started(3)["arguments"][0] == str(run.path)


def test_a_run_whose_process_is_out_of_reach_is_not_cancelled(lab, client):
    with lab.writing("elsewhere"):
        answer = client.post("/api/runs/elsewhere/cancel")
    assert answer.status_code == 409
    assert "Stop it there" in answer.json()["detail"]
