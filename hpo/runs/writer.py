"""Writing a run folder: the lock, the manifest, the journal and the tables."""

import json
import logging
import platform
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from hashlib import sha256
from importlib import metadata
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from hpo import __version__
from hpo.data.notes import kinds_of
from hpo.errors import InputError
from hpo.runs import files, lock, tables
from hpo.runs.changes import conflicts
from hpo.runs.folder import RunFolder, is_run
from hpo.runs.journal import Journal
from hpo.runs.records import CommandRecord, Record, RestartRecord, Row, SearchFacts, StageRecord
from hpo.study import Study
from hpo.writing import CannotWrite, explained, path_from, replacing

_LIBRARIES = "tensorflow keras ray optuna hyperopt mne pyriemann scikit-learn scipy numpy"


class RunWriter(RunFolder):
    """A run folder that this process holds the lock of. Get one from `open_run`."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._journal = Journal(path / files.JOURNAL)
        self._unwritten: dict[Path, pd.DataFrame] = {}

    def record(self, *records: Record) -> None:
        """Several records take only one wait for the disk."""
        self._journal.append(*records)
        for record in records:
            self.apply(record)

    def enter_stage(self, stage: str, message: str = "") -> None:
        self.record(StageRecord(stage=stage, message=message, time=round(time.time())))

    def write_tables(self) -> None:
        """One that another program holds open, as Excel does, waits for the next call."""
        for table in files.TABLES:
            if table.belongs_to(self.study):
                self._write_table(self.table(table.name), self.path / table.file)

    def _write_table(self, table: pd.DataFrame, path: Path) -> None:
        try:
            tables.write_csv(table, path)
        except CannotWrite:
            self._unwritten[path] = table
            return
        self._unwritten.pop(path, None)
        with suppress(OSError):
            path.with_suffix(files.STAND_IN).unlink()

    def log(self, text: str) -> None:
        with self.log_path.open("a", encoding="utf-8") as log:
            print(text, file=log)

    def store_model(
        self, search: str, suffix: str, content: bytes, *, adapted: bool = False
    ) -> None:
        """Save a decoder. One that it replaces is kept, numbered, in `models/earlier`."""
        old = self.model_path(search, adapted=adapted)
        with replacing(old.with_suffix(suffix)) as scratch:
            scratch.write_bytes(content)
            if old.exists():
                earlier = old.parent / files.EARLIER_MODELS
                earlier.mkdir(exist_ok=True)
                names = (earlier / f"{old.stem}.{number}{old.suffix}" for number in count(1))
                old.rename(next(name for name in names if not name.exists()))

    def close(self) -> None:
        self._journal.close()
        for path, table in self._unwritten.items():
            beside = ""
            with suppress(OSError):
                tables.write_csv(table, stand_in := path.with_suffix(files.STAND_IN))
                beside = f" The current table is {stand_in.name}, beside it."
            logging.getLogger("hpo").warning(
                f"{path} could not be replaced, and may be out of date.{beside} Close it in the "
                "program that has it open, and the same command brings it up to date."
            )


@contextmanager
def open_run(
    path: Path,
    study: Study,
    recordings: dict[str, str],
    notes: list[str],
    *,
    facts: Mapping[str, SearchFacts] | None = None,
    code: Mapping[str, bytes] | None = None,
    warnings: Sequence[str] = (),
    confounds: Sequence[Row] = (),
) -> Iterator[RunWriter]:
    """Start a run in this folder, or continue the one that is there.

    `recordings` holds a digest for each file, and `notes` what loading had to say about them;
    `warnings` are the notes that bear on whether a result can be trusted.
    `facts` describes each search, and `code` is the source of the user's network. A run that has
    results is continued only if all of these agree with it.
    """
    with explained(path, "Give another --out."):
        path.mkdir(parents=True, exist_ok=True)
    held = lock.acquire(path)
    try:
        manifest: dict[str, Any] = {
            "format_version": files.FORMAT_VERSION,
            "study": study.model_dump(mode="json"),
            "objective_named": study.search.objective is not None,
            "root_from_run": path_from(path.resolve(), study.data.root).as_posix(),
            "versions": _versions(),
            "recordings": recordings,
            "code": {name: sha256(text).hexdigest() for name, text in (code or {}).items()},
            "notes": notes,
            "note_kinds": kinds_of(notes),
            "warnings": list(warnings),
            "confounds": list(confounds),
        }
        before = _check_continues(path, manifest, facts)
        # The stored study says which objective is in use, whether or not it was named.
        in_use = [search.objective for search in before.searches.values()] if before else []
        in_use += [planned.objective for planned in (facts or {}).values()]
        objective = study.search.objective or (in_use[0] if in_use else "accuracy")
        manifest["study"]["search"]["objective"] = objective
        if before:
            manifest["first_versions"] = before.commands[0].versions
        with replacing(path / files.MANIFEST) as scratch:
            scratch.write_text(json.dumps(manifest, indent=1), encoding="utf-8")
        with closing(RunWriter(path)) as run:
            if run.searches and not before:
                run.record(RestartRecord())
            run.record(CommandRecord(time=round(time.time()), versions=manifest["versions"]))
            yield run
    finally:
        held.release()


def _check_continues(
    path: Path, manifest: dict[str, Any], facts: Mapping[str, SearchFacts] | None
) -> RunFolder | None:
    """The run in the folder, if it holds results. Raises if this study would not fit them."""
    if not is_run(path):
        _refuse_to_overwrite(path, manifest["study"])
        return None
    run = RunFolder(path)
    if not run.has_results:
        return None
    known = facts or {name: search.facts for name, search in run.searches.items()}
    if reasons := conflicts(run, manifest, known):
        raise InputError(
            f"{path} holds results that this study would not be comparable with:\n  "
            + "\n  ".join(reasons[:5])
            + "\nUndo the change, or give another --out."
        )
    return run


def _refuse_to_overwrite(path: Path, study: Mapping[str, Any]) -> None:
    ours = [files.JOURNAL, files.OUT_OF_FOLD, files.REPORT, files.FIGURES, files.MODELS]
    ours += [table.file for table in files.TABLES if table.belongs_to(study)]
    for name in ours:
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
