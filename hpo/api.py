"""The Python interface to runs. Importing it is quick: the work is imported when it is done."""

import logging
import os
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpo import installation
from hpo.cluster.request import Request
from hpo.errors import InputError, suggest
from hpo.runs.files import TABLES, RunTable, refitted
from hpo.study import Study, load_study
from hpo.study.catalogue import names_code, tags

if TYPE_CHECKING:
    import pandas as pd

    from hpo.runs.folder import RunFolder

StudySource = str | os.PathLike[str] | Mapping[str, Any]


class Run:
    """A run's tables, as they stood when it was loaded.

    Get one from `run` or `load_run`. Each table is a `pandas.DataFrame` with the columns of the CSV
    file of the same name in the run folder.

    Examples
    --------
    >>> run = hpo.load_run("results/study")
    >>> run.validation[["search", "n_trials", "verdict"]]
        search  n_trials       verdict
    0  S01-100        20  above chance
    >>> run.predictions[["p_left", "p_right"]].shape  # (n_trials, n_classes)
    (20, 2)
    """

    def __init__(self, folder: "RunFolder") -> None:
        self._folder = folder

    def __repr__(self) -> str:
        return f"<Run {self.path}: {', '.join(self._folder.searches)}>"

    @property
    def path(self) -> Path:
        """The run folder."""
        return self._folder.path

    @property
    def moabb_results(self) -> "pd.DataFrame":
        """Those scores and the decoder's, at each subject's largest fraction, in the columns of
        MOABB's results. `dataset` is the study's name, and `pipeline` the model's."""
        from hpo.report.analysis.by_model import as_moabb_results

        return as_moabb_results(self._folder)

    if TYPE_CHECKING:
        # Each table is a property, which the loop below this class adds.
        def __getattr__(self, table: str) -> "pd.DataFrame": ...

    def decoder_path(self, search: str) -> Path:
        """Give the file of a search's decoder, for `load_decoder`.

        Parameters
        ----------
        search : str
            The search's name, as in the tables' column `search`. Without an outer fold's
            `-fold1`, it names the decoder that was fitted to all folds' trials.

        Returns
        -------
        pathlib.Path
            A `.hpo` file, or a `.keras` file if every member is a network.

        Examples
        --------
        >>> hpo.load_run("results/study").decoder_path("S01-100").name
        'S01-100.hpo'
        """
        if search not in self._folder.searches and search in self._folder.judged:
            if not (path := self._folder.model_path(refitted(search))).exists():
                raise InputError(f"{search} has no decoder yet. `hpo refit {self.path}` makes it.")
            return path
        if search not in self._folder.searches:
            hint = suggest(search, self._folder.searches)
            raise InputError(f"{self.path} has no search '{search}'. {hint}")
        if not (path := self._folder.model_path(search)).exists():
            raise InputError(f"{search} has no decoder yet. `hpo validate {self.path}` makes it.")
        return path


def _table_property(table: RunTable) -> property:
    def read(run: Run) -> "pd.DataFrame":
        return run._folder.table(table.name)

    return property(read, doc=table.description)


for _table in TABLES:
    setattr(Run, _table.name, _table_property(_table))


def load_run(path: str | os.PathLike[str]) -> Run:
    """Open a run folder, whether or not the run has finished.

    This needs neither TensorFlow nor the recordings.

    Parameters
    ----------
    path : path
        The folder that `run` or `hpo run` filled.

    Returns
    -------
    Run
        The run's tables.

    Examples
    --------
    >>> run = hpo.load_run("results/study")
    >>> run.best_configs["model"].tolist()
    ['tangent_space']
    """
    from hpo.runs.folder import RunFolder

    return Run(RunFolder(Path(path)))


