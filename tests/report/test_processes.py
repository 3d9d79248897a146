import os
import time
from contextlib import closing
from functools import partial

import pytest

from hpo.report.figures import processes
from hpo.report.figures.processes import Processes

HERE = os.getpid()


def slow_here(number, parent, marker, dies_elsewhere):
    """From the third call on, the parent waits until another process has taken one."""
    if os.getpid() != parent:
        marker.touch()
        if dies_elsewhere:
            os._exit(1)
    deadline = time.monotonic() + 30
    while number > 1 and not marker.exists() and time.monotonic() < deadline:
        time.sleep(0.01)
    return number, os.getpid()


@pytest.mark.slow
@pytest.mark.parametrize("dies", [False, True])
def test_shared_calls_keep_their_order_even_if_a_process_dies(tmp_path, monkeypatch, dies):
    monkeypatch.setattr(processes, "_SECONDS_WORTH_SHARING", 1e-12)
    calls = [partial(slow_here, number, HERE, tmp_path / "taken", dies) for number in range(6)]
    with closing(Processes(1, "json")) as shared:
        numbers, done_by = zip(*shared.results_of(calls), strict=True)
    assert numbers == tuple(range(6))
    assert (tmp_path / "taken").exists()
    assert len(set(done_by)) == (1 if dies else 2)


def test_quick_calls_start_no_process(monkeypatch):
    monkeypatch.setattr(processes.subprocess, "Popen", None)
    with closing(Processes(3, "json")) as shared:
        assert shared.results_of([os.getpid] * 200) == [HERE] * 200
