"""Writing a run folder: the lock, the manifest, the journal and the tables."""

import json
import os
import platform
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

from hpo import __version__
from hpo.errors import InputError
from hpo.runs import files, lock, tables
from hpo.runs.folder import RunFolder, is_run
from hpo.runs.journal import Journal
from hpo.study import Study

_LIBRARIES = "tensorflow keras ray optuna hyperopt mne pyriemann scikit-learn scipy numpy"


class RunWriter(RunFolder):
    """A run folder that this process holds the lock of. Get one from `open_run`."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._journal = Journal(path / files.JOURNAL)

    def record(self, kind: str, **fields: Any) -> None:
        record = {"kind": kind, **fields}
        self._journal.append(record)
        self.apply(record)

    def enter_stage(self, stage: str, message: str = "") -> None:
        self.record("stage", stage=stage, message=message, time=round(time.time()))

    def write_tables(self) -> None:
        for name in files.TABLES:
            tables.write_csv(self.table(name), self.path / f"{name}.csv")

    def close(self) -> None:
        self._journal.close()


@contextmanager
def open_run(
    path: Path, study: Study, recordings: dict[str, str], notes: list[str]
) -> Iterator[RunWriter]:
    """Start a run in this folder, or continue the one that is there.

    `recordings` holds a digest for each file, and `notes` what loading had to say about them.
    """
    try:
        path.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot make {path}: {error.strerror}. Give another --out.") from None
    held = lock.acquire(path)
    try:
        manifest = {
            "format_version": files.FORMAT_VERSION,
            "study": study.model_dump(mode="json"),
            "root_from_run": os.path.relpath(study.data.root, path.resolve()),
            "versions": _versions(),
            "recordings": recordings,
            "notes": notes,
        }
        if not is_run(path):
            _refuse_to_overwrite(path)
        with files.replacing(path / files.MANIFEST) as scratch:
            scratch.write_text(json.dumps(manifest, indent=1), encoding="utf-8")
        with closing(RunWriter(path)) as run:
            yield run
    finally:
        held.release()


def _refuse_to_overwrite(path: Path) -> None:
    ours = [files.JOURNAL, files.REPORT, files.FIGURES, files.MODELS]
    for name in ours + [f"{table}.csv" for table in files.TABLES]:
        if (path / name).exists():
            raise InputError(
                f"{path} is not a run, yet holds '{name}', which a run would overwrite. "
                "Give another --out."
            )


def _versions() -> dict[str, str]:
    versions = {"eeg-hpo": __version__, "python": platform.python_version()}
    for name in _LIBRARIES.split():
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:  # such as tensorflow installed as tensorflow-cpu
            continue
    return versions