def run(
    study: StudySource,
    *,
    trials: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    cpus_per_worker: int = 1,
    gpus_per_worker: float | None = None,
    address: str | None = None,
    allow_code: bool = False,
    require_gpu: bool = False,
    tuner: bool = False,
) -> Run:
    """Search, validate and report, as `hpo run` does.

    A run that already exists is continued. If the process has started Ray, that Ray is used. While
    the run works, the process's output goes to its `run.log`, and notes on the recordings and the
    workers go to the `hpo` logger as warnings.

    Parameters
    ----------
    study : path or dict
        A study file, a dict with the same keys, or a run folder to continue.
    trials : dict, optional
        For each subject, their training and held-out `mne.Epochs`, as `load_trials` gives them, or
        one Epochs, of which the last session or the last part is held out. They take the place of
        the study's files, and `data` may then be left out. Only the same trials continue the run.
    out : path, optional
        The run folder. By default it is `results/<the study's name>`.
    workers : int, optional
        The most workers to use. By default there are as many as fit. With 0, the jobs run in this
        process, without Ray, and standard output stays where it is.
    cpus_per_worker : int
        The cores, and so the threads, of each worker.
    gpus_per_worker : float, optional
        The share of a GPU that each worker gets. Where there are GPUs, the default is 0.25.
    address : str, optional
        A Ray cluster to join. The default is `RAY_ADDRESS`, or else this machine alone.
    allow_code : bool
        Whether the study may name your own model as `package.module:function`.
    require_gpu : bool
        Whether to raise `InputError`, with the cause, if no GPU works. Otherwise networks then
        train on the CPU.
    tuner : bool
        Whether a Ray Tune `Tuner` runs each search, in place of hpo's pool of workers. The space
        must then be of one model.

    Returns
    -------
    Run
        The finished run's tables.

    Raises
    ------
    InputError
        If the study, a recording or an argument is wrong.
    RunError
        If the run cannot go on.

    Examples
    --------
    >>> run = hpo.run("study.yaml")
    >>> run.validation[["search", "metric", "verdict"]]
        search    metric       verdict
    0  S01-100  accuracy  above chance
    >>> (run.path / "report.html").exists()
    True
    """
    request = Request(workers, cpus_per_worker, gpus_per_worker, address, require_gpu, tuner)
    settings, folder, code_folders = open_study(study, out, allow_code=allow_code, trials=trials)
    from hpo.cluster.session import starting_early
    from hpo.cluster.small import is_small

    with nullcontext() if is_small(settings, request) else starting_early(request):
        from hpo import pipeline

        pipeline.execute(
            pipeline.load(settings, code_folders, trials), folder, request, LogObserver()
        )
    return load_run(folder)


class LogObserver:
    def note(self, text: str) -> None:
        logging.getLogger("hpo").warning(text)

    def progress(self, run: "RunFolder", n_workers: int) -> None:
        """`hpo status` shows it."""


def open_study(
    source: StudySource,
    out: str | os.PathLike[str] | None,
    *,
    allow_code: bool,
    data_root: Path | None = None,
    trials: Mapping[str, Any] | None = None,
) -> tuple[Study, Path, list[Path]]:
    """The checked study, its run folder, and the folders where its network's code may lie."""
    if trials is not None and not (isinstance(trials, Mapping) and trials):
        raise InputError(
            "trials should be a dict of each subject's Epochs, as in {'S01': (train, holdout)}."
        )
    path = None if isinstance(source, Mapping) else Path(source)
    if path is not None and path.is_dir():
        from hpo.runs.folder import stored_study

        source, out = stored_study(path), out or path
    given = source if isinstance(source, Mapping) else Path(source)
    # The service's studies cannot reach its runs by a path, so they name those beside their own.
    runs = Path(out).absolute().parent if data_root and out else None
    study = load_study(given, allow_code=allow_code, data_root=data_root, runs=runs, given=trials)
    _require_libraries(study)
    from hpo.data.dataset import check_files

    if trials is None:
        check_files(study.data)
    beside = [] if path is None else [path.absolute().parent]
    folder = Path(out or Path("results", study.name))
    return _with_repair_as_stored(study, folder), folder, [*beside, Path.cwd()]


def _require_libraries(study: Study) -> None:
    """A job that lacked one would go into the journal as a candidate that failed."""
    modules = ["optuna"]  # for the report too
    if study.search.sampler == "hyperopt":
        modules.append("hyperopt")
    if any(tags(model).runs_in_keras and not names_code(model) for model in study.search.models):
        modules.append("tensorflow")
    installation.require("A run of this study", *modules)


def _with_repair_as_stored(study: Study, folder: Path) -> Study:
    """A run that began without rebuilding channels, as under release 1.1, goes on so."""
    if "repair" in study.preprocess.model_fields_set or not folder.is_dir():
        return study
    from hpo.runs.folder import is_run, read_manifest

    if not is_run(folder) or read_manifest(folder)["study"]["preprocess"]["repair"]:
        return study
    preprocess = study.preprocess.model_copy(update={"repair": False})
    return study.model_copy(update={"preprocess": preprocess})
