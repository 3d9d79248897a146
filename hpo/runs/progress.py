"""How far a run has come, and how long the rest should take."""

from collections import Counter, defaultdict
from statistics import fmean

from hpo.runs.folder import RunFolder
from hpo.runs.history import SearchHistory


def seconds_left(run: RunFolder, search: SearchHistory) -> float | None:
    """Worker-seconds for a search's remaining candidates, going by its latest ones."""
    remaining = run.study["search"]["candidates"] - len(search.finished)
    if remaining <= 0 or search.exhausted:
        return 0.0
    timed = search.finished or [c for other in run.searches.values() for c in other.finished]
    if not timed:
        return None
    if shares := run.study["search"]["space"]["shares"]:
        return _model_by_model(run, search, shares)
    return remaining * fmean(candidate.seconds for candidate in timed[-30:])


def _model_by_model(
    run: RunFolder, search: SearchHistory, shares: dict[str, float]
) -> float | None:
    """A network takes far longer than the rest, so it is None until every model is timed."""
    pinned, budget = run.study["search"]["fixed"].get("model"), run.study["search"]["candidates"]
    if pinned:
        shares = {pinned: 1}
    else:
        shares = {model: share for model, share in shares.items() if model not in search.left_out}
    fold_seconds: dict[str, list[float]] = defaultdict(list)
    for candidate in (c for other in run.searches.values() for c in other.candidates):
        fold_seconds[candidate.values["model"]] += [fold.seconds for fold in candidate.folds]
    n_done = Counter(candidate.values["model"] for candidate in search.finished)
    seconds = 0.0
    for model, share in shares.items():
        n_left = max(0, budget * share / sum(shares.values()) - n_done[model])
        if fold_seconds[model]:
            seconds += n_left * search.facts.n_folds * fmean(fold_seconds[model])
        elif n_left >= 1:
            return None
    return seconds or None
