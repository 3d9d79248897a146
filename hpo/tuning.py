"""A study's search, for a Ray Tune `Tuner` of your own."""

from typing import TYPE_CHECKING, Any

from hpo.api import LogObserver, StudySource, open_study
from hpo.errors import InputError, suggest

if TYPE_CHECKING:
    from ray import tune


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
    from hpo import pipeline
    from hpo.cluster.inputs import in_memory, map_inputs
    from hpo.search import objective
    from hpo.search.cross_validation import CrossValidation
    from hpo.search.trainable import Search, for_a_tuner
    from hpo.search.tune_space import TuneSpace

    checked, _, code_folders = open_study(study, None, allow_code=allow_code)
    settings, space = checked.search, TuneSpace(checked.search)
    loaded, note = pipeline.load(checked, code_folders), LogObserver().note
    plans = {split.plan.name: split.plan for split in loaded.splits}
    if search not in plans:
        raise InputError(f"The study has no search '{search}'. {suggest(str(search), plans)}")
    for text in loaded.notes:
        note(text)
    plan = plans[search]
    facts = objective.choose(settings.objective, list(plans.values()), {}, note)[search]
    job = CrossValidation(
        search=search,
        draw=0,
        values={"model": settings.models[0]},
        first_fold=0,
        seed=settings.seed,
        normalisation=plan.normalisation,
        max_parameters=settings.max_parameters,
        scoring=facts.scoring,
        frequencies=plan.frequencies,
    )
    inputs = map_inputs(in_memory, plan.inputs_for(job.values))
    shared = Search(job, inputs, facts.objective, facts.fold_weights, space.candidate)
    return for_a_tuner(shared, loaded.code)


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
