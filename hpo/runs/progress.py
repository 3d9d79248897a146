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
    like = search.finished or [c for each in run.searches.values() for c in each.finished]
    if not like:
        return None
    if shares := run.study["search"]["space"].get("shares"):
        return _model_by_model(run, search, shares)
    return remaining * fmean(sum(fold["seconds"] for fold in c.folds) for c in like[-30:])


def _model_by_model(
    run: RunFolder, search: SearchHistory, shares: dict[str, float]
) -> float | None:
    """A network takes far longer than the rest, so it is None until every model is timed."""
    pinned, budget = run.study["search"]["fixed"].get("model"), run.study["search"]["candidates"]
    shares = (
        {pinned: 1} if pinned else {m: s for m, s in shares.items() if m not in search.left_out}
    )
    folds: dict[str, list[float]] = defaultdict(list)
    for candidate in (c for each in run.searches.values() for c in each.candidates):
        folds[candidate.values["model"]] += [fold["seconds"] for fold in candidate.folds]
    done = Counter(candidate.values["model"] for candidate in search.finished)
    owed = {m: max(0, budget * s / sum(shares.values()) - done[m]) for m, s in shares.items()}
    if any(count >= 1 and not folds[model] for model, count in owed.items()):
        return None
    a_fold = sum(count * fmean(folds[model]) for model, count in owed.items() if folds[model])
    return search.facts["n_folds"] * a_fold or None
