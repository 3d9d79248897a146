"""Reading a run folder, finished or not."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from hpo.errors import InputError
from hpo.metrics import Metric
from hpo.runs import files, identity, lock, migration, tables
from hpo.runs.history import SearchHistory
from hpo.runs.joined import judged_searches
from hpo.runs.journal import damaged, read_journal
from hpo.runs.records import (
    BaselineRecord,
    CommandRecord,
    FoldRecord,
    Line,
    Record,
    RecordOfSearch,
    RepeatRecord,
    RestartRecord,
    ResultRecord,
    SearchRecord,
    StageRecord,
    from_line,
)

State = Literal["running", "finished", "searched", "stopped", "failed"]


class RunFolder:
    """A run as its journal stood when this object was made."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest = read_manifest(path)
        self.searches: dict[str, SearchHistory] = {}
        self.stage = StageRecord(stage="search")  # the latest
        self.has_searched = False  # whether the latest search came to its end by itself
        self._is_searching = False
        self._commands: list[CommandRecord] = []
        # The latest command, until it has trained something. The manifest speaks for the first.
        first = CommandRecord(time=None, versions=self.manifest["first_versions"])
        self._command: CommandRecord | None = first
        self._judged: dict[str, SearchHistory] | None = None
        self.replay(read_journal(path / files.JOURNAL))

    def replay(self, lines: Sequence[Line]) -> None:
        """Add up the lines of a journal of any format."""
        context = migration.Context(self.study, self.searches, lines)
        for number, line in enumerate(lines, 1):
            try:
                self.apply(from_line(migration.migrate(line, context)))
            except (LookupError, TypeError, ValueError, StopIteration) as error:
                raise damaged(self.path / files.JOURNAL, number) from error

    def apply(self, record: Record) -> None:
        self._judged = None
        match record:
            case StageRecord():
                if self._is_searching or record.stage == "search":
                    self.has_searched = record.stage in ("validate", "searched", "finished")
                self.stage, self._is_searching = record, record.stage == "search"
            case RestartRecord():
                self.searches.clear()
                self._commands.clear()
            case CommandRecord():
                self._command = record
                self._is_searching = False  # or else the command before this one was killed
            case SearchRecord():
                self.searches[record.search] = SearchHistory(
                    record.search,
                    record.subject,
                    record.fraction,
                    record.facts,
                    max_parameters=self.study["search"]["max_parameters"],
                )
            case RecordOfSearch():
                self.searches[record.search].apply(record)
        if self._command and isinstance(record, FoldRecord | RepeatRecord | BaselineRecord):
            self._commands.append(self._command)
            self._command = None

    @property
    def commands(self) -> list[CommandRecord]:
        """The commands that trained something; until one has, the latest."""
        return self._commands or [CommandRecord(time=None, versions=self.manifest["versions"])]

    @property
    def results(self) -> list[tuple[SearchHistory, ResultRecord]]:
        """The searches that have a result on the holdout, each with that result."""
        return [(search, result) for search in self.searches.values() if (result := search.result)]

    @property
    def judged(self) -> dict[str, SearchHistory]:
        """The searches that have a result, with each subject's outer folds joined into one."""
        if self._judged is None:
            self._judged = judged_searches(self.searches.values())
        return self._judged

    @property
    def has_results(self) -> bool:
        return any(c.folds for search in self.searches.values() for c in search.candidates)

    @property
    def metric(self) -> Metric:
        """What leads a summary of all searches."""
        balanced = any(search.metric == "balanced_accuracy" for search in self.searches.values())
        return "balanced_accuracy" if balanced else "accuracy"

    def holdout_digest(self, name: str) -> str:
        """Equal for two validated searches that were scored on the same trials and labels."""
        search = self.searches.get(name) or self.judged[name]
        return identity.holdout_digest(self.manifest, search.subject, search.held_out_trials)

    @property
    def study(self) -> dict[str, Any]:
        """The resolved study, with its space written out."""
        return dict(self.manifest["study"])

    @property
    def state(self) -> State:
        if lock.is_held(self.path):
            return "running"
        match self.stage.stage:
            case "finished" | "searched" | "failed" as state:
                return state
        return "stopped"

    @property
    def hyperparameters(self) -> list[str]:
        """The tables' hyperparameter columns: the model, the space's, the pinned ones, and then
        any that a user's own Tuner has added."""
        search = self.study["search"]
        names = ["model", *search["space"]["parameters"], *search["fixed"]]
        for history in self.searches.values():
            names += [name for c in history.candidates if c.origin == "tuner" for name in c.values]
        return list(dict.fromkeys(names))

    def table(self, name: str) -> pd.DataFrame:
        """One of `files.TABLES`, by its name."""
        return getattr(tables, name)(self)

    def model_path(self, search: str, *, adapted: bool = False) -> Path:
        """Where a search's decoder is; until there is one, where one of networks would be."""
        stem = f"{search}-adapted" if adapted else search
        paths = [self.path / files.MODELS / f"{stem}{suffix}" for suffix in files.DECODER_SUFFIXES]
        return next(filter(Path.exists, paths), paths[-1])

    @property
    def out_of_fold_path(self) -> Path:
        return self.path / files.OUT_OF_FOLD

    @property
    def figures_path(self) -> Path:
        return self.path / files.FIGURES

    @property
    def log_path(self) -> Path:
        return self.path / files.LOG

    @property
    def report_path(self) -> Path:
        return self.path / files.REPORT


def is_run(path: Path) -> bool:
    return (path / files.MANIFEST).is_file()


def read_manifest(folder: Path) -> dict[str, Any]:
    if not is_run(folder):
        raise InputError(
            f"{folder} is not a run: it has no {files.MANIFEST}. "
            "Give the folder that `hpo run` or `hpo search` filled."
        )
    try:
        manifest = json.loads((folder / files.MANIFEST).read_bytes())
        version = manifest["format_version"]
        if version <= files.FORMAT_VERSION:
            return migration.migrate_manifest(manifest)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"{folder / files.MANIFEST} is damaged or is not hpo's. Restore it, or use another "
            "folder."
        ) from None
    raise InputError(
        f"{folder} has format version {version}, and this hpo reads up to "
        f"{files.FORMAT_VERSION}. Upgrade eeg-hpo to open it."
    )


def stored_study(folder: Path) -> dict[str, Any]:
    """A run's study. Its recordings are found whether the run moved alone or with them."""
    manifest = read_manifest(folder)
    study = manifest["study"]
    if not manifest["objective_named"]:
        study["search"]["objective"] = None
    if not Path(study["data"]["root"]).exists():
        moved = folder.resolve() / manifest["root_from_run"]
        study["data"]["root"] = str(moved) if moved.exists() else study["data"]["root"]
    return dict(study)
