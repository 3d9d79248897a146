"""Windows and read-only disks, on stand-ins that fail as their documentation says."""

import errno
import ntpath
import os
from pathlib import Path

import pandas as pd
import pytest

from hpo import writing
from hpo.errors import InputError
from hpo.runs.folder import stored_study
from hpo.runs.tables import write_csv
from hpo.runs.writer import RunWriter
from tests.support import run_here, write_study

pytestmark = pytest.mark.slow

SEARCH = {"space": "tangent_space", "candidates": 1}


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path / "lab", search=SEARCH, validation={"repeats": 1, "baselines": []})


@pytest.fixture
def held_open(monkeypatch):
    """The names of files that cannot be replaced, as if Excel had them open."""
    names, replace = set(), Path.replace

    def unless_open(scratch, target):
        if target.name in names:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(scratch, target)

    monkeypatch.setattr(Path, "replace", unless_open)
    monkeypatch.setattr(writing, "_PAUSES", (0,))
    return names


def test_a_table_that_is_open_does_not_end_the_run(study, tmp_path, held_open, caplog):
    held_open.add("candidates.csv")
    out = tmp_path / "out"
    assert run_here(study, out).state == "finished" and (out / "validation.csv").exists()
    assert len(pd.read_csv(out / "candidates.current.csv")) == 1
    assert "candidates.csv could not be replaced" in caplog.text

    caplog.clear()
    (run := RunWriter(out)).write_tables()
    held_open.clear()
    run.write_tables()
    run.close()
    assert len(pd.read_csv(out / "candidates.csv")) == 1 and not caplog.text
    assert not (out / "candidates.current.csv").exists()


def test_the_run_and_the_recordings_may_be_on_other_drives(study, tmp_path, monkeypatch):
    monkeypatch.setattr(os.path, "relpath", lambda *_: ntpath.relpath(r"D:\eeg", r"C:\study"))
    assert run_here(study, tmp_path / "out").state == "finished"
    assert Path(stored_study(tmp_path / "out")["data"]["root"]).samefile(study.parent)


def test_a_read_only_disk_is_named(study, tmp_path, monkeypatch):
    mkdir, disk = Path.mkdir, tmp_path / "disk"

    def unless_read_only(path, *arguments, **options):
        if path.is_relative_to(disk):
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))
        return mkdir(path, *arguments, **options)

    monkeypatch.setattr(Path, "mkdir", unless_read_only)
    with pytest.raises(InputError, match=r"^Cannot write .*Read-only file system. Give another"):
        run_here(study, disk / "out")
    with pytest.raises(InputError, match=r"^Cannot write .*Read-only file system"):
        write_csv(pd.DataFrame(), disk / "predictions.csv")
