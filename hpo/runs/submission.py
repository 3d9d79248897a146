"""What the service keeps in a run folder, and what it needs to know of the folder's other files."""

import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path

from hpo.runs import files
from hpo.runs.folder import is_run, read_manifest
from hpo.writing import replacing

_FOLDER = "submission"
_STATE = "state.json"
_OUTPUT = "output.log"


@dataclass(frozen=True)
class Submission:
    turn: float | None = None  # when it joined the queue; None once it has left
    pid: int | None = None  # of the `hpo run` that was last started for it
    deaths: int = 0  # how often that command was killed during this turn
    error: str = ""
    journal_size: int = 0  # when the error came: a journal that has grown since has outlived it


def is_submitted(folder: Path) -> bool:
    return (folder / _FOLDER / _STATE).is_file()


def read_submission(folder: Path) -> Submission:
    """An empty one for a run that the service has never had."""
    try:
        return Submission(**json.loads((folder / _FOLDER / _STATE).read_bytes()))
    except (OSError, ValueError, TypeError):
        return Submission()


def write_submission(folder: Path, submission: Submission) -> None:
    (folder / _FOLDER).mkdir(exist_ok=True)  # fails, rather than bring back a deleted run
    with replacing(folder / _FOLDER / _STATE) as scratch:
        scratch.write_text(json.dumps(asdict(submission)), encoding="utf-8")


def keep_study(folder: Path, name: str, raw: bytes) -> None:
    """Store a study as it was sent. Without a `name:` it takes its file's."""
    with replacing(folder / _FOLDER / f"{name}.yaml") as scratch:
        scratch.write_bytes(raw)


def study_argument(folder: Path) -> Path:
    """What `hpo run` takes to start or continue this run."""
    return folder if is_run(folder) else next((folder / _FOLDER).glob("*.yaml"), folder)


def output_path(folder: Path) -> Path:
    """Where the output of the service's `hpo run` goes."""
    return folder / _FOLDER / _OUTPUT


def lock_path(folder: Path) -> Path:
    return folder / files.LOCK


def has_report(folder: Path) -> bool:
    return (folder / files.REPORT).is_file()


def journal_size(folder: Path) -> int:
    stat = _stat(folder / files.JOURNAL)
    return stat.st_size if stat else 0


def revision(folder: Path) -> tuple[int, ...]:
    """Differs whenever a `RunFolder` made now could differ from one made before."""
    stats = filter(None, (_stat(folder / name) for name in (files.MANIFEST, files.JOURNAL)))
    return tuple(number for stat in stats for number in (stat.st_mtime_ns, stat.st_size))


def modified(folder: Path) -> float:
    """When the run last made progress, or was last queued."""
    paths = (folder / files.MANIFEST, folder / files.JOURNAL, folder / _FOLDER / _STATE)
    return max((stat.st_mtime for stat in map(_stat, paths) if stat), default=0)


def table_files(folder: Path) -> dict[str, str]:
    """The file name of each table that this run has, and its name for `RunFolder.table`."""
    study = read_manifest(folder)["study"]
    return {table.file: table.name for table in files.TABLES if table.belongs_to(study)}


def stored_files(folder: Path) -> dict[str, Path]:
    """The report, manifest, figures and models by path. No link is followed."""
    paths = [folder / files.REPORT, folder / files.MANIFEST]
    for part in (files.FIGURES, files.MODELS):
        if not (folder / part).is_symlink():
            for parent, _, names in sorted(os.walk(folder / part)):
                paths += [Path(parent, name) for name in sorted(names) if name[0] != "."]
    return {
        path.relative_to(folder).as_posix(): path
        for path in paths
        if str(path).isprintable() and path.is_file() and not path.is_symlink()
    }


def _stat(path: Path) -> os.stat_result | None:
    try:
        return path.stat()
    except OSError:
        return None
