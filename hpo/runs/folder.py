"""Reading a run folder, finished or not."""

import json
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from hpo.errors import InputError
from hpo.metrics import Metric
from hpo.runs import files, identity, lock, tables
from hpo.runs.history import SearchHistory
from hpo.runs.journal import Record, read_journal

State = Literal["running", "finished", "searched", "stopped", "failed"]


class RunFolder:
    """A run as its journal stood when this object was made."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest = read_manifest(path)
        self.searches: dict[str, SearchHistory] = {}
        self.stage: Record = {"stage": "search"}  # the latest `stage` record
        self._commands: list[Record] = []
        self._command: Record | None = None  # the latest, until it has trained something
        for record in read_journal(path / files.JOURNAL):
            self.apply(record)

    def apply(self, record: Record) -> None:
        if record["kind"] == "stage":
            self.stage = record
        elif record["kind"] == "restart":
            self.searches, self._commands = {}, []
        elif record["kind"] == "command":
            self._command = {"time": record["time"], "versions": record["versions"]}
        elif record["kind"] == "search":
            name, facts, settings = record["search"], record["facts"], self.study["search"]
            self.searches[name] = SearchHistory(
                name,
                record["subject"],
                record["fraction"],
                facts.get("objective", settings["objective"]),
                facts,
                max_parameters=settings["max_parameters"],
            )
        else:
            self.searches[record["search"]].apply(record)
            if record["kind"] in ("fold", "repeat", "baseline"):
                self._credit_command()

    def _credit_command(self) -> None:
        if self._command or not self._commands:
            # A journal that began without `command` records left its versions in the manifest.
            versions = self.manifest.get("first_versions", self.manifest["versions"])
            self._commands.append(self._command or {"time": None, "versions": versions})
            self._command = None

    @property
    def commands(self) -> list[Record]:
        """The time and the libraries' versions of each command that trained something."""
        return self._commands or [{"time": None, "versions": self.manifest["versions"]}]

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
        search = self.searches[name]
        trials = (search.last_result or {})["trials"]
        return identity.holdout_digest(
            self.manifest, search.subject, search.facts["classes"], trials
        )

    @property
    def study(self) -> dict[str, Any]:
        """The resolved study, with its space written out."""
        return dict(self.manifest["study"])

    @property
    def state(self) -> State:
        if lock.is_held(self.path):
            return "running"
        stage = self.stage["stage"]
        return stage if stage in ("finished", "searched", "failed") else "stopped"

    @property
    def hyperparameters(self) -> list[str]:
        """The tables' hyperparameter columns: the model, the space's, then the pinned ones."""
        search = self.study["search"]
        return list(dict.fromkeys(["model", *search["space"]["parameters"], *search["fixed"]]))

    def table(self, name: str) -> pd.DataFrame:
        """One of `files.TABLES`, `subjects`, `calibration` or `selections`."""
        searches = self.searches.values()
        if name in ("candidates", "best_configs"):
            return getattr(tables, name)(searches, self.hyperparameters)
        if name == "calibration":
            return tables.calibration(searches, self.study["validation"].get("calibration", ()))
        return getattr(tables, name)(searches)

    def model_path(self, search: str, *, adapted: bool = False) -> Path:
        """Where a search's decoder is; until there is one, where one of networks would be."""
        stem = f"{search}{'-adapted' if adapted else ''}"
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
        newer = manifest["format_version"] > files.FORMAT_VERSION
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{folder / files.MANIFEST} is damaged or is not hpo's. Restore it, or use another "
            "folder."
        ) from None
    if newer:
        raise InputError(
            f"{folder} has format version {manifest['format_version']}, and this hpo reads up to "
            f"{files.FORMAT_VERSION}. Upgrade eeg-hpo to open it."
        )
    return dict(manifest)


def stored_study(folder: Path) -> dict[str, Any]:
    """A run's study. Its recordings are found whether the run moved alone or with them."""
    manifest = read_manifest(folder)
    study = manifest["study"]
    if not manifest.get("objective_named", True):
        study["search"]["objective"] = None
    if not Path(study["data"]["root"]).exists():
        moved = folder.resolve() / manifest["root_from_run"]
        study["data"]["root"] = str(moved) if moved.exists() else study["data"]["root"]
    return dict(study)
