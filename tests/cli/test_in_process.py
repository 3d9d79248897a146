"""`--workers 0`: the same run, without Ray."""

import os
import signal
import subprocess
import sys

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from tests.support import finish, hpo, launch, records, run_here, wait_for, write_study

pytestmark = pytest.mark.slow

MODEL = """
from sklearn.dummy import DummyClassifier
from threadpoolctl import threadpool_info

def build(behaviour):
    if behaviour == "raises":
        raise KeyError("no such step")
    if behaviour == "stops":
        breakpoint()
    print("BLAS", {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"})
    return DummyClassifier()
"""


def own_study(folder, *behaviours):
    space = {"model": "beside:build", "parameters": {"behaviour": list(behaviours)}}
    study = write_study(folder, search={"space": space, "candidates": len(behaviours)})
    (folder / "beside.py").write_text(MODEL)
    return study


def test_a_job_that_raises_fails_and_the_process_is_left_as_it_was(tmp_path, capsys):
    def state():
        threads = {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}
        return threads, dict(os.environ), list(sys.path), sys.stderr, "beside" in sys.modules

    study = own_study(tmp_path, "raises", "fine")
    run_here(study, tmp_path / "first", ["search"])  # libraries set variables when first imported
    with threadpool_limits(2):
        before = state()
        run = run_here(study, tmp_path / "out", ["search"])
        assert state() == before
    table = run.table("candidates").set_index("behaviour")
    assert table.status.to_dict() == {"raises": "failed", "fine": "complete"}
    assert table.reason["raises"] == "KeyError: 'no such step'"
    assert str(tmp_path / "beside.py") in run.log_path.read_text()
    assert set(capsys.readouterr().out.splitlines()) == {"BLAS {1}"}


def test_a_debugger_reaches_the_model_and_quitting_it_stops_the_run(tmp_path):
    study = own_study(tmp_path / "lab", "stops")
    command = [sys.executable, "-m", "hpo", "search", study, "--allow-code", "--workers", "0"]
    typed = "p behaviour.upper()\nimport sys\np 'ray' in sys.modules\nquit\ny\n"
    result = subprocess.run(command, cwd=tmp_path, input=typed, capture_output=True, text=True)
    assert str(tmp_path / "lab" / "beside.py") in result.stdout
    assert "(Pdb) 'STOPS'" in result.stdout and "(Pdb) False" in result.stdout
    assert result.returncode == 1 and "same command to continue" in result.stderr
    assert not records(tmp_path / "results" / "study", "end")


def test_ctrl_c_stops_the_run_with_its_tables_written(tmp_path):
    write_study(tmp_path, search={"space": "tangent_space", "candidates": 999})
    process = launch("search", "study.yaml", "--out", "out", "--workers", 0, cwd=tmp_path)
    wait_for(lambda: records(tmp_path / "out", "fold"), process)
    process.send_signal(signal.SIGINT)
    result = finish(process)
    assert result.returncode == 1 and "same command to continue" in result.stderr
    assert (tmp_path / "out" / "candidates.csv").exists()


def test_the_doctor_checks_this_process(tmp_path):
    result = hpo("doctor", "--workers", 0, cwd=tmp_path)
    assert result.returncode == 0 and "a short fit works" in result.stdout, result.stderr
