"""How far a run has come, and how long the rest should take."""

from collections import Counter, defaultdict
from statistics import fmean

from hpo.runs.budget import n_planned, planned_by_model
from hpo.runs.folder import RunFolder
from hpo.runs.history import SearchHistory


def seconds_left(run: RunFolder, search: SearchHistory) -> float | None:
    """Worker-seconds for a search's remaining candidates, going by its latest ones."""
    settings = run.study["search"]
    remaining = n_planned(settings, search) - len(search.finished)
    if remaining <= 0 or search.exhausted:
        return 0.0
    timed = search.finished or [c for other in run.searches.values() for c in other.finished]
    if not timed:
        return None
    if settings["space"]["shares"]:
        return _model_by_model(run, search)
    return remaining * fmean(candidate.seconds for candidate in timed[-30:])


def _model_by_model(run: RunFolder, search: SearchHistory) -> float | None:
    """A network takes far longer than the rest, so it is None until every model is timed.

    It takes every model that has not dropped out to spend its whole share.
    """
    fold_seconds: dict[str, list[float]] = defaultdict(list)
    for candidate in (c for other in run.searches.values() for c in other.candidates):
        fold_seconds[candidate.values["model"]] += [fold.seconds for fold in candidate.folds]
    n_left = Counter(planned_by_model(run.study["search"], search))
    n_left.update(candidate.values["model"] for candidate in search.running)
    never_needed = {
        model
        for other in run.searches.values()
        for model in other.dropped
        if not fold_seconds[model]
    }
    seconds = 0.0
    for model in n_left.keys() - never_needed:
        if not fold_seconds[model]:
            return None
        seconds += n_left[model] * search.facts.n_folds * fmean(fold_seconds[model])
    return seconds or None
