"""The run's lock, on file systems with and without locks of their own."""

import errno
import json
import os
import signal
import time
from unittest import mock

import pytest

from hpo.errors import InputError
from hpo.runs import lease, lock

fcntl = pytest.importorskip("fcntl")


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def no_locks(request, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", mock.Mock(side_effect=OSError(request.param, "no locks")))
    monkeypatch.setattr(lease, "SECONDS_BETWEEN_BEATS", 0.05)


def leave_behind(folder, **owner):
    held = lock.acquire(folder)
    left = json.loads((folder / ".lock.lease").read_text()) | owner
    held.release()
    (folder / ".lock.lease").write_text(json.dumps(left))


@pytest.mark.parametrize("seen_from", [lease._machine(), "another node"])
def test_a_live_holder_keeps_others_out(tmp_path, no_locks, monkeypatch, seen_from):
    held = lock.acquire(tmp_path)
    monkeypatch.setattr(lease, "_machine", lambda: seen_from)
    assert lock.is_held(tmp_path)
    with pytest.raises(InputError, match="Another hpo command"):
        lock.acquire(tmp_path)
    held.release()
    assert not lock.is_held(tmp_path)
    lock.acquire(tmp_path).release()


def test_a_dead_holder_on_this_machine_blocks_nothing(tmp_path, no_locks):
    leave_behind(tmp_path, started=0)
    assert not lock.is_held(tmp_path)
    lock.acquire(tmp_path).release()


def test_a_dead_holder_on_another_node_is_waited_out(tmp_path, no_locks, monkeypatch):
    leave_behind(tmp_path, machine="another node")
    assert lock.is_held(tmp_path)
    monkeypatch.setattr(lease, "SECONDS_TO_LAPSE", 0.3)
    lock.acquire(tmp_path).release()


def test_a_holder_that_has_been_taken_over_stops(tmp_path, no_locks, monkeypatch):
    monkeypatch.setattr(os, "kill", kill := mock.Mock())
    held = lock.acquire(tmp_path)
    while not kill.called:
        (tmp_path / "next").write_text('{"token": "another"}')
        (tmp_path / "next").replace(tmp_path / ".lock.lease")
        time.sleep(0.02)
    held.release()
    kill.assert_called_once_with(os.getpid(), signal.SIGINT)
    assert (tmp_path / ".lock.lease").exists()


def test_with_locks_there_is_no_lease(tmp_path):
    held = lock.acquire(tmp_path)
    assert lock.is_held(tmp_path) and os.listdir(tmp_path) == [".lock"]  # noqa: PTH208
    held.release()
    assert not lock.is_held(tmp_path)
