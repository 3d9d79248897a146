"""A study's search, for a Ray Tune `Tuner` of your own."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpo.api import LogObserver, StudySource, open_study
from hpo.errors import InputError, suggest
from hpo.study import Study

if TYPE_CHECKING:
    from ray import tune

    from hpo.pipeline import LoadedStudy
    from hpo.search.plan import Split
    from hpo.search.tune_callback import OpenSearch


def trainable(
    study: StudySource, search: str, *, allow_code: bool = False
) -> "type[tune.Trainable]":
    """Give the `tune.Trainable` class that cross-validates the candidates of one search.

    Its `setup` takes a candidate's values, each `step` is one fold, and it is done after the last.
    It reports `score`, the objective's mean over the folds so far, for which higher is better. An
    impossible candidate is done at once, with a `score` of NaN and the reason in `rejected`. The
    class carries the training trials to any node, and never the holdout.

    Parameters
    ----------
    study : path or dict
        A study file, a dict with the same keys, or a run folder. Its space must be of one model.
    search : str
        The search's name, as in the tables' column `search`.
    allow_code : bool
        Whether the study may name your own model as `package.module:function`.

    Returns
    -------
    type
        A subclass of `ray.tune.Trainable`, for `tune.Tuner`.

    Raises
    ------
    InputError
        If the study is wrong, its space has several models, or it has no such search.

    Examples
    --------
    >>> from ray import tune
    >>> candidate = hpo.trainable("study.yaml", "S01-100")
    >>> issubclass(candidate, tune.Trainable)
    True
    """
    from hpo.cluster.libraries import find_libraries
    from hpo.search import objective
    from hpo.search.trainable import SharedSearch, for_a_tuner

    checked, _, code_folders = open_study(study, None, allow_code=allow_code)
    loaded, note = _load(checked, code_folders), LogObserver().note
    settings, split = checked.search, _split_named(search, loaded)
    for text in loaded.notes:
        note(text)
    plans = [other.plan for other in loaded.splits]
    facts = objective.choose(settings.objective, plans, {}, note)[search]
    libraries = find_libraries(settings, [split.plan.shape], loaded.code)
    return for_a_tuner(SharedSearch.of(settings, split, facts, loaded.code, libraries))


def tune_callback(
    study: StudySource, search: str, out: str | os.PathLike[str], *, allow_code: bool = False
) -> "tune.Callback":
    """Give a `tune.Callback` that records a Tuner's trials in a run folder.

    The Tuner's trainable must be `hpo.trainable` of the same study and search. Afterwards the
    folder is as `hpo search` leaves one, so `hpo validate` and `hpo report` work on it. Trials with
    the same values are one candidate, and only a candidate that ran every fold can win. A further
    Tuner, of this search or another of the study, adds to the same folder.

    Parameters
    ----------
    study : path or dict
        A study file, a dict with the same keys, or a run folder. Its space must be of one model.
    search : str
        The search's name, as in the tables' column `search`.
    out : path
        The run folder. It is made, or continued, when the Tuner starts.
    allow_code : bool
        Whether the study may name your own model as `package.module:function`.

    Returns
    -------
    ray.tune.Callback
        For `tune.RunConfig(callbacks=[...])`.

    Raises
    ------
    InputError
        If the study is wrong, its space has several models, or it has no such search. The Tuner's
        `fit` raises it if the trainable is another, or if `out` holds a run of another study.

    Examples
    --------
    >>> from ray import tune
    >>> callback = hpo.tune_callback("study.yaml", "S01-100", "results/tuned")
    >>> isinstance(callback, tune.Callback)
    True
    """
    from hpo.search.tune_callback import RunCallback

    checked, folder, code_folders = open_study(study, out, allow_code=allow_code)
    loaded = _load(checked, code_folders)
    _split_named(search, loaded)
    return RunCallback(_SearchOpener(checked, code_folders, search, folder.absolute(), loaded))


@dataclass
class _SearchOpener:
    """Opens the run for a Tuner's callback."""

    study: Study
    code_folders: list[Path]
    search: str
    out: Path
    loaded: "LoadedStudy | None" = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A Tuner pickles its callbacks into its folder, where the trials do not belong."""
        return _SearchOpener, (self.study, self.code_folders, self.search, self.out)

    @contextmanager
    def __call__(self) -> Iterator["OpenSearch"]:
        from hpo import pipeline
        from hpo.search.trainable import identity_of
        from hpo.search.tune_callback import OpenSearch

        settings, observer = self.study.search, LogObserver()
        loaded = self.loaded or _load(self.study, self.code_folders)
        with pipeline.searched_elsewhere(loaded, self.out, observer) as (loaded, run):
            split, history = _split_named(self.search, loaded), run.searches[self.search]
            identity = identity_of(settings, split, history.facts, loaded.code)
            tick = partial(pipeline.ticker(run, observer), 1)
            yield OpenSearch(run, settings, split.plan, identity, observer.note, tick)
            if history.winner is None:
                observer.note(
                    f"No trial of {self.search} ran all {len(split.plan.folds)} folds, so there is "
                    "nothing to validate. Each step is one fold: let some trials run to their end."
                )


def _load(study: Study, code_folders: list[Path]) -> "LoadedStudy":
    from hpo import pipeline
    from hpo.search.tune_space import require_one_model

    require_one_model(study.search)
    return pipeline.load(study, code_folders)


def _split_named(search: str, loaded: "LoadedStudy") -> "Split":
    splits = {split.plan.name: split for split in loaded.splits}
    if search not in splits:
        raise InputError(f"The study has no search '{search}'. {suggest(str(search), splits)}")
    return splits[search]


def param_space(study: StudySource, *, allow_code: bool = False) -> dict[str, Any]:
    """Give a study's space, for `tune.Tuner(param_space=...)`.

    It holds each hyperparameter that is tuned and not pinned by `search.fixed`. One with a
    condition is always sampled, and the trainable ignores it where its condition does not hold.

    Parameters
    ----------
    study : path or dict
        A study file, a dict with the same keys, or a run folder. Its space must be of one model.
    allow_code : bool
        Whether the study may name your own model as `package.module:function`.

    Returns
    -------
    dict
        A Tune domain, such as `tune.choice` or `tune.loguniform`, for each hyperparameter.

    Raises
    ------
    InputError
        If the study is wrong, or its space has several models.

    Examples
    --------
    >>> hpo.param_space("study.yaml")["band_low"].categories
    [4, 7, 12]
    """
    from hpo.search.tune_space import TuneSpace

    checked, _, _ = open_study(study, None, allow_code=allow_code)
    return TuneSpace(checked.search).domains()
