"""Faults on one machine, with real Ray processes."""

import os
import signal

import pandas as pd
import psutil
import pytest

from tests.support import alive, finish, hpo, launch, records, run_here, wait_for, write_study

pytestmark = pytest.mark.slow


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs Linux' prlimit")
def test_a_run_survives_one_fault_after_another(tmp_path):
    out = tmp_path / "out"
    search = {"space": "tangent_space", "candidates": 80, "sampler": "random", "pruning": False}
    write_study(tmp_path, search=search)
    command = ("search", "study.yaml", "--out", out, "--workers")

    def interrupted(fault, workers=1):
        n_folds = len(records(out, "fold"))
        process = launch(*command, workers, cwd=tmp_path)
        wait_for(lambda: len(records(out, "fold")) >= n_folds + 5, process)
        driver = psutil.Process(process.pid)
        driver.suspend()  # or the search might end first
        family = driver.children(recursive=True)
        fault(driver)
        driver.resume()
        result = finish(process)
        assert len(family) > 3 or not workers
        return result, family

    _, orphans = interrupted(psutil.Process.kill)
    wait_for(lambda: not alive(orphans), timeout=20)
    for signalled in (lambda d: os.killpg(d.pid, signal.SIGINT), psutil.Process.terminate):
        result, family = interrupted(signalled)
        wait_for(lambda family=family: not alive(family), timeout=20)
        assert result.returncode == 1 and "same command to continue" in result.stderr
        assert len(pd.read_csv(out / "candidates.csv")) == len(records(out, "fold")) // 4

    def fill_the_disk(driver):
        limit = (out / "journal.jsonl").stat().st_size + 500
        driver.rlimit(psutil.RLIMIT_FSIZE, (limit, limit))

    result, _ = interrupted(fill_the_disk, workers=0)
    assert result.returncode == 1 and "disk is full" in result.stderr, result.stderr
    assert "Traceback" not in result.stderr and hpo("status", out, cwd=tmp_path).returncode == 0

    journal = out / "journal.jsonl"
    journal.write_bytes(journal.read_bytes()[:-20])
    kept = records(out, "fold")

    assert hpo(*command, 0, cwd=tmp_path).returncode == 0
    table, folds = pd.read_csv(out / "candidates.csv"), records(out, "fold")
    assert table.number.tolist() == list(range(80)) and set(table.status) == {"complete"}
    assert not table.duplicated(["penalty", "focus"]).any()
    assert folds[: len(kept)] == kept and len(folds) == 80 * 4


def test_a_bad_candidate_is_recorded_and_the_search_goes_on(tmp_path, own_model):
    behaviours = ["fine", "raises", "hangs", "too_large", "dies_once"]
    arguments = own_model(
        "classifier", {"behaviour": behaviours}, candidates=5, fold_timeout=10, pruning=False
    )
    result = hpo("run", *arguments, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    table = pd.read_csv(tmp_path / "out" / "candidates.csv").set_index("behaviour")
    assert table.status[["fine", "dies_once"]].tolist() == ["complete"] * 2
    assert table.status[["raises", "hangs", "too_large"]].tolist() == ["failed"] * 3
    assert "no such layer" in table.reason["raises"]
    assert 'raise KeyError("no such layer")' in (tmp_path / "out" / "run.log").read_text()
    assert "fold_timeout" in table.reason["hangs"] and table.reason["too_large"] == "out of memory"
    assert pd.read_csv(tmp_path / "out" / "validation.csv").accuracy[0] > 0.8


def test_a_network_that_diverges_fails_and_the_search_goes_on(tmp_path, own_model):
    study, *_ = own_model("network", {"behaviour": ["diverges", "fine"]}, candidates=2, folds=2)
    table = run_here(study, tmp_path / "out", ["search"]).table("candidates").set_index("behaviour")
    assert table.status.to_dict() == {"diverges": "failed", "fine": "complete"}
    assert "NaN" in table.reason["diverges"]


def test_when_the_first_few_fail_alike_the_error_is_shown(tmp_path, own_model):
    parameters = {"behaviour": "raises", "variant": {"range": [0, 99]}}
    arguments = own_model("classifier", parameters, candidates=50)
    result = hpo("run", *arguments, "--workers", 0, cwd=tmp_path)
    assert result.returncode == 1 and "no such layer" in result.stderr
    assert "Traceback" not in result.stderr
    assert len(pd.read_csv(tmp_path / "out" / "candidates.csv")) == 4


def test_a_worker_that_keeps_growing_is_replaced_and_no_fold_is_lost(tmp_path, own_model):
    parameters = {"behaviour": "leaks", "variant": {"range": [0, 999]}}
    arguments = own_model("network", parameters, candidates=15, folds=2, sampler="random")
    assert hpo("search", *arguments, "--workers", 1, cwd=tmp_path).returncode == 0
    assert len({line.split()[0] for line in (tmp_path / "notebook").read_text().splitlines()}) == 2
    table = pd.read_csv(tmp_path / "out" / "candidates.csv")
    assert len(table) == 15 and "failed" not in set(table.status)
